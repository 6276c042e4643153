"""Fuses, hoists and unrolls the nests of the loop form.

`../passes.py` gives their order. Start with `merging.py`.
"""
