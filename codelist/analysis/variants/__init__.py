"""The analyses for rounding bounds and for intervals, in which constant arithmetic counts too.

Start with `varying.py`, on which the other two build.
"""
