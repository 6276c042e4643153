"""Writes modules into a user's project and keeps them fresh: configuration, headers and build hooks.

Start with `options.py`, and then `freshness.py`.
"""
