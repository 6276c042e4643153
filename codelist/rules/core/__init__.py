"""Holds the rules for Python itself: operators, `math`, the built-in functions, and codelist's own helpers.

Start with `scalar.py`, where one line of partials serves every mode.
"""
