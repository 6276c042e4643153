"""Rules for SciPy, other than its solvers. A table is loaded only once the user has imported its package.

Start with `special.py`. The functions that the formulas call are in `templates/helpers/scipy/`.
"""
