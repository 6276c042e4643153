"""Decides whether generated code is still valid.

Start with `call_guard.py`.
"""
