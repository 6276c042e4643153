"""Accounts for code that runs without being read: what it may change, keep or hand out.

Start with `carry` in `carrying.py`.
"""
