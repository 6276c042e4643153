"""Makes the short digests by which two sets of inputs, or two texts, are compared."""

import hashlib


def digest(*parts: object) -> str:
    """Returns 32 hexadecimal digits for the `repr` of the parts. They name an entry of the cache."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def short_digest(text: str) -> str:
    """Returns 16 hexadecimal digits for a text. Stored headers hold them, so they must never change."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]
