"""Lowers a function's syntax tree to a code list of three-address lines, with no jumps.

Start with `lower_statements.py`. `early_exits.py` and `webs.py` then rewrite what it has written.
"""
