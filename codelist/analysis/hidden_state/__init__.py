"""Deals with what a derivative depends on although no line shows it, such as a remembered result.

Start with `stale_caches.py`. It and `warm_starts.py` ask `earlier_calls.py` and `point_tests.py`, which use
`value_flows.py`. The other two files are checks of their own.
"""
