"""Generates, caches and loads the modules behind the Python API.

Start with `specialised.py`, which keeps loaded functions in memory. Failing that, `loading.py` looks in the
cache on disk, and then generates. Both ask `codelist.guards` whether a module is right for the call.
"""
