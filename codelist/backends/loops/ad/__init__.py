"""Differentiates the loop form, with the scalar partials of the rule tables.

Start with `tangent.py`, and then `adjoint.py` and `recall.py`.
"""
