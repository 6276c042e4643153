"""Lowers calls of Python's, NumPy's and SciPy's functions, a file for each family.

Each lowering registers itself with `@lowers`. Start with `elementwise.py`.
"""
