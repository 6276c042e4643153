"""Defines the other numbers that a code list can run on: series, towers and intervals.

Start with `series.py` or `intervals.py`.
"""
