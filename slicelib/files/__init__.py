"""Images, masks and models on disk. No mathematics lives here.

May import `model`, to store a code.
"""
