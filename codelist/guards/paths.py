"""Follows the paths of observations, with the two steps that `implied.py` adds to those of analysis."""

import importlib
import sys
from collections.abc import Mapping

from codelist.analysis.core.observations import describe, take_step
from codelist.frontend.lower.block_writer import is_fixed
from codelist.ir.values import Path
from codelist.rules.helper_index import PACKAGE

ONLY = "only"  # Keeps the objects that have one description.
SAME_AS = "same as"  # A last step, with another path that must lead to the same object.


def follow(path: Path, target: object, arguments: Mapping[str, object]) -> list[object]:
    """Returns the objects that a path leads to now, from the target, an argument or a module."""
    match path[0]:
        case ("target",):
            found = [target]
        case ("argument", name):
            found = [arguments[name]]
        case ("module", name):
            found = [sys.modules.get(name) or importlib.import_module(name)]
    for step in path[1:]:
        if step[0] == ONLY:
            found = [each for each in found if label_of(each, path) == step[1]]
        else:  # An array is judged by its rank and dtype, whatever lists lie beside it.
            found = take_step(found, step, into_arrays=False)
    return found


def label_of(subject: object, path: Path) -> str:
    """Returns an object's description. Analysis treats the objects on one path that share it as one."""
    return describe(subject, exact=path[0][0] == "argument")


def is_in_library(path: Path) -> bool:
    """Says whether a path starts in a module that is taken never to change, such as NumPy."""
    root = path[0]
    return root[0] == "module" and (is_fixed(root[1]) or root[1].startswith(PACKAGE))
