"""Finds a target and its text, and reads what its signature declares.

Start with `function_text.py`, which proves that a text is what Python is running.
"""
