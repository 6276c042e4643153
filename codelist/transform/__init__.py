"""Holds the passes from code list to code list: `optimise/`, differentiation in `ad/`, and `lifting/`.

Start with `generated.py`, which says what a differentiated function looks like.
"""
