"""Answers questions about a whole code list: which values need a derivative, and which are still read.

Start with `activity.py`. Nothing here looks at the user's objects, so every later layer may use it.
"""
