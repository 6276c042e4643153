"""Holds a module for each command, with `add_arguments(parser)` and `run(arguments)`, which gives the status.

Start with `diff.py`. A module's docstring is its line of help. It imports the compiler inside `run`, so that
`--help` starts quickly.
"""
