"""Finds what each variable of a program may hold, what each call calls, and which lines have a derivative.

Start with `entry.py`, which runs `interpret.py` over the code list until nothing more is learned. That hands
each line to `python/` or `calls/`, and they record what they find in `core/`.
"""
