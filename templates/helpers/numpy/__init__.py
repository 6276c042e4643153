"""Tangents, transposes and composite rules for NumPy's functions, a file for each family.

Start with the table of the same name in `codelist/rules/numpy/`, which says where each is used.
"""
