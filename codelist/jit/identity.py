"""Lets Dask and joblib tell the callables of the Python API apart. Both keep results by their function."""

import functools
import hashlib
import inspect
import sys
from types import FunctionType, ModuleType
from typing import Any

import codelist
from codelist.analysis.core.observations import describe
from codelist.frontend.source.importing import is_installed, module_name_of
from codelist.jit.holdings import Definition, Made, walk
from codelist.jit.pickling import WithSources
from codelist.rules import user


def short_name(function: Any) -> str:
    """Returns a callable's name, without its module or class."""
    while type(function) is functools.partial:
        function = function.func
    name = getattr(function, "__name__", None)
    return (name if isinstance(name, str) else type(function).__name__).strip("<>")


class Identified(Made):
    """Answers the questions of Dask and joblib from its recipe, so that a call changes no answer."""

    @property
    def title(self) -> str:
        """Returns a name for people, such as `grad_loss`."""
        return f"{self.recipe.maker}_{short_name(self.recipe.function)}"

    @property
    def func_name(self) -> str:
        """Returns the name under which `joblib.Memory` keeps results. It prefers this one to `__name__`.

        joblib notices an edit by reading a function's source, which a derivative lacks. So the name has a
        digest of all that decides the results.
        """
        digest = hashlib.sha256(codelist.__version__.encode())
        walk((self.recipe, user.all_rules()), _is_users, digest.update)
        return f"{self.title}_{digest.hexdigest()[:24]}"

    def __dask_tokenize__(self) -> object:
        from dask.base import normalize_token

        maker, function, options = self.recipe
        held = normalize_token(WithSources(function))  # Marks count too, and only the source has them.
        return "codelist", maker, normalize_token(options), describe(function, exact=True), held


class StableCall:
    """Calls a derivative, and stays the same while that specialises.

    Dask names, inspects and hashes a `partial` by its `func` alone. A derivative shows it one of these.
    """

    def __init__(self, derivative: Any) -> None:
        self.derivative = derivative
        self.__name__: str = derivative.__name__

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.derivative)

    def __call__(self, /, *args: Any, **keywords: Any) -> Any:
        return self.derivative(*args, **keywords)

    def __dask_tokenize__(self) -> object:
        return self.derivative.__dask_tokenize__()


def _is_users(definition: Definition) -> bool:
    """Tells whether a definition may change between two runs, or holds what the user gave it."""
    if isinstance(definition, FunctionType) and "<locals>" in definition.__code__.co_qualname:
        return True
    name = definition.__name__ if isinstance(definition, ModuleType) else module_name_of(definition)
    if name == "__main__":  # The file of that module may be IPython's.
        return True
    is_library = name.partition(".")[0] in {*sys.stdlib_module_names, "codelist"}
    return not is_library and not is_installed(getattr(sys.modules.get(name), "__file__", None) or "")
