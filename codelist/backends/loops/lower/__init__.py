"""Lowers a code list to the loop form, by running it on descriptions of values instead of on values.

Start with `interpreter.py`. `values.py` says what stands for a number or an array, `builder.py` collects
the statements, and `table.py` finds the function that lowers a call. Whatever has no lowering raises
`Inexpressible`, and stays in Python.
"""
