"""The model of section 2: needles, the patch operators, and one signal's code.

Imports only `checks` and `threads`.
"""
