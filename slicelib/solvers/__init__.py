"""The iterations of section 3.2. Start with `problem`, `loop` and `slices`, the paper's solver.

May import `steps` and `model`.
"""
