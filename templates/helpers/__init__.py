"""Functions that are copied into generated modules, each only where it is used.

All files here share one namespace there, so a top-level name may be defined once only.
They may import one another, the standard library, NumPy and SciPy, but nothing else of codelist.
"""
