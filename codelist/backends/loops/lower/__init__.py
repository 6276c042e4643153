"""Lowers a code list to the loop form, by running it on descriptions of values instead of on values.

Start with `interpreter.py`. `symbolic.py` says what stands for a number or an array, `nest_writer.py`
collects the statements, and `table.py` finds the function that lowers a call. Whatever has no lowering
raises `Inexpressible`, and stays in Python.
"""
