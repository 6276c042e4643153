"""Holds the helpers that any module may need: shadows, arithmetic on derivatives, and run-time checks.

Start with `shadows.py`, which says how a derivative is stored, and `refusal.py`.
"""
