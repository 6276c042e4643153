"""Implements the command line.

Start with `main.py`, which hands each command to its file in `commands/`.
"""
