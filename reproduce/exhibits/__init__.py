"""What each notebook draws, prints and files, so that its cells can keep to the mathematics.

One module for each notebook, under the notebook's name. Each claim's rule is in its call.
"""
