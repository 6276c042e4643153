"""Finds a target, reads its source and lowers it to a code list.

Start with `reader.py`, which uses `source/` to get a function's text and `lower/` to rewrite it.
"""
