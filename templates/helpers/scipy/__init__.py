"""Holds the slopes and composite rules for SciPy's functions, other than its solvers.

Start with the tables in `codelist/rules/scipy/`, which say where each is used.
"""
