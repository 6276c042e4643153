"""`for` loops. One over differentiated items reaches them by index, so that it can be run backwards."""

from dataclasses import replace

from codelist.analysis.frame import Frame, Residual
from codelist.analysis.items import elements, is_indexable
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Call, Const, Expr, Ref, Var, builtin, fresh, helper, op
from codelist.ir.values import Value

_INDEX = Value(kinds.INT, origins=kinds.PYTHON)


def _combinator(expr: Expr) -> str:
    """ "range", "zip", "enumerate" or "reversed", or "" for a plain iterable."""
    return expr.function.name if isinstance(expr, Call) and isinstance(expr.function, Ref) else ""


def _sources(expr: Expr) -> tuple[Expr, ...]:
    assert isinstance(expr, Call)
    return expr.args if _combinator(expr) == "zip" else expr.args[:1]


def _leaves(expr: Expr) -> list[Expr]:
    if _combinator(expr) in ("", "range"):
        return [expr]
    return [leaf for source in _sources(expr) for leaf in _leaves(source)]


def for_loop(frame: Frame, loop: ir.For) -> Residual:
    leaves = [leaf for leaf in _leaves(loop.iterable) if not _combinator(leaf)]
    values = [frame.value(leaf) for leaf in leaves]
    if loop.target in frame.counters or not any(value.is_varied for value in values):
        item = _item(frame, loop, loop.iterable)
        frame.bind(loop.target, item)
        return [replace(loop, body=frame.run(loop.body) if item.kinds else (unreachable(frame, loop),))]
    varied = tuple(leaf for leaf, value in zip(leaves, values) if value.is_varied)
    growing = any(site.written and site.kinds & kinds.LIST for value in values for site in value.sites)
    counted = all(map(is_indexable, values)) and not growing and _has_plain_length(loop.iterable)
    return list(frame.spell_out(loop, (varied, counted), lambda: _by_index(frame, loop, varied, counted)))


def unreachable(frame: Frame, stmt: ir.Stmt) -> ir.Stmt:
    """Stands for code that needs an item of an empty container, or the result of a call that raises."""
    problem = frame.problem(stmt, "this line was thought to be unreachable", "regenerate the derivative")
    return ir.Refuse(replace(problem, unexpected=True), where=stmt.where)


def _item(frame: Frame, key: object, iterable: Expr) -> Value:
    match _combinator(iterable):
        case "":
            value = frame.value(iterable)
            return (
                frame.unknown((key, iterable)) if value.is_varied else elements(frame, (key, iterable), value)
            )
        case "range":
            return _INDEX
        case "reversed":
            return _item(frame, key, _sources(iterable)[0])
    parts = [_item(frame, key, source) for source in _sources(iterable)]
    if not all(part.kinds for part in parts):
        return kinds.UNREACHED
    return frame.display(
        (key, iterable), kinds.TUPLE, [_INDEX, *parts] if _combinator(iterable) == "enumerate" else parts
    )


def _has_plain_length(expr: Expr) -> bool:
    if _combinator(expr) in ("", "range"):
        return True
    assert isinstance(expr, Call)
    is_plain = not expr.keywords and (len(expr.args) == 1 or (_combinator(expr) == "zip" and bool(expr.args)))
    return is_plain and all(map(_has_plain_length, expr.args))


def _by_index(frame: Frame, loop: ir.For, varied: tuple[Expr, ...], counted: bool) -> list[ir.Stmt]:
    before: list[ir.Stmt] = []
    start: list[ir.Stmt] = []
    position = fresh("index")
    lengths: list[Expr] = []

    def held(block: list[ir.Stmt], value: Expr, target: Var | None = None) -> Var:
        block.append(ir.Assign(target := target or fresh(), value))
        return target

    def prepare(expr: Expr) -> Expr:
        """Each iterable goes into a variable that the body cannot rebind."""
        if _combinator(expr) not in ("", "range"):
            assert isinstance(expr, Call)
            sources = tuple(map(prepare, _sources(expr)))
            return replace(expr, args=sources + expr.args[len(sources) :])
        items = fresh()
        if expr in varied:
            before.append(ir.Choice(ir.Assign(items, expr), (ir.Assign(items, helper("indexable", expr)),)))
            indexed.add(items)
        else:
            held(before, expr, items)
        lengths.append(builtin("len", items))
        return items

    def item(expr: Expr, raw: Expr, at: Expr, target: Var | None = None) -> Var:
        """`raw` is what Python's own iteration gave, without derivatives."""
        name = _combinator(expr)
        if not name:
            load, target = op("getitem", expr, at), target or fresh()
            if counted or expr not in indexed:
                return held(start, load if counted else raw, target)
            start.append(ir.Choice(ir.Assign(target, raw), (ir.Assign(target, load),)))
            return target
        sources = _sources(expr)
        if name == "reversed":
            size = (
                held(before, builtin("len", _leaves(sources[0])[0]))
                if counted or indexed & set(_leaves(expr))
                else at
            )
            last = held(before, op("sub", size, Const(1))) if size is not at else at
            return item(sources[0], raw, held(start, op("sub", last, at)), target)

        def part(k: int) -> Expr:
            return raw if counted else held(start, op("getitem", raw, Const(k)))

        if name == "enumerate":
            return held(start, op("tuple", at if counted else part(0), item(sources[0], part(1), at)), target)
        return held(start, op("tuple", *(item(each, part(k), at) for k, each in enumerate(sources))), target)

    indexed: set[Expr] = set()
    iterable = prepare(loop.iterable)
    if counted:
        sizes = [held(before, length) for length in lengths]
        shortest = sizes[0] if len(sizes) == 1 else frame.looked_up(builtin("min", *sizes), _INDEX)
        if isinstance(shortest, ir.Assign):
            before.append(shortest)
        counter, source = (
            position,
            builtin("range", shortest if isinstance(shortest, Var) else shortest.target or position),
        )
        item(iterable, position, position, loop.target)
    else:
        counter, source = fresh(), builtin("enumerate", iterable)
        held(start, op("getitem", counter, Const(0)), position)
        item(iterable, held(start, op("getitem", counter, Const(1))), position, loop.target)
    frame.counters.add(counter)
    return [*before, ir.For(counter, source, (*start, *loop.body), loop.stop)]
