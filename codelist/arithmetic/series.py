"""Defines lazy power series, as numbers that NumPy's functions accept."""

import functools
import inspect
import itertools
import operator
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from codelist.jit.loading import RefusedAtRunTime
from codelist.lifting import Lifted
from codelist.templates.helpers.core.shadows import is_number
from codelist.templates.helpers.lifted.lifted import bare, is_foreign
from codelist.templates.helpers.lifted.lifted_structures import plain
from codelist.templates.helpers.lifted.series import Series, zero_like

_OPERATORS: dict[np.ufunc, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.conjugate: operator.methodcaller("conjugate"),
}
_MOST_COMMON_ZEROS = 200


@functools.cache
def _lifted(function: np.ufunc, varying: tuple[bool, ...]) -> Callable[..., Any]:
    """Returns a ufunc lifted to single numbers, of which those marked in `varying` are series.

    A rule may have no derivative in the arguments that do not vary.
    """
    lifted = Lifted(function)
    signature: inspect.Signature = lifted.__signature__
    return lifted.specialised(signature.bind(*(Series(None, [1.0]) if each else 1.0 for each in varying)))


def _on_numbers(function: np.ufunc, *numbers: Any) -> Any:
    numbers = tuple(each.item() if isinstance(each, np.generic) else each for each in numbers)
    if function in _OPERATORS:
        return _OPERATORS[function](*numbers)
    return _lifted(function, tuple(isinstance(each, Series) for each in numbers))(*numbers)


def _boxed(operand: Any) -> Any:
    """Puts a series in an array of objects, where it no longer takes a call of a ufunc over."""
    return np.asarray(operand) if isinstance(operand, Series) else operand


class PowerSeries(Series):
    """A power series without an end. `s[k]` is the coefficient of the k-th power, computed on demand."""

    __slots__ = ()
    refusal = RefusedAtRunTime
    __iter__ = None  # There is no end to it.

    @classmethod
    def constant(cls, value: Any) -> Self:
        return cls.of([value])

    @classmethod
    def variable(cls, value: Any) -> Self:
        return cls.of([value, zero_like(cls._checked(value)) + 1])

    @classmethod
    def of(cls, terms: Iterable[Any]) -> Self:
        """Returns the series with these terms, which may be endless, and then zeros."""
        remaining = map(cls._checked, terms)

        def step(known: list[Any], last: int) -> None:
            known += itertools.islice(remaining, last + 1 - len(known))
            known += [zero_like(known[0] if known else 0)] * (last + 1 - len(known))

        made = cls(step)
        made.term(0)
        return made

    @classmethod
    def define(cls, value: Any, derivative: Callable[[Any], Any]) -> Any:
        """Returns the series with that value and the derivative `derivative(itself)`.

        A list of values defines several series together.
        """
        is_system = isinstance(value, list | tuple | np.ndarray)
        slopes: list[Any] = []

        def slope_of(position: int) -> Any:
            if not slopes:
                raise cls.refusal("a definition asks for a higher term of itself while it is being stated")
            return slopes[position]

        values = map(cls._checked, value if is_system else [value])
        made = [cls.integral(each, functools.partial(slope_of, k)) for k, each in enumerate(values)]
        stated = list(derivative(made)) if is_system else [derivative(made[0])]
        if len(stated) != len(made):
            raise ValueError(f"there are {len(made)} values, but {len(stated)} derivatives")
        slopes += map(cls._promoted, stated)
        return made if is_system else made[0]

    @classmethod
    def solving(cls, equation: Callable[[Self], Any]) -> Self:
        """Returns the series that equals `equation(itself)`, in which each term may use only lower ones."""

        def step(terms: list[Any], last: int) -> Any:
            if not other_side:
                raise cls.refusal("an equation asks for a term of its solution while it is being stated")
            for k in range(len(terms), last + 1):
                if k >= len(other_side[0].terms):
                    return other_side[0], k
                terms.append(other_side[0].terms[k])
            return None

        other_side: list[Self] = []
        made = cls(step)
        other_side.append(cls._promoted(equation(made)))
        return made

    @classmethod
    def _checked(cls, value: Any) -> Any:
        if isinstance(value, Series) and value.nesting >= cls.nesting:
            raise cls.refusal(f"a {cls.__name__} cannot hold a {type(value).__name__}; use derivative()")
        if not is_number(value) and not is_foreign(value):
            raise TypeError(f"a {cls.__name__} holds single numbers, not {type(value).__name__}")
        return float(value) if isinstance(value, int | np.integer) else value

    @classmethod
    def _promoted(cls, value: Any) -> Self:
        return value if type(value) is cls else cls.constant(value)

    def __getitem__(self, k: int | slice) -> Any:
        if isinstance(k, slice):
            if k.stop is None or min(k.stop, k.start or 0) < 0:
                raise IndexError(f"a {type(self).__name__} has no end; give the slice one")
            return [self.term(each) for each in range(k.stop)[k]]
        if operator.index(k) < 0:
            raise IndexError(f"a {type(self).__name__} has no end to count from")
        return self.term(k)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join([*map(str, self.terms[:8]), '...'])})"

    def __float__(self) -> float:
        raise TypeError(
            f"a {type(self).__name__} is no float; use NumPy's functions, codelist.lift(f), or its value [0]"
        )

    def map(self, change: Callable[[Any], Any]) -> Self:
        """Returns the series with `change` applied to each term."""
        return self._termwise(change)  # type: ignore[no-any-return]

    def shifted(self, places: int) -> Self:
        """Returns the series divided by that power of the variable, without the terms below it."""

        def step(terms: list[Any], last: int) -> Any:
            if last + places >= len(self.terms):
                return self, last + places
            for k in range(len(terms), last + 1):
                term = self.terms[k + places]
                for factor in range(k + 1, k + places + 1):  # Nothing, unless the terms are derivatives.
                    term = self.lowered(term, factor) / factor
                terms.append(term)
            return None

        return type(self)(step)

    def lhopital(self, divisor: Self) -> Self:
        """Returns `self / divisor`, continued through a point where both are exactly zero."""
        for places in range(_MOST_COMMON_ZEROS):
            if bare(self[places]) != 0 or bare(divisor[places]) != 0:
                quotient: Self = self.shifted(places) / divisor.shifted(places)
                quotient.term(0)  # A pole raises here, as a division does.
                return quotient
        raise self.refusal(f"the first {_MOST_COMMON_ZEROS} terms of both sides of the quotient are zero")

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        results = {each[-1] for each in function.types if "O" not in each}  # Empty for `np.frompyfunc`.
        if method == "__call__" and results == {"?"}:
            return function(*map(plain, inputs), **keywords)
        if method != "__call__" or keywords or function.signature or not results:
            return getattr(function, method)(*map(_boxed, inputs), **keywords)
        if all(isinstance(each, Series) or np.ndim(each) == 0 for each in inputs):
            return _on_numbers(
                function, *(each[()] if isinstance(each, np.ndarray) else each for each in inputs)
            )
        each_element = np.frompyfunc(functools.partial(_on_numbers, function), function.nin, function.nout)
        return each_element(*map(_boxed, inputs))

    def __getattr__(self, name: str) -> Any:
        """Offers each ufunc as a method, which is how NumPy applies one to an array of objects."""
        function = None if name.startswith("_") else vars(np).get(name)
        if not isinstance(function, np.ufunc):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return functools.partial(function, self)

    def __pow__(self, exponent: Any) -> Any:
        return super().__pow__(exponent) if isinstance(exponent, int) else np.power(self, exponent)

    def __rpow__(self, base: Any) -> Any:
        return np.power(base, self)

    def __mod__(self, divisor: Any) -> Any:
        return np.remainder(self, divisor)

    def __abs__(self) -> Any:
        return np.absolute(self)

    # NumPy has none of these four.

    def cot(self) -> Any:
        return np.cos(self) / np.sin(self)

    def coth(self) -> Any:
        return 1 / np.tanh(self)

    def acot(self) -> Any:
        """Returns atan(1 / x), and pi / 2 at zero."""
        return np.atan2(1, self) if self >= 0 else -np.atan2(1, -self)

    def acoth(self) -> Any:
        return np.atanh(1 / self)
