"""Turns code lists into text: modules, listings and graphs. It only prints, and changes no meaning.

Start with `module.py`.
"""
