"""Holds the rules for root finders and integrators, which are differentiated by their equations.

Start with `roots.py`. Each rule's body is in the file of the same name in `templates/helpers/solvers/`.
"""
