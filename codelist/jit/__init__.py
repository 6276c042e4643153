"""Generates, caches and loads the modules behind the Python API.

Start with `specialised.py`.
"""
