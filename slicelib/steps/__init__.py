"""The small problems of section 3.1: pursuits, dictionary updates, and the cartoon's denoising.

May import `model`.
"""
