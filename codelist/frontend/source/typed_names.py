"""Reads the names that a user types in an option as Python reads those in source."""

import unicodedata


def as_identifier(name: str) -> str:
    """Returns the name as Python stores it, with a Greek mu for a micro sign, and so on."""
    return unicodedata.normalize("NFKC", name)
