"""Differentiates a code list, in forward and in reverse mode.

Start with `terms.py` for one operation, then read `tangent.py` and `adjoint.py`.
"""
