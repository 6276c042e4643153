"""Hides the warnings that looking at the user's code would repeat."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from typing import Any

_IGNORE_ALL = ("ignore", re.compile("(?#codelist)"), Warning, None, 0)  # Equal to no filter of the user's.


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Ignores all warnings meanwhile.

    Two threads that overlap in `warnings.catch_warnings` can leave its filters in place for good.
    """
    filters: Any = warnings.filters
    filters.insert(0, _IGNORE_ALL)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # The filters were reset meanwhile.
            filters.remove(_IGNORE_ALL)
