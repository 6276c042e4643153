"""Derivative rules, as tables."""
