"""One module for each command, with `add_arguments(parser)` and `run(arguments)`, which returns the status.

Its docstring is its line of help. It imports the compiler inside `run`, so that `--help` starts quickly.
"""
