"""Holds the helpers for code that runs in another arithmetic: series, towers, intervals, rounding errors.

Start with `lifted.py`.
"""
