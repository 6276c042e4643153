"""Holds Numba's versions of the helpers, for use inside its kernels.

Start with `compiled.py`.
"""
