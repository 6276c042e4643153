"""Defines the forms that a rule can take, and the constructors that tables are written with.

docs/adding-rules.md explains how to write one.
"""

import ast
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

from codelist.ir.expressions import Ref
from codelist.ir.opcodes import OPCODES
from codelist.ir.values import Value

# How the rank of the result follows from the arguments; see analysis/primitives/result_kinds.py.
Shape = Literal[
    "scalar",
    "elementwise",
    "like",
    "same",
    "shaped",
    "fitted",
    "vector",
    "matrix",
    "array",
    "numeric",
    "reduction",
    "product",
    "dimensions",
    "indices",
    "text",
    "range",
    "slice",
    "any",
]
Dtype = Literal["promote", "float", "real", "complex", "int", "bool", "float64", "inexact"]
Condition = Callable[[Mapping[str, Value]], bool]


@dataclass(frozen=True, eq=False)
class Rule:
    """Says which calls of a function are covered and what kind they return. Subclasses add the derivative."""

    name: str  # "numpy.sum", "ndarray.sum" for a method, "ndarray:T" for an attribute, "op.add".
    parameters: str  # As in a `def`. A call that does not fit is refused.
    shape: Shape = "any"
    dtype: Dtype = "promote"
    when: Condition | None = None  # Chooses among several rules for one name.
    returns: str = ""  # The dotted name of the result's class, if its methods have rules.
    # The parameters in which the result may be discontinuous. "*" stands for all of them.
    jumps: tuple[str, ...] = ()
    complex_part: bool = False  # It gives the real part, the imaginary part or the angle of its operand.

    def jumps_in(self, parameter: str) -> bool:
        """Tells whether the result may be discontinuous in that parameter."""
        return parameter in self.jumps or "*" in self.jumps

    @property
    def signature(self) -> inspect.Signature:
        return parse_signature(self.parameters)

    @property
    def helper(self) -> str:
        """Returns the name of the embedded helper that this is the rule of, or "" if users call it."""
        library, _, own_name = self.name.partition(".")
        return own_name if library == "helpers" else ""

    @property
    def library(self) -> str:
        """Returns the first part of the name, such as "numpy", "op" or "ndarray"."""
        return self.name.replace(":", ".").partition(".")[0]

    @property
    def short_name(self) -> str:
        """Returns the last part of the name, such as "sum"."""
        return self.name.replace(":", ".").rpartition(".")[2]

    @property
    def is_operator(self) -> bool:
        """Tells whether it is the rule of one of Python's operators, written as such."""
        return self.library == "op"

    @property
    def is_method(self) -> bool:
        """Tells whether it is the rule of a method of arrays, whose first operand is the array."""
        return self.name.startswith("ndarray.")

    @property
    def opcode(self) -> str:
        """Returns the opcode of an operator, or of its function in `operator`. Any other rule gives ""."""
        return self.short_name if self.library in ("op", "operator") and self.short_name in OPCODES else ""

    def is_for(self, helper: Ref) -> bool:
        """Tells whether it is a rule of that embedded helper."""
        return self.name == rule_name(helper)


@dataclass(frozen=True, eq=False)
class Constant(Rule):
    """Describes a function whose result has no derivative, or one that is zero wherever it exists."""

    fresh: bool = True  # The result shares no storage with an array of integers among the arguments.


@dataclass(frozen=True, eq=False)
class Elementwise(Rule):
    """Describes a function that broadcasts, by a formula for the partial derivative in each operand."""

    partials: Mapping[str, str] = field(default_factory=dict)
    tame: bool = False  # A partial is infinite or NaN only where the result is.
    spreads: tuple[str, ...] = ()  # Operands that make the result infinite or NaN if they are.
    indices: tuple[str, ...] = ()  # Operands that only select or count.
    selects: bool = False  # A zero partial discards the operand, even if its derivative is infinite or NaN.
    selected: tuple[str, ...] = ()  # The operands for which that holds, if not for all.


@dataclass(frozen=True, eq=False)
class Linear(Rule):
    """Describes a function whose tangent is a sum of linear maps, and whose adjoint is their transposes.

    There is one map for each operand.
    """

    adjoints: Mapping[str, str] = field(default_factory=dict)
    tangents: Mapping[str, str] = field(default_factory=dict)  # By default, the call itself on `seed`.
    jointly: bool = False  # The tangent is one call on the tangents of all operands.
    view: bool = False  # The result may share storage with the first operand.
    read_only: bool = False  # Such a view cannot be stored into.
    raw: tuple[str, ...] = ()  # Operands that are used as they are, not converted to arrays.
    indices: tuple[str, ...] = ()
    spreads: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Composite(Rule):
    """Describes a function by a helper that stands for it, which is differentiated like the user's code."""

    body: Callable[..., Any] = print
    keeps_value: bool = False  # The value comes from the original call, and only the derivative from `body`.
    lazy: bool = False  # The original returns an iterator or a view where `body` returns a list.


def rule_name(helper: Ref) -> str:
    """Returns the name under which an embedded helper has its rules."""
    return f"helpers.{helper.name}"


@cache
def parse_signature(parameters: str) -> inspect.Signature:
    """Returns the signature of a function that is defined with this list of parameters."""
    definition = ast.parse(f"def f({parameters}): pass").body[0]
    assert isinstance(definition, ast.FunctionDef)
    return signature_of(definition.args, lambda _, default: ast.literal_eval(default))


def signature_of(arguments: ast.arguments, default_of: Callable[[str, ast.expr], Any]) -> inspect.Signature:
    """Returns the signature of a parsed definition. `default_of` gives the value of each default."""
    parameter = inspect.Parameter
    positional = [*arguments.posonlyargs, *arguments.args]
    defaults: dict[ast.arg, ast.expr | None] = dict(zip(reversed(positional), reversed(arguments.defaults)))
    defaults.update(zip(arguments.kwonlyargs, arguments.kw_defaults))
    groups: list[tuple[Any, list[ast.arg]]] = [
        (parameter.POSITIONAL_ONLY, arguments.posonlyargs),
        (parameter.POSITIONAL_OR_KEYWORD, arguments.args),
        (parameter.VAR_POSITIONAL, [arguments.vararg] if arguments.vararg else []),
        (parameter.KEYWORD_ONLY, arguments.kwonlyargs),
        (parameter.VAR_KEYWORD, [arguments.kwarg] if arguments.kwarg else []),
    ]
    parameters = []
    for kind, group in groups:
        for argument in group:
            node = defaults.get(argument)
            default = default_of(argument.arg, node) if node else parameter.empty
            parameters.append(parameter(argument.arg, kind, default=default))
    return inspect.Signature(parameters)


def step(names: str, shape: Shape = "any", dtype: Dtype = "promote", **options: Any) -> list[Rule]:
    """Returns a rule for each of these functions, which are constant between jumps."""
    return constant(names, shape, dtype, jumps=("*",), **options)


def constant(names: str, shape: Shape = "any", dtype: Dtype = "promote", **options: Any) -> list[Rule]:
    """Returns a rule for each of these functions, whose results have no derivative."""
    parameters = options.pop("parameters", "*args, **keywords")
    return [Constant(name, parameters, shape, dtype, **options) for name in names.split()]


def elementwise(names: str, parameters: str, *partials: str | None, **options: Any) -> list[Rule]:
    """Returns a rule for each name, from one partial derivative for each parameter, in order.

    A partial of None means that there is no rule for that parameter.
    """
    stated = {name: text for name, text in zip(parse_signature(parameters).parameters, partials) if text}
    options.setdefault("dtype", "float")
    return [
        Elementwise(
            name, parameters, "scalar" if _is_scalar_only(name) else "elementwise", partials=stated, **options
        )
        for name in names.split()
    ]


def _is_scalar_only(name: str) -> bool:
    return name.startswith(("math.", "cmath.")) or name in ("builtins.float", "builtins.complex")


def linear(
    names: str, parameters: str, shape: Shape, adjoints: Mapping[str, str], **options: Any
) -> list[Rule]:
    """Returns a rule for each of these functions, which are linear in each operand that `adjoints` names."""
    return [Linear(name, parameters, shape, adjoints=adjoints, **options) for name in names.split()]


def reduction(
    names: str, parameters: str, weights: str, *, selects: bool = False, **options: Any
) -> list[Rule]:
    """Returns rules that reduce the first parameter over `axis`, given the partial for each element.

    In `weights`, `kept` is the result with the reduced axes kept at length one. `selects` is as
    for Elementwise.
    """
    listed = parse_signature(parameters).parameters
    operand = next(iter(listed))
    axis = "axis" if "axis" in listed else "None"
    keepdims = "keepdims" if "keepdims" in listed else "False"
    weights = f"({weights})".replace("kept", f"restore_axes(result, {axis}, {keepdims})")
    product = "scale({1}, {0})" if selects else "scale({0}, {1})"
    tangent = f"np.sum({product.format('seed', weights)}, axis={axis}, keepdims={keepdims})"
    adjoint = product.format(f"restore_axes(seed, {axis}, {keepdims})", weights)
    options.setdefault("dtype", "float")
    return linear(names, parameters, "reduction", {operand: adjoint}, tangents={operand: tangent}, **options)


def composite(names: str, body: Callable[..., Any], **options: Any) -> list[Rule]:
    """Returns a rule for each name, stated by `body`, whose own signature says which calls are accepted."""
    return [Composite(name, "*args, **keywords", body=body, **options) for name in names.split()]
