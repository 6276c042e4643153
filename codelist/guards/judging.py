"""Judges whether the paths that analysis followed still lead to what it found there."""

from collections.abc import Mapping

from codelist.analysis.core.observations import MISSING, Observations, describe_all
from codelist.guards.paths import SAME_AS, follow
from codelist.ir.values import Path


def holds(observations: Observations, target: object, arguments: Mapping[str, object]) -> bool:
    """Says whether every observation is true of this target and these arguments."""
    try:
        return all(
            _is_as_observed(path, expected, target, arguments) for path, expected in observations.items()
        )
    except (ImportError, KeyError, TypeError):
        return False


def _is_as_observed(
    path: Path, expected: tuple[str, ...], target: object, arguments: Mapping[str, object]
) -> bool:
    if path[-1][0] == SAME_AS:
        own, others = follow(path[:-1], target, arguments), follow(path[-1][1], target, arguments)
        return not set(map(id, own)).isdisjoint(map(id, others))
    found = describe_all(follow(path, target, arguments), path)
    return found == expected if path[-1] == ("keys",) else set(found) <= set(expected)


def leads_to(objects: Mapping[Path, object], target: object, arguments: Mapping[str, object]) -> bool:
    """Says whether each path still leads to the very object that is given for it, if it leads to any."""
    pairs = ((found, held) for path, held in objects.items() for found in follow(path, target, arguments))
    return all(found is held or found is MISSING for found, held in pairs)
