"""Adapts analysis to rounding bounds and to intervals, in which constant arithmetic counts too.

Start with `varying.py`, on which the other two build.
"""
