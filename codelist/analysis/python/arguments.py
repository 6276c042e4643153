"""Binds the arguments of a call to parameters, `*` and `**` included."""

import ast
import inspect
from dataclasses import replace
from typing import Any

from codelist.analysis.core.cases import chain, fallback
from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.unread.carrying import carry, operands_of
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    NONE,
    Attr,
    Call,
    Const,
    Expr,
    Var,
    builtin,
    fresh,
    is_star,
    method,
    op,
)
from codelist.ir.position import Problem
from codelist.ir.values import Site, Value

_MAX_STARRED = 6  # Lengths tried for `*items` where nothing says how long it is.


def is_varied_call(frame: Frame, stmt: ir.Assign) -> bool:
    return any(frame.value(operand).is_varied for operand in operands_of(stmt.value))


def _mappings(call: Call) -> list[Expr]:
    return [value for name, value in call.keywords if name is None]


def fits(signature: inspect.Signature, call: Call) -> bool:
    """Says whether a call's arguments fit a signature."""
    try:
        given = _given(signature, call)
    except TypeError:
        return False
    beyond_a_mapping = (each for each in signature.parameters.values() if each.kind is each.POSITIONAL_ONLY)
    return all(each.name in given or each.default is not each.empty for each in beyond_a_mapping)


def _given(signature: inspect.Signature, call: Call) -> dict[str, Any]:
    bind = signature.bind_partial if _mappings(call) else signature.bind
    return dict(bind(*call.args, **{name: value for name, value in call.keywords if name}).arguments)


def can_bind_at_once(frame: Frame, signature: inspect.Signature, call: Call) -> bool:
    """Says whether a call can be bound as it stands.

    If not, a `*` or `**` is spelled out first, which gives each argument its own kind.
    """
    if any(_exact_keys(frame.value(mapping)) is not None for mapping in _mappings(call)):
        return False
    stars = [position for position, argument in enumerate(call.args) if is_star(argument)]
    named = _before_surplus(signature)
    if not stars or named is None:
        return not stars
    is_surplus = stars[0] >= named
    return stars == [len(call.args) - 1] and is_surplus and _known_lengths(frame.value(call.args[-1])) is None


def default_in_force(site: Site, name: str, written: ast.expr) -> ast.expr:
    """Returns a parameter's default as a literal, unless `__defaults__` has been assigned since.

    Any other default is read from the function when the code runs.
    """
    if not site.subjects or not isinstance(written, ast.Constant | ast.UnaryOp | ast.Tuple):
        return written
    try:
        literal = ast.literal_eval(written)
    except ValueError:
        return written
    for function in site.subjects:
        positional = function.__code__.co_varnames[: function.__code__.co_argcount]
        defaults = dict(zip(reversed(positional), reversed(function.__defaults__ or ())))
        current = (defaults | (function.__kwdefaults__ or {})).get(name)
        if type(current) is not type(literal) or repr(current) != repr(literal):
            return ast.Name(name)
    return written


class Binder:
    """Writes the lines that give each parameter of a Python function its argument."""

    def __init__(self, call: Call, signature: inspect.Signature) -> None:
        self.call, self.signature = call, signature
        self.given = _given(signature, call)
        self.lines: list[ir.Stmt] = []
        self.mapping = self._merged(_mappings(call))
        by_keyword = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
        self.named = [name for name, each in signature.parameters.items() if each.kind in by_keyword]

    def _held(self, value: Expr) -> Var:
        self.lines.append(ir.Assign(target := fresh(), value))
        return target

    def _merged(self, mappings: list[Expr]) -> Expr | None:
        if len(mappings) < 2:
            return next(iter(mappings), None)
        merged = self._held(op("dict"))
        self.lines += [ir.Assign(None, method(merged, "update", each)) for each in mappings]
        return merged

    def arguments(self) -> list[Expr]:
        if self.mapping:
            takes_any = any(each.kind is each.VAR_KEYWORD for each in self.signature.parameters.values())
            listed = [name for name in self.named if (name in self.given) == takes_any]
            check = helpers.require_keys_apart_from if takes_any else helpers.require_keys_among
            self.lines.append(ir.Assign(None, check(self.mapping, Const(tuple(listed)))))
        return [self._argument(parameter) for parameter in self.signature.parameters.values()]

    def _argument(self, parameter: inspect.Parameter) -> Expr:
        given = self.given.get(parameter.name)
        if parameter.kind is parameter.VAR_POSITIONAL:
            return self._surplus(given or ())
        if parameter.kind is parameter.VAR_KEYWORD:
            return self._other_keywords(given or {})
        if given is not None:
            assert isinstance(given, Expr)
            return given
        if not self.mapping or parameter.name not in self.named:
            return self._default(parameter)
        key, target = Const(parameter.name), fresh()
        load = ir.Assign(target, op("getitem", self.mapping, key))
        if parameter.default is parameter.empty:
            self.lines.append(load)
            return target
        is_present, outer, self.lines = self._held(op("in", key, self.mapping)), self.lines, []
        default = self._default(parameter)
        otherwise, self.lines = (*self.lines, ir.Assign(target, default)), outer
        self.lines.append(ir.If(is_present, (load,), otherwise))
        return target

    def _surplus(self, items: tuple[Expr, ...]) -> Var:
        if not items or not is_star(items[-1]):
            return self._held(op("tuple", *items))
        rest = self._held(builtin("tuple", operands_of(items[-1])[0]))
        return self._held(op("add", self._held(op("tuple", *items[:-1])), rest)) if items[:-1] else rest

    def _other_keywords(self, written_out: dict[str, Expr]) -> Var:
        entries = self._held(
            op("dict", *(part for name, value in written_out.items() for part in (Const(name), value)))
        )
        if self.mapping:
            self.lines.append(
                ir.Assign(None, helpers.add_other_keys(entries, self.mapping, Const(tuple(self.named))))
            )
        return entries

    def _default(self, parameter: inspect.Parameter) -> Expr:
        match parameter.default:
            case ast.Constant(value):
                return Const(value)
            case ast.UnaryOp(ast.USub(), ast.Constant(int(number) | float(number))):
                return Const(-number)
            case ast.Tuple([]):
                return self._held(op("tuple"))
        if parameter.kind is parameter.KEYWORD_ONLY:
            table, key = "__kwdefaults__", Const(parameter.name)
        else:
            listed = self.signature.parameters.values()
            positional = [each for each in listed if each.kind <= each.POSITIONAL_OR_KEYWORD]
            table, key = "__defaults__", Const(positional.index(parameter) - len(positional))
        return self._held(op("getitem", self._held(Attr(self.call.function, table)), key))


def _known_lengths(value: Value) -> list[int] | None:
    lengths = {None if site.written or site.escaped else site.length for site in value.sites}
    known = sorted(length for length in lengths if length is not None)
    return known if value.only(kinds.SEQUENCE | kinds.NOTHING) and len(known) == len(lengths) else None


def _exact_keys(value: Value) -> tuple[str, ...] | None:
    """Returns the keys of a dict that is made in one piece and never changed."""
    if not value.only(kinds.DICT) or any(
        site.written or site.escaped or site.rest or site.path for site in value.sites
    ):
        return None
    options = {tuple(map(str, site.fields)) for site in value.sites}
    return options.pop() if len(options) == 1 else None


def expand_stars(frame: Frame, stmt: ir.Assign, call: Call, signature: inspect.Signature | None) -> Residual:
    """Replaces one `*` or `**` by plain arguments, with a branch for each form that it may take."""
    has_star = any(map(is_star, call.args))
    for position, (name, mapping) in enumerate(call.keywords):
        if name is None and (_exact_keys(frame.value(mapping)) is not None or not has_star):
            return _expand_keywords(frame, stmt, call, position)
    position = next(k for k, argument in enumerate(call.args) if is_star(argument))
    source = operands_of(call.args[position])[0]

    def with_items(items: list[Expr]) -> Call:
        return replace(call, args=(*call.args[:position], *items, *call.args[position + 1 :]))

    known = _known_lengths(frame.value(source))
    if known is None and not is_varied_call(frame, stmt):
        return carry(
            frame, stmt, Problem("the arguments of this call are not known", "write them out"), pure=False
        )
    named = _before_surplus(signature) if known is None else None
    if named is not None and position + 1 < len(call.args):
        return frame.choice(stmt, "one star", lambda: _with_one_star(stmt, call, position))
    # With `*args`, only the items that fill named parameters are taken out.
    enough = None if named is None else max(named - position, 0)
    most = max(_MAX_STARRED, len(signature.parameters) if signature else 0)
    possible = range(most + 1 if enough is None else enough)
    lengths = known or [
        count for count in possible if not signature or fits(signature, with_items([source] * count))
    ]

    def spelled_out() -> list[ir.Stmt]:
        items = fresh()

        def arm(count: int, *, has_more: bool = False) -> list[ir.Stmt]:
            parts = [fresh() for _ in range(count)]
            loads = [ir.Assign(part, op("getitem", items, Const(k))) for k, part in enumerate(parts)]
            if not has_more:
                return [*loads, ir.Assign(stmt.target, with_items([*parts]))]
            loads.append(
                ir.Assign(more := fresh(), op("getitem", items, op("slice", Const(count), NONE, NONE)))
            )
            return [*loads, ir.Assign(stmt.target, with_items([*parts, op("star", more)]))]

        start = ir.Assign(items, source if known else helpers.indexable(source))
        # A global tuple may have grown since a module was stored.
        is_global = any(site.path and site.path[0][0] == "module" for site in frame.value(source).sites)
        if known and len(known) == 1 and not is_global:
            return [start, *arm(known[0])]
        arms = [(op("eq", builtin("len", items), Const(count)), arm(count)) for count in lengths]
        if enough is not None:
            arms.append((op("ge", builtin("len", items), Const(enough)), arm(enough, has_more=True)))
        return [
            start,
            *chain(frame, arms, [fallback(ir.Assign(stmt.target, with_items([op("star", items)])))]),
        ]

    return frame.choice(stmt, (known is None, *lengths), spelled_out)


def _before_surplus(signature: inspect.Signature | None) -> int | None:
    """Returns how many parameters stand before `*args`, if there is one."""
    listed = signature.parameters.values() if signature else ()
    return next((k for k, each in enumerate(listed) if each.kind is each.VAR_POSITIONAL), None)


def _with_one_star(stmt: ir.Assign, call: Call, position: int) -> list[ir.Stmt]:
    """Spells a call with its arguments from `position` on gathered in one list."""
    lines: list[ir.Stmt] = [ir.Assign(items := fresh(), op("list"))]
    for argument in call.args[position:]:
        name = "extend" if is_star(argument) else "append"
        lines.append(ir.Assign(None, method(items, name, operands_of(argument)[0])))
    gathered = replace(call, args=(*call.args[:position], op("star", items)))
    return [*lines, ir.Assign(stmt.target, gathered)]


def _expand_keywords(frame: Frame, stmt: ir.Assign, call: Call, position: int) -> Residual:
    mapping = call.keywords[position][1]
    value = frame.value(mapping)
    exact = _exact_keys(value)
    # Guesses are checked when they run: the keys that the dict was seen with, or none.
    guesses = list(dict.fromkeys([*(_seen_keys(frame, site) for site in value.sorted_sites()), ()]))

    def arm(keys: tuple[str, ...]) -> list[ir.Stmt]:
        parts = {key: fresh() for key in keys}
        loads = [ir.Assign(part, op("getitem", mapping, Const(key))) for key, part in parts.items()]
        keywords = (*call.keywords[:position], *parts.items(), *call.keywords[position + 1 :])
        return [*loads, ir.Assign(stmt.target, replace(call, keywords=keywords))]

    def spelled_out() -> list[ir.Stmt]:
        if exact is not None:
            return arm(exact)
        arms = [(helpers.has_keys(mapping, *map(Const, keys)), arm(keys)) for keys in guesses]
        return chain(frame, arms, [fallback(stmt)])

    return frame.choice(stmt, (exact, *guesses), spelled_out)


def _seen_keys(frame: Frame, site: Site) -> tuple[str, ...]:
    outside = frame.heap.keys_of(site) if site.subjects and site.kinds == kinds.DICT else []
    return tuple(key for key in dict.fromkeys([*outside, *site.fields]) if isinstance(key, str))
