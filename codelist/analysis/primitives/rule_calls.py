"""Matches a call to a derivative rule."""

import inspect
from collections.abc import Mapping
from dataclasses import replace

from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.losses import unsupported
from codelist.analysis.primitives.out_arguments import through_out
from codelist.analysis.primitives.result_kinds import result_of
from codelist.analysis.unread.carrying import NO_RULE_HELP, UnreadCode, carry
from codelist.analysis.unread.special_methods import stores_in_passing
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import HELPERS, Call, Const, Expr, Ref, fresh, is_star
from codelist.ir.position import Problem, or_mark_constant
from codelist.ir.values import Value
from codelist.rules.model import Composite, Constant, Elementwise, Linear, Rule

_SHAPES_FOR_ANY_OPERANDS = ("any", "scalar", "text", "range", "slice", "indices")
_ONLY_ASK_THE_CLASS = ("builtins.isinstance", "builtins.type", "builtins.id", "builtins.callable")
_KEYWORD_HELP = "leave it out, or write the step with functions that have rules"


def has_stars(call: Call) -> bool:
    return any(map(is_star, call.args)) or any(name is None for name, _ in call.keywords)


def bind_arguments(signature: inspect.Signature, call: Call) -> dict[str, Expr] | None:
    """Returns each parameter's argument, or None if the call does not fit.

    Surplus ones get names of their own.
    """
    try:
        bound = signature.bind(*call.args, **{name or "": value for name, value in call.keywords})
    except TypeError:
        return None
    bound.apply_defaults()
    given = {id(value) for value in (*call.args, *(value for _, value in call.keywords))}
    arguments: dict[str, Expr] = {}
    for name, value in bound.arguments.items():
        kind = signature.parameters[name].kind
        if kind is inspect.Parameter.VAR_POSITIONAL:
            arguments.update({f"{name}{position}": each for position, each in enumerate(value)})
        elif kind is inspect.Parameter.VAR_KEYWORD:
            arguments.update(value)
        else:
            arguments[name] = value if id(value) in given else Const(value)
    return arguments


def apply_rules(frame: Frame, stmt: ir.Assign, rules: list[Rule], call: Call, title: str) -> Residual:
    """Applies the first of the rules that fits, or else leaves the call unread.

    `call` holds the arguments as the rules see them, with a method's receiver first.
    """
    # A rule that takes any keyword, as `dict.update` does, gives `out` no meaning of its own.
    if not any(map(_passes_keywords_on, rules)) and (with_out := through_out(frame, stmt, title)):
        return with_out
    for rule in rules:
        if isinstance(rule, Composite):
            arguments = bind_arguments(_signature_of_body(rule), _without_stars(call))
        else:
            arguments = (
                None
                if has_stars(call) and not isinstance(rule, Constant)
                else bind_arguments(rule.signature, call)
            )
        if arguments is not None:
            values = {name: frame.value(argument) for name, argument in arguments.items()}
            if rule.when is None or rule.when(values):
                return _apply(frame, stmt, rule, call, arguments, values, title)
    return carry(frame, stmt, _mismatch(rules, call, title), pure=not changes_argument(title))


def _passes_keywords_on(rule: Rule) -> bool:
    return isinstance(rule, Composite) and bool(rule.body.__code__.co_flags & inspect.CO_VARKEYWORDS)


def changes_argument(title: str) -> bool:
    """Says whether the NumPy function or method of this name works in place."""
    last = title.rpartition(".")[2].strip("'")
    in_place = (
        "copyto",
        "put",
        "putmask",
        "place",
        "put_along_axis",
        "fill_diagonal",
        "at",
        "shuffle",
        "fill",
    )
    return last in in_place or (title.startswith("ndarray.") and last in ("sort", "partition", "resize"))


def _signature_of_body(rule: Composite) -> inspect.Signature:
    return inspect.signature(rule.body)


def _without_stars(call: Call) -> Call:
    return replace(call, keywords=tuple((name, value) for name, value in call.keywords if name))


def _mismatch(rules: list[Rule], call: Call, title: str) -> Problem:
    signatures = [
        _signature_of_body(rule) if isinstance(rule, Composite) else rule.signature for rule in rules
    ]
    for name, _ in call.keywords:
        if name and signatures and not any(name in signature.parameters for signature in signatures):
            return Problem(f"the derivative rule for {title} does not handle '{name}='", _KEYWORD_HELP)
    if rules:
        return Problem(f"no derivative rule for {title} with these arguments", NO_RULE_HELP)
    return Problem(f"no derivative rule for {title}", NO_RULE_HELP)


def _constant_result(
    frame: Frame, stmt: ir.Assign, rule: Rule, call: Call, values: Mapping[str, Value]
) -> Value:
    """Returns the result of a rule without a derivative.

    What stands behind a star is not an operand, so its kind says nothing of the result's.
    """
    if not has_stars(call) or rule.shape in _SHAPES_FOR_ANY_OPERANDS:
        return result_of(frame, stmt, rule, values, varied=False)
    return (
        result_of(frame, stmt, rule, {}, varied=False) if rule.shape == "dimensions" else frame.unknown(stmt)
    )


def _sharing_integers(frame: Frame, result: Value, values: Mapping[str, Value]) -> Value:
    """Returns the result, which may be or may hold a view of an array of integers among the arguments."""
    integers = [value for value in values.values() if value.dtype & (kinds.INT | kinds.BOOL)]
    shared = frozenset(
        site for value in integers for site in value.sites if site.kinds & kinds.ARRAY and not site.varied
    )
    if not result.only(kinds.TUPLE):
        return replace(result, sites=result.sites | shared)
    for site in result.sites:
        frame.heap.store(site, None, replace(frame.heap.load(site, None), sites=shared))
    return result


def _apply(
    frame: Frame,
    stmt: ir.Assign,
    rule: Rule,
    call: Call,
    arguments: dict[str, Expr],
    values: Mapping[str, Value],
    title: str,
) -> Residual:
    is_varied = any(value.is_varied for value in values.values())
    if is_varied:
        frame.analysis.rules_used.add(rule)
    if isinstance(rule, Composite) and (is_varied or rule.shape == "any"):
        if not is_varied and _is_inside(frame, rule):  # The body calls the function itself for its value.
            return carry(frame, stmt, Problem(""), pure=True, aliases=False)
        return frame.choice(stmt, rule, lambda: _spell_composite(frame, stmt, rule, call))
    if not isinstance(rule, Elementwise | Linear):
        result = _constant_result(frame, stmt, rule, call, values)
        if isinstance(rule, Constant) and not rule.fresh and result.sites:
            result = _sharing_integers(frame, result, values)
        if rule.name == "numpy.errstate":
            frame.analysis.findings(UnreadCode).plain_managers.update(result.sites)
        frame.bind(stmt.target, frame.narrow(stmt.target, result))
        runs_users_code = is_varied and not rule.helper and rule.name not in _ONLY_ASK_THE_CLASS
        return [*stores_in_passing(frame, stmt, [*values.values()]), stmt] if runs_users_code else [stmt]

    operands = rule.partials if isinstance(rule, Elementwise) else rule.adjoints
    for name, value in values.items():
        if name in operands and value.holds_printed:
            message = "a number is read back from text that was made from a differentiated value"
            return [unsupported(frame, stmt, message, or_mark_constant("use the value itself"))]
        if (
            value.is_varied
            and name not in operands
            and name not in rule.indices
            and not _is_setting(rule, name)
        ):
            return [
                unsupported(frame, stmt, f"{title} has no derivative with respect to '{name}'", NO_RULE_HELP)
            ]
    varied = any(values[name].is_varied for name in operands)
    result = result_of(frame, stmt, rule, values, varied=varied)
    if isinstance(rule, Linear) and rule.view and result.may_be(kinds.ARRAY):
        for site in result.sites if rule.read_only else ():
            frame.heap.mark(site, "read_only")
        source = values[next(iter(operands))]
        shared = frozenset(site for site in source.sites if site.kinds & kinds.ARRAY)
        result = replace(result, sites=result.sites | shared)
    frame.bind(stmt.target, frame.narrow(stmt.target, result))
    return [ir.Primitive(stmt, rule, tuple(arguments.items()), where=stmt.where) if varied else stmt]


def _is_inside(frame: Frame, rule: Composite) -> bool:
    """Says whether the frame is, or lies under, the body of this rule."""
    return any(each.module == HELPERS and each.function.name == rule.body.__name__ for each in frame.chain())


_SETTINGS = frozenset(
    "axis axes axis1 axis2 keepdims shape newshape order dtype copy ndmin subok offset".split()
)


def _is_setting(rule: Rule, name: str) -> bool:
    """Says whether a parameter is a whole number or a flag.

    These have no derivative, even when they arrive inside a differentiated argument.
    """
    return name in _SETTINGS or (isinstance(rule, Linear) and name.rstrip("0123456789") in rule.indices)


def _spell_composite(frame: Frame, stmt: ir.Assign, rule: Composite, call: Call) -> list[ir.Stmt]:
    outcome = fresh()
    lines: list[ir.Stmt] = [ir.Assign(outcome, replace(call, function=Ref(HELPERS, rule.body.__name__)))]
    if rule.lazy:
        lazily = frame.narrowed(outcome, lambda value: value.join(Value(kinds.LAZY)))
        return [*lines, lazily, ir.Assign(stmt.target, lazily.target or outcome)]
    if not rule.keeps_value:
        return [*lines, ir.Assign(stmt.target, outcome)]
    value = fresh()
    frame.rewrites.same_kind[value] = outcome
    return [
        *lines,
        ir.Assign(value, stmt.value),
        ir.Assign(stmt.target, helpers.with_derivative(value, outcome)),
    ]
