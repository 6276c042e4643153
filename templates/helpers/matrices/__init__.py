"""Holds the helpers that run a sweep in many directions or at many points: Jacobians, Hessians, batches.

Start with `lanes.py`, which says how the directions are laid out, and then `jacobians.py`.
"""
