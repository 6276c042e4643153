"""Analyses `for` loops. One over differentiated items reaches them by index, so that it can run backwards.

for item in items:      ->      for index in range(len(items)):
    ...                             item = items[index]
                                    ...
"""

from dataclasses import replace
from types import GeneratorType

from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.python.items import elements, is_indexable
from codelist.analysis.python.iterators import changing_view
from codelist.analysis.unread.carrying import UnreadCode
from codelist.analysis.unread.libraries import is_users_object
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Const, Expr, Ref, Var, builtin, fresh, op
from codelist.ir.values import Site, Value

_INDEX = Value(kinds.INT, origins=kinds.PYTHON)


def _combinator(expr: Expr) -> str:
    """Returns "range", "zip", "enumerate" or "reversed", or "" for a plain iterable."""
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
    if loop.target in frame.rewrites.counters or not any(value.is_varied for value in values):
        item = _item(frame, loop, loop.iterable)
        frame.bind(loop.target, item)
        if not item.kinds:
            return [replace(loop, body=(unreachable(frame, loop),))]
        effects = _effects_of_advancing(frame, loop, values)
        return [replace(loop, body=(*effects, *frame.run(loop.body))), *effects]
    varied = tuple(leaf for leaf, value in zip(leaves, values) if value.is_varied)
    growing = any(site.written and site.kinds & kinds.LIST for value in values for site in value.sites)
    counted = all(map(is_indexable, values)) and not growing and _has_plain_length(loop.iterable)
    views: dict[Expr, tuple[str, Var]] = {
        leaf: view for leaf in varied if (view := changing_view(frame, leaf))
    }
    variant = (varied, counted, *views)
    return list(
        frame.spell_out(loop, variant, lambda: _ByIndex(frame, varied, views, counted=counted).lines(loop))
    )


def _effects_of_advancing(frame: Frame, loop: ir.For, iterables: list[Value]) -> Residual:
    """Returns what taking the next item may change.

    A generator, or an iterator of the user's, runs unread code before each pass and after the last.
    """
    sites = [site for value in iterables for site in value.sorted_sites()]
    objects = [site for site in sites if site.kinds == kinds.OBJECT and _runs_when_iterated(site)]
    if not objects and frame.analysis.findings(UnreadCode).generators.isdisjoint(sites):
        return []
    changed = {site for site in kinds.reachable(objects) if site.kinds in (kinds.ARRAY, kinds.LIST)}
    return [ir.Touch(frozenset(changed), anything_outside=True, where=loop.where)]


def _runs_when_iterated(site: Site) -> bool:
    return site.cls is GeneratorType or is_users_object(site)


def unreachable(frame: Frame, stmt: ir.Stmt) -> ir.Stmt:
    """Returns a refusal for code that needs an empty container's item, or the result of a failing call."""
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


class _ByIndex:
    """Rewrites one loop.

    A counted loop runs over a range. Any other keeps Python's own iteration, which decides when to stop and
    supplies the passive items, and loads the differentiated ones again by position. A view of something
    that may change meanwhile is read key by key.
    """

    def __init__(
        self, frame: Frame, varied: tuple[Expr, ...], views: dict[Expr, tuple[str, Var]], *, counted: bool
    ) -> None:
        self.frame, self.varied, self.counted, self.views = frame, varied, counted, views
        self.keyed: dict[Expr, tuple[str, Var]] = {}  # The view that each list of keys stands for.
        self.before: list[ir.Stmt] = []  # Ahead of the loop.
        self.start: list[ir.Stmt] = []  # At the start of each iteration.
        self.indexed: set[Expr] = set()

    def lines(self, loop: ir.For) -> list[ir.Stmt]:
        iterable, position = self._pinned(loop.iterable), fresh("index")
        if self.counted:
            counter, source = position, builtin("range", self._shortest(_leaves(iterable)))
            self._item(iterable, position, position, loop.target)
        else:
            counter, source = fresh(), builtin("enumerate", iterable)
            _hold(self.start, op("getitem", counter, Const(0)), position)
            self._item(iterable, _hold(self.start, op("getitem", counter, Const(1))), position, loop.target)
        self.frame.rewrites.counters.add(counter)
        return [*self.before, ir.For(counter, source, (*self.start, *loop.body), loop.stop, loop.mark)]

    def _pinned(self, expr: Expr) -> Expr:
        """Returns the iterable, with each leaf in a variable that the body cannot rebind."""
        if isinstance(expr, Call) and _combinator(expr) != "range":
            sources = tuple(map(self._pinned, _sources(expr)))
            return replace(expr, args=sources + expr.args[len(sources) :])
        if expr not in self.varied:
            return _hold(self.before, expr)
        if expr in self.views:
            return self._keys(*self.views[expr])
        self.indexed.add(items := fresh())
        self.before.append(ir.Choice(ir.Assign(items, expr), (ir.Assign(items, helpers.indexable(expr)),)))
        return items

    def _keys(self, view: str, source: Var) -> Var:
        if view == "ndenumerate":
            held = _hold(self.before, Call(Ref("numpy", "asarray"), (source,)))
            shape = _hold(self.before, Attr(held, "shape"))
            listed = _hold(self.before, Call(Ref("numpy", "ndindex"), (shape,)))
        else:
            held = listed = _hold(self.before, source)
        keys = _hold(self.before, builtin("list", listed))
        self.indexed.add(keys)
        self.keyed[keys] = view, held
        return keys

    def _shortest(self, leaves: list[Expr]) -> Expr:
        lengths = [_hold(self.before, builtin("len", leaf)) for leaf in leaves]
        if len(lengths) == 1:
            return lengths[0]
        self.before.append(shortest := self.frame.looked_up(builtin("min", *lengths), _INDEX))
        return shortest.target or lengths[0]

    def _item(self, expr: Expr, raw: Expr, position: Expr, target: Var | None = None) -> Var:
        """Loads one item. `raw` is what Python's own iteration gave, without derivatives."""
        name = _combinator(expr)
        if not name:
            return self._leaf_item(expr, raw, position, target or fresh())
        sources = _sources(expr)
        if name == "reversed":
            return self._item(sources[0], raw, self._from_the_end(sources[0], position), target)
        if name == "enumerate":
            count = position if self.counted else self._part(raw, 0)
            parts: list[Expr] = [count, self._item(sources[0], self._part(raw, 1), position)]
        else:
            parts = [self._item(each, self._part(raw, k), position) for k, each in enumerate(sources)]
        return _hold(self.start, op("tuple", *parts), target)

    def _leaf_item(self, items: Expr, raw: Expr, position: Expr, target: Var) -> Var:
        if items in self.keyed:
            view, source = self.keyed[items]
            key = _hold(self.start, op("getitem", items, position))
            if view == "values":
                return _hold(self.start, op("getitem", source, key), target)
            return _hold(self.start, op("tuple", key, _hold(self.start, op("getitem", source, key))), target)
        as_given, by_index = ir.Assign(target, raw), ir.Assign(target, op("getitem", items, position))
        if self.counted:
            self.start.append(by_index)
        else:
            self.start.append(ir.Choice(as_given, (by_index,)) if items in self.indexed else as_given)
        return target

    def _part(self, raw: Expr, k: int) -> Expr:
        return raw if self.counted else _hold(self.start, op("getitem", raw, Const(k)))

    def _from_the_end(self, source: Expr, position: Expr) -> Expr:
        items = _leaves(source)[0]
        if not self.counted and items not in self.indexed:
            return position  # Nothing will be loaded by it.
        last = _hold(self.before, op("sub", _hold(self.before, builtin("len", items)), Const(1)))
        return _hold(self.start, op("sub", last, position))


def _hold(block: list[ir.Stmt], value: Expr, target: Var | None = None) -> Var:
    block.append(ir.Assign(target := target or fresh(), value))
    return target
