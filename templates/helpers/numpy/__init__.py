"""Holds the tangents, transposes and composite rules for NumPy's functions, a file for each family.

Start with the tables in `codelist/rules/numpy/`, which say where each is used.
"""
