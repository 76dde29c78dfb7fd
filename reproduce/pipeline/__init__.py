"""What runs the notebooks and gathers their results: ``python -m reproduce``.

No notebook imports it. It may import the rest of `reproduce`, which takes only `paths` from here.
"""
