"""Passes for the Numba back end."""
