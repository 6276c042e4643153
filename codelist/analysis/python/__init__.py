"""Gives Python's own operations their meaning for derivatives: attributes, items, operators and loops.

Each file covers one kind of syntax. Start with `items.py`.
"""
