"""Holds what generated modules are made from: Jinja2 skeletons, C headers and the embedded helpers.

Start with `module.py.jinja`.
"""
