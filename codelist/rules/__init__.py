"""States the derivative of each known function, in tables that every mode and back end reads.

Start with `model.py` for the forms of a rule, and `core/scalar.py` for a table. `registry.py` finds them.
"""
