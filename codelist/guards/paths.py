"""Follows the paths of observations, with the two steps that `implied.py` adds to those of analysis."""

from collections.abc import Mapping
from typing import Any

from codelist.analysis.core import observations
from codelist.frontend.lower.block_writer import is_fixed
from codelist.ir.values import Path
from codelist.rules.helper_index import PACKAGE

ONLY = "only"  # Keeps the objects that have one description.
SAME_AS = "same as"  # A last step, with another path that must lead to the same object.


def follow(path: Path, target: object, arguments: Mapping[str, object]) -> list[object]:
    found = observations.follow(path[:1], target, arguments)
    for step in path[1:]:
        if step[0] == ONLY:
            found = [each for each in found if label_of(each, path) == step[1]]
        else:
            found = take_step(found, step)
    return found


def take_step(subjects: list[Any], step: tuple[Any, ...]) -> list[object]:
    if step[0] in ("each", "keys"):  # A container may hold numbers beside other containers.
        subjects = [each for each in subjects if isinstance(each, dict | list | tuple)]
    return observations.take_step(subjects, step)


def label_of(subject: object, path: Path) -> str:
    """Analysis treats the objects on one path that have one label as one."""
    return observations.describe(subject, exact=path[0][0] == "argument")


def is_in_library(path: Path) -> bool:
    root = path[0]
    return root[0] == "module" and (is_fixed(root[1]) or root[1].startswith(PACKAGE))
