"""Analyses derivatives that are called inside differentiated code, as Hessians and solvers call them.

Start with `derivative_calls.py`.
"""
