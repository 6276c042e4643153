"""Makes a code list shorter or faster, before differentiation or after it. No result changes.

Start with `simplify.py`, which runs most of the others.
"""
