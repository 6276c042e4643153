"""Lists the back ends, by the names that the API, the command line and the configuration take.

Start with `base.py`. The command line and cached derivatives import this package, so it loads no other part
of codelist.
"""

from codelist.backends.base import Backend
from codelist.backends.c import CBackend
from codelist.backends.numba import NumbaBackend
from codelist.backends.python import PythonBackend

__all__ = ["BACKENDS", "Backend", "CBackend", "NumbaBackend", "PythonBackend", "backend_named"]

BACKENDS: dict[str, Backend] = {each.name: each for each in (PythonBackend(), NumbaBackend(), CBackend())}


def backend_named(name: str) -> Backend:
    """Returns the back end of that name, or refuses a name that is not known."""
    if not isinstance(name, str) or name not in BACKENDS:
        from codelist.errors import refusal
        from codelist.ir.position import Problem

        raise refusal(Problem(f"unknown back end {name!r}", f"choose one of {', '.join(BACKENDS)}"))
    return BACKENDS[name]
