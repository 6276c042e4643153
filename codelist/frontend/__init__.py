"""Finds a target, reads its source and lowers it to a code list."""
