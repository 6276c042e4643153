"""Holds the derivatives of roots, integrals, flows and fixed points, taken from their equations.

Start with `implicit.py`. The solver itself always runs as the user called it.
"""
