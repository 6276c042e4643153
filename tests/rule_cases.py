"""The form of a test case for a rule. Each table of rules has its cases in tests/rules/cases/."""

import dataclasses
import functools
import importlib
import inspect
import pkgutil
from pathlib import Path

import numpy as np
import pytest

import harness
from codelist.rules.registry import name_of


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    names: tuple  # Of the rules that the case must apply.
    function: object
    args: tuple
    wrt: object = "all"
    jacobian: object = None  # Known exactly; otherwise differences are the reference.
    reference: object = None  # An mpmath version of a scalar function.
    second: object = None  # Checks second derivatives, where differences of the first cannot.
    # The names of checks that codelist is known to fail on the Python back end, each with the reason.
    faults: dict = dataclasses.field(default_factory=dict)

    @property
    def is_exact(self):
        """Whether its Jacobian is known, as it must be at a kink or an extreme point."""
        return self.jacobian is not None or self.reference is not None

    @functools.cached_property
    def exact_jacobian(self):
        """None if differences are the reference."""
        if self.reference is None:
            return None if self.jacobian is None else np.asarray(self.jacobian, float)
        expected = harness.precise_gradient(self.reference, self.args)
        names = harness.resolve_wrt(self.function, "all")
        return [expected[names.index(name)] for name in harness.resolve_wrt(self.function, self.wrt)]

    @property
    def second_order_check(self):
        """None if nothing is known of the second derivative."""
        if self.second:
            return self.second
        if self.reference is not None and self.wrt == "all":
            return curvatures(self.reference, [self.args])
        return None if self.is_exact else harness.check_second_order

    @property
    def is_smooth(self):
        """Whether differences of the first derivative can confirm the second."""
        return self.second_order_check in (harness.check_second_order, harness.check_hessian_product)

    @property
    def can_alias(self):
        """Whether the first argument is a differentiated array, which the aliasing check can change."""
        first = next(iter(inspect.signature(self.function).parameters))
        return isinstance(self.args[0], np.ndarray) and first in harness.resolve_wrt(self.function, self.wrt)

    def with_later_changes(self):
        """Returns the function, arguments and `wrt` for the aliasing check."""
        if self.is_exact:
            pytest.skip("the aliasing check needs differences, which are no reference at this point")
        return harness.with_later_changes(self.function, self.args, self.wrt)


def curvatures(reference, points):
    return functools.partial(harness.check_curvatures, reference=reference, points=points)


def case(name, function, *args, **options):
    return case_for_several([name], function, *args, **options)


def case_for_several(names, function, *args, **options):
    """Returns one case that applies several rules."""
    return Case(tuple(map(canonical, names)), function, args, **options)


def canonical(name):
    """Aliases, such as numpy.arcsin and numpy.asin, share one name."""
    try:
        return name_of(pkgutil.resolve_name(name)) or name
    except (AttributeError, ImportError, ValueError):
        return name


def sample(*shape, low=-2.0, high=2.0, seed=0):
    """Numbers that are well apart from one another and from the middle of the range."""
    count = int(np.prod(shape))
    rng = np.random.default_rng([seed, *shape])
    steps = (rng.permutation(count) + rng.uniform(0.1, 0.4, count)) / max(count, 1)
    return (low + (high - low) * steps).reshape(shape)


def all_cases():
    """Returns the cases of each table, by labels that name their rules for `pytest -k`."""
    tables = {}
    for file in sorted((Path(__file__).parent / "rules" / "cases").glob("[a-z]*.py")):
        cases = importlib.import_module(f"rules.cases.{file.stem}").CASES
        tables[file.stem] = {f"{file.stem}-{k}-{'+'.join(case.names)}": case for k, case in enumerate(cases)}
    return tables
