"""Holds what analysis knows: the kinds of a function's variables, and what each piece of storage may hold.

Start with `frame.py`, and then `heap.py` and `state.py`.
"""
