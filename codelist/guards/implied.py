"""Completes the observations for the Python API with what analysis relied on without writing it down."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from types import FunctionType, ModuleType

from codelist.analysis.core.observations import MISSING, Observations, describe_all, take_step
from codelist.guards.paths import ONLY, SAME_AS, follow, is_in_library, label_of
from codelist.ir.values import Path

_Found = dict[Path, list[object]]


def completed(observations: Observations, target: object, arguments: Mapping[str, object]) -> Observations:
    """Returns the observations, split by the kinds of object on each path, with those that they imply."""
    whole: Observations = {}
    for path, expected in observations.items():
        branches = dict(_by_label(path[:1], follow(path[:1], target, arguments), path[1:]))
        if path in branches or not branches:
            whole[path] = expected
        else:
            whole |= {branch: describe_all(subjects, branch) for branch, subjects in branches.items()}
    found = {path: follow(path, target, arguments) for path in whole if not is_in_library(path)}
    return whole | _shared_objects(found) | _methods_not_hidden(found, target, arguments)


def _by_label(start: Path, subjects: list[object], rest: Path) -> Iterator[tuple[Path, list[object]]]:
    """Yields the branches of a path with their objects, one for each description that is met on the way.

    In a list of layers, say, analysis reads each class's objects apart, but records them on one path.
    """
    groups: dict[str, list[object]] = defaultdict(list)
    for subject in subjects if rest else ():
        groups[label_of(subject, start) if len(subjects) > 1 else ""].append(subject)
    if not rest or len(groups) > 1:
        yield start, subjects
    for label, group in groups.items():
        own = (*start, (ONLY, label)) if len(groups) > 1 else start
        yield from _by_label((*own, rest[0]), take_step(group, rest[0], into_arrays=False), rest[1:])


def _shared_objects(found: _Found) -> Observations:
    """Returns observations that two paths still lead to the same object.

    The parts of such an object are observed along only one of them.
    """
    paths_to: dict[int, list[Path]] = defaultdict(list)
    for path, subjects in found.items():
        if path[0][0] != "argument":
            for subject in subjects:
                if subject is not MISSING and not isinstance(subject, ModuleType | float | int | str | None):
                    paths_to[id(subject)].append(path)
    opened = {path[:-2] if path[-2][0] == ONLY else path[:-1] for path in found if len(path) > 1}
    implied: Observations = {}
    for paths in paths_to.values():
        if first := next((path for path in paths if path in opened), None):
            implied |= {(*path, (SAME_AS, first)): () for path in paths if path != first}
    return implied


def _methods_not_hidden(found: _Found, target: object, arguments: Mapping[str, object]) -> Observations:
    """Returns observations that no attribute of an object hides a method of its class."""
    methods: dict[int, list[str]] = defaultdict(list)
    for path, members in found.items():
        if path[-1][0] == "static" and not path[-1][1].startswith("__"):
            for cls, member in zip(follow(path[:-1], target, arguments), members):
                if isinstance(member, FunctionType | staticmethod | classmethod):
                    methods[id(cls)].append(path[-1][1])
    implied: Observations = {}
    for path, classes in found.items():
        if path[-1] == ("type",):
            with_dicts = {id(cls): cls for cls in classes if getattr(cls, "__dictoffset__", 0)}
            for name in (name for key in with_dicts for name in methods[key]):
                own = (*path[:-1], ("attribute", "__dict__"), ("item", name))
                implied[own] = describe_all(follow(own, target, arguments), own)
    return implied
