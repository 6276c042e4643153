"""Matches calls to derivative rules, and works out the kinds of their results.

Start with `rule_calls.py`.
"""
