"""Compares generated derivatives with finite differences, for `codelist verify` and `check_derivatives`.

Start with `comparison.py`.
"""
