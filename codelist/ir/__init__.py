"""Defines the code list: its nodes, the kinds of its values, traversal and validation.

Start with `statements.py` and `expressions.py`. This layer imports no other.
"""
