"""Calls to Python functions: which are read, how arguments bind, and which frame serves them."""

import ast
import inspect
from collections.abc import Callable
from dataclasses import replace

from codelist.analysis.cases import chain, fallback
from codelist.analysis.demand import proven_kinds
from codelist.analysis.frame import Analysis, Frame, Residual, subject_of
from codelist.analysis.opaque import NO_RULE_HELP, carry, is_library, operands_of
from codelist.analysis.rule_calls import has_stars
from codelist.frontend.reader import Lowered
from codelist.frontend.source import Unreadable
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import HELPERS, Attr, Call, Const, Expr, Op, Ref, Var, builtin, fresh, helper, op
from codelist.ir.position import Problem
from codelist.ir.values import Site, Value
from codelist.rules.model import signature_of
from codelist.rules.registry import name_of

MAX_DEPTH = 400  # Calls within calls.
MAX_FRAMES = 20_000
_MAX_PROBE_DEPTH = 2  # Passive calls are read this deep, for the kinds of their results.
_MAX_PROBE_FRAMES = 2_000
_MAX_COPIES = 40  # Beyond this many frames for one function, callers with like arguments share one.
_MAX_EXCURSION = 60  # Frames under one call into a package that is imported inside a function.
_LARGE = 40  # Lines. Callers that pass such a function the same kinds of scalars share one frame.
_MAX_STARRED = 6
_NEVER_READ = (
    "numpy",
    "logging",
    "warnings",
    "inspect",
    "threading",
    "re",
    "os",
    "pathlib",
    "json",
    "abc",
    "enum",
)


def is_varied_call(frame: Frame, stmt: ir.Assign) -> bool:
    return any(frame.value(operand).is_varied for operand in operands_of(stmt.value))


def call_python(frame: Frame, stmt: ir.Assign, call: Call, site: Site) -> Residual:
    assert site.code
    title = (
        site.code.co_qualname
        if site.namespace.startswith("<")
        else f"{site.namespace}.{site.code.co_qualname}"
    )
    library = is_library(site.namespace)
    needed = (
        is_varied_call(frame, stmt) or site.namespace == HELPERS or stmt.target in frame.analysis.must_read
    )
    if not library:
        written_later = frame.unknown(stmt).is_varied
        needed = needed or frame.heap.shared_state_varied or frame.analysis.read_everything or written_later
    worth_a_look = (
        not library
        and frame.probe_depth < _MAX_PROBE_DEPTH
        and len(frame.analysis.frames) < _MAX_PROBE_FRAMES
    )
    if not (needed or worth_a_look) or (library and not _is_readable_library(site.namespace)):
        pure = library and site.namespace.startswith(
            ("numpy", "scipy", "logging", "warnings", "inspect", "abc")
        )
        return carry(
            frame,
            stmt,
            Problem(f"no derivative rule for {_public_name(site, title)}", NO_RULE_HELP),
            pure,
            library,
        )
    if stmt.where in frame.analysis.abandoned:
        way_out = "import that package at the top of the module, or give the function a @codelist.rule"
        return carry(
            frame, stmt, Problem(f"{title} leads too far into an optional package", way_out), pure=True
        )
    if frame.depth >= MAX_DEPTH or len(frame.analysis.frames) >= MAX_FRAMES:
        message = f"calls are nested more than {MAX_DEPTH} deep, or more than {MAX_FRAMES} are in play"
        return carry(
            frame, stmt, Problem(message, "give one of the inner functions a @codelist.rule"), pure=False
        )
    try:
        lowered = frame.analysis.reader.lower(site.code, site.namespace)
    except Unreadable as failure:
        return carry(frame, stmt, failure.problem, pure=False, aliases=False)
    signature = signature_of(lowered.arguments, lambda _, default: default)
    if has_stars(call) and not _fills_varargs(frame, signature, call):
        return expand_stars(frame, stmt, call, signature)
    if not _fits(signature, call):
        return carry(
            frame,
            stmt,
            Problem(f"this call does not fit the parameters of {title}", "correct the call"),
            False,
        )

    bound = frame.spell_out(stmt, lowered.function.result, lambda: _bind(stmt, call, lowered, signature))
    *setup, pending = bound
    if not isinstance(pending, ir.Invoke):
        return [stmt]
    arguments = [frame.value(argument) for argument in pending.arguments]
    if not all(value.kinds for value in arguments):
        return [stmt]
    callee = _frame_for(frame, stmt, lowered, site, arguments)
    callee.probe_depth = (
        frame.probe_depth + 1 if not needed else frame.probe_depth * (site.namespace == HELPERS)
    )
    enter(callee, arguments)
    frame.bind(stmt.target, callee.value(callee.function.result))
    body = (*setup, replace(pending, callee=callee.key))
    return (
        list(body) if stmt.target in frame.analysis.must_read else [ir.Choice(stmt, body, where=stmt.where)]
    )


def _is_readable_library(module: str) -> bool:
    compiled_core = module.startswith(
        ("scipy.special", "scipy.linalg", "scipy.integrate", "scipy.sparse", "scipy.fft")
    )
    return module.partition(".")[0] not in _NEVER_READ and not compiled_core


def _public_name(site: Site, title: str) -> str:
    if not site.subjects or not site.code:
        return title
    parts = site.subjects[0].__module__.split(".")
    return ".".join([*(part for part in parts if not part.startswith("_")), site.code.co_qualname])


def enter(callee: Frame, arguments: list[Value]) -> None:
    """Analyse a frame, unless it is being analysed or was in this round with these arguments."""
    for parameter, value in zip(callee.function.parameters, arguments):
        callee.bind(parameter, value)
    visit = (callee.analysis.round, tuple(map(callee.value, callee.function.parameters)))
    if not callee.running and visit != callee.visit:
        callee.running, callee.visit = True, visit
        callee.residual = callee.run(callee.function.body)
        callee.running = False


def new_frame(
    analysis: Analysis, function: ir.Function, result: int, caller: Frame | None, call: ir.Stmt
) -> Frame:
    frame = Frame(analysis, function, caller, call.where)
    key = (function.result, result)
    if key not in analysis.proven:

        def rule_name(ref: Ref) -> str | None:
            return name_of(subject_of(analysis.reference(ref)))

        analysis.proven[key] = proven_kinds(function, result, rule_name)
    frame.proven = analysis.proven[key]
    return frame


def _frame_for(frame: Frame, stmt: ir.Assign, lowered: Lowered, site: Site, arguments: list[Value]) -> Frame:
    analysis, function = frame.analysis, lowered.function
    result = frame.proven.get(stmt.target, 0) if stmt.target else 0
    key: object = (frame, stmt, function.result)
    if key in analysis.frames_by_key:
        return analysis.frames_by_key[key]
    identity = (site if lowered.takes_itself else None, result)
    ancestors = []
    caller = frame
    while caller.caller:
        ancestors += [caller] if caller.function is function else []
        caller = caller.caller
    for ancestor in ancestors:
        if ancestor.identity == identity or (len(ancestors) > 3 and not ancestor.proven.get(function.result)):
            return analysis.frames_by_key.setdefault(key, ancestor)
    if analysis.copies.get(id(function), 0) >= _MAX_COPIES:
        key = (
            function.result,
            identity,
            tuple((each.kinds, each.is_varied, each.rank) for each in arguments),
        )
    elif lowered.size > _LARGE and not any(each.sites for each in arguments):
        key = (
            function.result,
            identity,
            tuple(replace(each, constant=None) if each.only(kinds.FLOAT) else each for each in arguments),
        )
    if key not in analysis.frames_by_key:
        analysis.copies[id(function)] = analysis.copies.get(id(function), 0) + 1
        callee = analysis.frames_by_key[key] = new_frame(analysis, function, result, frame, stmt)
        callee.identity, callee.module = identity, site.namespace
        _count_excursion(callee, frame, stmt)
    return analysis.frames_by_key[key]


class Wandered(Exception):
    """Analysis has gone too far into an optional package, and must start again without that call."""


def _count_excursion(callee: Frame, caller: Frame, call: ir.Stmt) -> None:
    analysis, package = caller.analysis, callee.module.partition(".")[0]
    if (
        not callee.excursion
        and package in analysis.imported_late
        and package != caller.module.partition(".")[0]
    ):
        callee.excursion = call.where if call.where.line else None
    if callee.excursion:
        analysis.excursions[callee.excursion] += 1
        if analysis.excursions[callee.excursion] > _MAX_EXCURSION:
            analysis.abandoned.add(callee.excursion)
            raise Wandered


def _fits(signature: inspect.Signature, call: Call) -> bool:
    try:
        signature.bind(*call.args, **{name or "": value for name, value in call.keywords})
    except TypeError:
        return False
    return True


def _bind(stmt: ir.Assign, call: Call, lowered: Lowered, signature: inspect.Signature) -> list[ir.Stmt]:
    """Lines that give each parameter its argument, and then the call itself."""
    given = signature.bind(*call.args, **{name or "": value for name, value in call.keywords}).arguments
    lines: list[ir.Stmt] = []

    def held(value: Expr) -> Var:
        lines.append(ir.Assign(target := fresh(), value))
        return target

    arguments = [call.function] if lowered.takes_itself else []
    with_defaults = [name for name, each in signature.parameters.items() if each.default is not each.empty]
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.VAR_POSITIONAL:
            arguments.append(_surplus(given.get(name, ()), held))
        elif parameter.kind is parameter.VAR_KEYWORD:
            arguments.append(
                held(op("dict", *(x for k, v in given.get(name, {}).items() for x in (Const(k), v))))
            )
        elif name in given:
            arguments.append(given[name])
        elif (literal := _literal(parameter.default)) is not None:
            arguments.append(literal)
        elif isinstance(parameter.default, ast.Tuple) and not parameter.default.elts:
            arguments.append(held(op("tuple")))
        elif parameter.kind is parameter.KEYWORD_ONLY:
            arguments.append(held(op("getitem", held(Attr(call.function, "__kwdefaults__")), Const(name))))
        else:
            position = Const(with_defaults.index(name))
            arguments.append(held(op("getitem", held(Attr(call.function, "__defaults__")), position)))
    return [*lines, ir.Invoke(stmt.target, -1, tuple(arguments))]


def _surplus(items: tuple[Expr, ...], held: Callable[[Expr], Var]) -> Var:
    if items and _is_star(items[-1]):
        assert isinstance(items[-1], Op)
        rest = held(builtin("tuple", items[-1].args[0]))
        return held(op("add", held(op("tuple", *items[:-1])), rest)) if items[:-1] else rest
    return held(op("tuple", *items))


def _literal(node: ast.expr) -> Const | None:
    match node:
        case ast.Constant(value):
            return Const(value)
        case ast.UnaryOp(ast.USub(), ast.Constant(int(number) | float(number))):
            return Const(-number)
    return None


def _is_star(argument: Expr) -> bool:
    return isinstance(argument, Op) and argument.name == "star"


def _known_lengths(value: Value) -> list[int] | None:
    lengths = {None if site.written or site.escaped else site.length for site in value.sites}
    known = sorted(length for length in lengths if length is not None)
    return known if value.only(kinds.SEQUENCE | kinds.NOTHING) and len(known) == len(lengths) else None


def _fills_varargs(frame: Frame, signature: inspect.Signature, call: Call) -> bool:
    """A last `*items` of unknown length that can become the callee's `*args` as it is."""
    parameter_kinds = [parameter.kind for parameter in signature.parameters.values()]
    stars = [position for position, argument in enumerate(call.args) if _is_star(argument)]
    if inspect.Parameter.VAR_POSITIONAL not in parameter_kinds or any(
        name is None for name, _ in call.keywords
    ):
        return False
    in_place = stars == [len(call.args) - 1] and stars[0] >= parameter_kinds.index(
        inspect.Parameter.VAR_POSITIONAL
    )
    return in_place and _known_lengths(frame.value(call.args[-1])) is None


def expand_stars(frame: Frame, stmt: ir.Assign, call: Call, signature: inspect.Signature | None) -> Residual:
    """Replace one `*` or `**` by plain arguments, with a branch for each length that it may have."""
    for position, (name, mapping) in enumerate(call.keywords):
        if name is None:
            return _expand_keywords(frame, stmt, call, position, mapping, signature)
    position = next(k for k, argument in enumerate(call.args) if _is_star(argument))
    source = operands_of(call.args[position])[0]

    def with_items(items: list[Expr]) -> Call:
        return replace(call, args=(*call.args[:position], *items, *call.args[position + 1 :]))

    known = _known_lengths(frame.value(source))
    if known is None and not is_varied_call(frame, stmt):
        return carry(
            frame, stmt, Problem("the arguments of this call are not known", "write them out"), pure=False
        )
    lengths = known or [
        count
        for count in range(_MAX_STARRED + 1 + (len(signature.parameters) if signature else 0))
        if signature is None or _fits(signature, with_items([source] * count))
    ]

    def spelled_out() -> list[ir.Stmt]:
        items = fresh()

        def arm(count: int) -> list[ir.Stmt]:
            loads = [ir.Assign(fresh(), op("getitem", items, Const(k))) for k in range(count)]
            return [
                *loads,
                ir.Assign(stmt.target, with_items([load.target for load in loads if load.target])),
            ]

        start = ir.Assign(items, source if known else helper("indexable", source))
        if known and len(known) == 1:
            return [start, *arm(known[0])]
        arms = [(op("eq", builtin("len", items), Const(count)), arm(count)) for count in lengths]
        last = ir.Assign(stmt.target, with_items([op("star", items)]))
        return [start, *chain(frame, arms, [fallback(last)])]

    return frame.choice(stmt, (known is None, *lengths), spelled_out)


def _expand_keywords(
    frame: Frame,
    stmt: ir.Assign,
    call: Call,
    position: int,
    mapping: Expr,
    signature: inspect.Signature | None,
) -> Residual:
    value = frame.value(mapping)
    options: list[tuple[str, ...]] = []
    for site in value.sorted_sites():
        keys = [
            *(frame.heap.keys_of(site) if site.subjects and site.kinds == kinds.DICT else ()),
            *site.fields,
        ]
        options.append(tuple(key for key in dict.fromkeys(keys) if isinstance(key, str)))
    certain = value.only(kinds.DICT) and not any(
        s.written or s.escaped or s.rest or s.path for s in value.sites
    )
    if not certain:
        # Guesses, each checked when it runs: nothing, or the keys of the dicts that this one was made from.
        sources = {origin for site in value.sites for origin in frame.analysis.origins.get(site, ())}
        dicts = sorted((site for site in sources if site.kinds == kinds.DICT), key=lambda site: site.serial)
        options += [(), *(tuple(key for key in site.fields if isinstance(key, str)) for site in dicts)]
    options = list(dict.fromkeys(options))

    def arm(keys: tuple[str, ...]) -> list[ir.Stmt]:
        loads = {key: ir.Assign(fresh(), op("getitem", mapping, Const(key))) for key in keys}
        named = tuple((key, load.target) for key, load in loads.items() if load.target)
        keywords = (*call.keywords[:position], *named, *call.keywords[position + 1 :])
        return [*loads.values(), ir.Assign(stmt.target, replace(call, keywords=keywords))]

    def spelled_out() -> list[ir.Stmt]:
        if certain and len(options) == 1:
            return arm(options[0])
        arms = [(helper("has_keys", mapping, *map(Const, keys)), arm(keys)) for keys in options]
        return chain(frame, arms, [fallback(stmt)])

    return frame.choice(stmt, (certain, *options), spelled_out)
