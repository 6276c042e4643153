"""Drives the passes, from a request to the text of a module.

Start with `generate.py`, and then `passes.py`, which holds the one table of passes.
"""
