"""Helpers for a code list that runs in another arithmetic: series, towers, intervals and rounding errors.

Start with `lifted.py`.
"""
