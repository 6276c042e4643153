"""Source-to-source automatic differentiation for ordinary Python and NumPy code.

Start with `grad`, `jacobian` and the other functions in `__all__`.
"""

import os

TYPE_CHECKING = False  # Importing `typing` would slow the start of the command line.

__version__ = "0.1.0"
__all__ = [
    "CodelistError",
    "Interval",
    "Tower",
    "check_derivatives",
    "enclose",
    "grad",
    "hessian",
    "hvp",
    "implicit",
    "jacobian",
    "jvp",
    "lift",
    "rounding_error",
    "rule",
    "taylor",
    "tower",
    "value_and_grad",
    "vjp",
]

if TYPE_CHECKING:
    from typing import Any

    from codelist.api import grad, hessian, hvp, jacobian, jvp, value_and_grad, vjp
    from codelist.arithmetic.intervals import Interval
    from codelist.arithmetic.towers import Tower
    from codelist.enclosure import enclose
    from codelist.errors import CodelistError
    from codelist.expansion import taylor, tower
    from codelist.lifting import lift
    from codelist.rounding import rounding_error
    from codelist.rules.user import implicit, rule
    from codelist.verification import check_derivatives

# In a checkout, cli/ and templates/ lie beside this package rather than in it.
if not os.path.isdir(os.path.join(__path__[0], "templates")):
    __path__.append(os.path.dirname(__path__[0]))

_HOMES = {
    "CodelistError": "codelist.errors",
    "Interval": "codelist.arithmetic.intervals",
    "Tower": "codelist.arithmetic.towers",
    "check_derivatives": "codelist.verification",
    "enclose": "codelist.enclosure",
    "implicit": "codelist.rules.user",
    "lift": "codelist.lifting",
    "rounding_error": "codelist.rounding",
    "rule": "codelist.rules.user",
    "taylor": "codelist.expansion",
    "tower": "codelist.expansion",
}


def __getattr__(name: str) -> "Any":
    # Lazy, so that the command line starts without NumPy.
    if name not in __all__:
        raise AttributeError(f"module 'codelist' has no attribute {name!r}")
    import importlib

    value = getattr(importlib.import_module(_HOMES.get(name, "codelist.api")), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
