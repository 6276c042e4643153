"""Slopes and composite rules for SciPy's functions, other than its solvers.

Start with the table of the same name in `codelist/rules/scipy/`, which says where each is used.
"""
