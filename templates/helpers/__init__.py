"""Holds the functions that are copied into generated modules, each only where it is used.

Start with `core/`. `marks.py` has what composite rules are written with, and `builtin.py` is a file of them.

All files here share one namespace in a module, so a top-level name may be defined once only. They may import
one another, the standard library, NumPy and SciPy, but nothing else of codelist. A definition is copied with
its docstring, so editing either changes users' modules.
"""
