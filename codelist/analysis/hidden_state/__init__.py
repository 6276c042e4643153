"""Deals with what a derivative depends on although no line shows it, such as a remembered result.

Start with `stale_caches.py`. It and `warm_starts.py` ask `memory.py` and `point_tests.py`, which build on
`value_flows.py`. The other two files are checks of their own.
"""
