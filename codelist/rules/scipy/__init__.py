"""Holds the rules for SciPy, other than its solvers. A table is loaded once the user imports its package.

Start with `special.py`. The functions that the formulas call are in `templates/helpers/scipy/`.
"""
