"""Differentiates every function of a library, to find tracebacks, hangs and refusals that name no line."""
