"""Source-to-source automatic differentiation for ordinary Python and NumPy code."""

import importlib
import os
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = ["CodelistError", "grad", "jvp", "rule", "value_and_grad", "vjp"]

if TYPE_CHECKING:
    from codelist.api import grad, jvp, value_and_grad, vjp
    from codelist.errors import CodelistError
    from codelist.rules.user import rule

# In a checkout, cli/ and templates/ lie beside this package rather than in it.
if not os.path.isdir(os.path.join(__path__[0], "templates")):
    __path__.append(os.path.dirname(__path__[0]))

_HOMES = {"CodelistError": "codelist.errors", "rule": "codelist.rules.user"}


def __getattr__(name: str) -> Any:
    # Lazy, so that the command line starts without NumPy.
    if name not in __all__:
        raise AttributeError(f"module 'codelist' has no attribute {name!r}")
    value = getattr(importlib.import_module(_HOMES.get(name, "codelist.api")), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
