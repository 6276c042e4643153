"""Holds the rules for NumPy's functions on arrays, a table for each family.

Start with `arrays.py`. The functions that the formulas call are in `templates/helpers/numpy/`.
"""
