"""Refuses programs whose derivative depends on what no line of them shows, such as a remembered result.

Each file is one such check. Start with `stale_caches.py`.
"""
