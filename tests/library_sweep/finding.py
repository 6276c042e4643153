"""Lists the functions and methods of a package that have Python source."""

import importlib
import inspect
import pkgutil
import warnings
from functools import cached_property
from pathlib import Path
from types import FunctionType

_SKIPPED = {"tests", "conftest", "datasets", "__main__"}  # Not the library, or it downloads or runs a script.


def modules_of(name, unimportable):
    """Imports a module and all below it. Adds the name of each that fails to `unimportable`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            module = importlib.import_module(name)
    except ImportError:
        unimportable.append(name)
        return
    yield module
    for child in pkgutil.iter_modules(vars(module).get("__path__", ())):
        if child.name not in _SKIPPED:
            yield from modules_of(f"{name}.{child.name}", unimportable)


def layers_of(member):
    """The Python functions behind a member of a module or class, from the outermost decorator inwards."""
    if isinstance(member, property):
        parts = [member.fget, member.fset, member.fdel]
    elif isinstance(member, cached_property):
        parts = [member.func]
    elif isinstance(member, staticmethod | classmethod):
        parts = [member.__func__]
    else:
        parts = [inspect.getattr_static(member, "__wrapped__", None)] if callable(member) else []
    inner = [layer for part in parts if part is not None for layer in layers_of(part)]
    return [member, *inner] if isinstance(member, FunctionType) else inner


def functions_of(modules):
    """By target, as `codelist diff` takes it. One with several names is listed where it is defined."""
    files = {vars(module).get("__file__") for module in modules}
    found = {}
    for module in modules:
        for name, member in _members(module, module.__name__):
            layers = layers_of(member)
            file = layers[-1].__code__.co_filename if layers else ""
            if file in files and Path(file).suffix == ".py":
                is_at_home = file == vars(module).get("__file__")
                if id(member) not in found or (is_at_home and not found[id(member)][0]):
                    found[id(member)] = is_at_home, f"{module.__name__}:{name}", member
    return dict(sorted((target, member) for _, target, member in found.values()))


def _members(owner, module_name, prefix="", enclosing=()):
    for name, member in list(vars(owner).items()):
        if inspect.isdatadescriptor(inspect.getattr_static(type(owner), name, None)):
            continue  # Such as `__class__`: as a target, the name would stand for something else.
        if not isinstance(member, type):
            yield prefix + name, member
        elif member not in enclosing and _is_defined_in(member, module_name):
            yield from _members(member, module_name, f"{prefix}{name}.", (*enclosing, member))


def _is_defined_in(cls, module_name):
    """A class may give a public module as its own, so its methods are asked too."""
    layers = (layer for member in vars(cls).values() for layer in layers_of(member))
    homes = {cls.__module__, *(layer.__globals__.get("__name__") for layer in layers)}
    return module_name in homes
