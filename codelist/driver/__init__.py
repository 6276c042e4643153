"""Drives the passes, from a request to the text of a module.

Start with `generate.py`, and then `passes.py`, which holds the one table of passes. `pipeline.py` runs
analysis and the passes on the code list. A recipe in `modes/` then adds functions to a `ModuleBuilder`, which
runs the remaining passes on each. The two `show_` files serve `codelist show`.
"""
