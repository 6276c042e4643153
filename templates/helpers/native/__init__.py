"""Builds, caches, loads and calls the C kernels of a generated module.

Start with `native.py`. The C side is `templates/c/runtime.h`.
"""
