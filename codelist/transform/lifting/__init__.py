"""Rewrites a code list to run in another arithmetic: series, towers, intervals and other numbers.

Start with `lines.py`.
"""
