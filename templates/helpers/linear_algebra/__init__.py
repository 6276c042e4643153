"""Holds the derivatives of systems, norms and factorisations, which NumPy's and SciPy's rules share.

Start with `linalg.py`. `spectra.py` describes the conventions at repeated values.
"""
