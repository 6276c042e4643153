"""Helpers that any module may need: shadows, arithmetic on derivatives, and the checks made at run time.

Start with `shadows.py`, which says how a derivative is stored, and `refusal.py`.
"""
