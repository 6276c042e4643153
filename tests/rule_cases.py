"""The form of a test case for a rule. Each table of rules has its cases in tests/rules/cases/."""

import dataclasses
import functools
import importlib
import pkgutil
from pathlib import Path

import numpy as np

import harness
from codelist.rules.registry import name_of


@dataclasses.dataclass(frozen=True)
class Case:
    name: str  # Of the rule that the case must apply.
    function: object
    args: tuple
    wrt: object = "all"
    jacobian: object = None  # Known exactly; otherwise differences are the reference.
    reference: object = None  # An mpmath version of a scalar function.
    second: object = None  # Checks second derivatives, where differences of the first cannot.

    def exact_jacobian(self):
        """None if differences are the reference."""
        if self.reference is None:
            return self.jacobian
        expected = harness.precise_gradient(self.reference, self.args)
        names = harness.resolve_wrt(self.function, "all")
        return [expected[names.index(name)] for name in harness.resolve_wrt(self.function, self.wrt)]

    def run(self):
        jacobian, second = self.exact_jacobian(), self.second
        if self.reference is not None and self.wrt == "all":
            second = second or curvatures(self.reference, [self.args])
        if jacobian is not None:
            return harness.check_exactly(self.function, self.args, jacobian, self.wrt, second=second)
        applied = harness.check(self.function, *self.args, wrt=self.wrt, second=second)
        harness.check_aliasing(self.function, *self.args, wrt=self.wrt, further=False if second else None)
        return applied


def curvatures(reference, points):
    return functools.partial(harness.check_curvatures, reference=reference, points=points)


def case(name, function, *args, **options):
    return Case(canonical(name), function, args, **options)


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
    files = sorted((Path(__file__).parent / "rules" / "cases").glob("[a-z]*.py"))
    return {file.stem: importlib.import_module(f"rules.cases.{file.stem}").CASES for file in files}
