"""Passes from code list to code list."""
