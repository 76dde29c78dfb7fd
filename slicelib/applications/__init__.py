"""What section 5 does with the model: inpainting, separation and enhancement, and preprocessing.

May import anything but `cli`.
"""
