"""Prints a nest as C loops, of which the innermost runs over vectors."""

from collections import defaultdict
from collections.abc import Iterable

from codelist.backends.c.addresses import offset_of, stride_along
from codelist.backends.c.identifiers import Names, indented
from codelist.backends.c.nest_expressions import Expressions, bare, plain_text
from codelist.backends.loops.nodes import FIRST, Node, convert, loads_in, terms_of, whole
from codelist.backends.loops.statements import Nest, Store

_START = {"add": "0.0", "maximum": "-HUGE_VAL", "minimum": "HUGE_VAL"}
_FOLD = {"add": "sum_lanes", "maximum": "max_lanes", "minimum": "min_lanes"}
_WIDEST_STENCIL = 4
_Placed = tuple[Store, Node]  # With its offset.


def loop_order(nest: Nest) -> tuple[Node, ...]:
    """Put innermost the axis along which most of the memory is contiguous."""
    accesses = [(read.data, read.args, 1) for read in loads_in(nest.roots)]
    accesses += [(store.buffer, store.indices, 2) for store in nest.stores]
    offsets = [(offset_of(buffer, indices), weight) for buffer, indices, weight in accesses]

    def merit(axis: Node) -> int:
        return sum(weight * _merit_of(stride_along(offset, axis)) for offset, weight in offsets)

    best = max(reversed(nest.axes), key=merit, default=None)
    return () if best is None else (*(axis for axis in nest.axes if axis is not best), best)


def _merit_of(stride: Node | None) -> int:
    """Rate a stride for vector code: neighbours are best, one element for all lanes is next."""
    if stride is whole(1):
        return 2
    return 1 if stride is FIRST else -2


def nest_lines(nest: Nest, names: Names, *, is_part: bool = False) -> list[str]:
    """Print a nest. If `is_part`, its outermost loop runs between the variables `from` and `to`."""
    return _NestPrinter(nest, names, is_part=is_part).lines()


def _accumulation(place: str, mode: str, value: str, prefix: str = "real") -> str:
    if mode in ("set", "add"):
        return f"{place} {'=' if mode == 'set' else '+='} {bare(value)};"
    return f"{place} = {prefix}_{mode}({place}, {bare(value)});"


class _NestPrinter:
    """Prints one nest. Each expression is computed outside the loops that it does not depend on."""

    def __init__(self, nest: Nest, names: Names, *, is_part: bool) -> None:
        self.nest, self.names, self.is_part = nest, names, is_part
        self.order = loop_order(nest)
        self.placed = [(store, offset_of(store.buffer, store.indices)) for store in nest.stores]
        roots = [*nest.guards, *nest.checks, *(store.value for store in nest.stores)]
        self.expressions = Expressions(names, roots, self.order)
        self.expressions.overwritten, self.expressions.has_guards = nest.writes, nest.has_guards
        self.expressions.by_address = nest.writes if is_part else frozenset()
        self.stores: list[str] = []
        self.endings: list[list[str]] = [[] for _ in range(len(self.order) + 1)]
        self.overhang = 0  # How far the vector loop runs past its end, for stencils.

    def lines(self) -> list[str]:
        expressions = self.expressions
        for test in (*self.nest.guards, *self.nest.checks):
            level = expressions.level(test)
            text = bare(expressions.text(test, level))
            expressions.lines[level].append(
                f"REQUIRE(all_live({text}, live));" if expressions.is_vector(test) else f"REQUIRE({text});"
            )
        if not self.order:
            for store, offset in self.placed:
                value = expressions.text(store.value)
                self.stores.append(
                    _accumulation(expressions.element(store.buffer, offset), store.mode, value)
                )
            return [*expressions.lines[0], *self.stores]
        for group in self._groups():
            if len(group) > 1:
                self._stencil(group)
            else:
                self._store(*group[0])
        return self._loops()

    def _loops(self) -> list[str]:
        expressions = self.expressions
        body = [*expressions.lines[-1], *self.stores]
        for level, axis in reversed(list(enumerate(self.order))):
            name = axis.data
            start, end = "from" if self.is_part and not level else "0", self._end(axis)
            if axis is self.order[-1]:
                limit = f"{end} + {self.overhang}" if self.overhang else end
                head = f"for (int64_t {name} = {start}; {name} < {limit}; {name} += LANES) {{"
                body = [f"lanes live = first_lanes({end} - {name});", *body]
            else:
                head = f"for (int64_t {name} = {start}; {name} < {end}; {name}++) {{"
            body = [*expressions.lines[level], head, *indented(body), "}", *self.endings[level]]
        if self.is_part:
            return body
        return [f"if ({is_not_empty(self.nest, self.names)}) {{", *indented(body), "}"]

    def _end(self, axis: Node) -> str:
        if self.is_part and axis is self.order[0]:
            return "to"
        extent = self.nest.extents[self.nest.axes.index(axis)]
        return plain_text(self.names, extent) if not extent.args else self.expressions.name(extent)

    def _groups(self) -> Iterable[list[_Placed]]:
        """Put together the additions to neighbouring elements of one row."""
        rows: dict[object, list[_Placed]] = defaultdict(list)
        for position, (store, offset) in enumerate(self.placed):
            is_row = store.mode == "add" and stride_along(offset, self.order[-1]) is whole(1)
            rows[(store.buffer, offset - terms_of(offset)[1]) if is_row else position].append((store, offset))
        for row in rows.values():
            row.sort(key=lambda placed: terms_of(placed[1])[1])
            if (row[-1][1] - row[0][1]).data <= _WIDEST_STENCIL:
                yield row
            else:
                yield from ([placed] for placed in row)

    def _stencil(self, group: list[_Placed]) -> None:
        """Shift the terms into line and add them once. Overlapping vectors would wait for each other."""
        (store, first), span = group[0], (group[-1][1] - group[0][1]).data
        self.overhang, total = max(self.overhang, span), ""
        for shift in range(span, -1, -1):
            terms = [
                self.expressions.vector(each.value)
                for each, offset in group
                if (offset - first).data == shift
            ]
            masked = [f"vec_only_live({bare(term)}, live, 0.0)" for term in terms]
            total = " + ".join([*masked, total] if total else masked)
            if shift:
                previous, current = self.names.fresh("previous"), self.names.fresh("current")
                self.expressions.lines[-2].append(f"vec {previous} = splat(0.0);")
                self.expressions.lines[-1].append(f"vec {current} = {total};")
                self.endings[-1].append(f"{previous} = {current};")
                total = f"shift_in({previous}, {current})"
        axis = self.order[-1]
        pointer = self.expressions.access(store.buffer, first)[1]
        self.stores += [
            f"vec_add_to({pointer}, {total}, first_lanes({self._end(axis)} + {span} - {axis.data}));",
            *self.endings[-1],
        ]
        self.endings[-1] = []

    def _store(self, store: Store, offset: Node) -> None:
        expressions = self.expressions
        if store.mode != "set" and not expressions.is_vector(offset):
            return self._reduction(store, offset)
        manner, arguments = expressions.access(store.buffer, offset)
        value = bare(
            expressions.vector(convert(store.value, "whole") if store.value.kind == "truth" else store.value)
        )
        prefix = "vec" if store.buffer.kind == "real" else "ivec"
        if store.mode == "add":
            self.stores.append(f"vec_add{manner or '_to'}({arguments}, {value}, live);")
            return
        if store.mode != "set":
            value = f"vec_{store.mode}(vec_load{manner}({arguments}, live), {value})"
        function = "scatter" if manner == "_scattered" else f"store{manner}"
        self.stores.append(f"{prefix}_{function}({arguments}, {value}, live);")

    def _reduction(self, store: Store, offset: Node) -> None:
        """Accumulate in a vector, for as long as the place stays the same."""
        expressions, total, start = self.expressions, self.names.fresh("total"), _START[store.mode]
        level = min(expressions.level(offset), len(self.order) - 1)
        expressions.lines[level].append(f"vec {total} = splat({start});")
        term = f"vec_only_live({bare(expressions.vector(store.value))}, live, {start})"
        self.stores.append(_accumulation(total, store.mode, term, "vec"))
        place = f"{self.names.of(store.buffer)}[{bare(plain_text(self.names, offset))}]"
        place = place if store.buffer.shape else expressions.element(store.buffer, offset)
        self.endings[level].append(_accumulation(place, store.mode, f"{_FOLD[store.mode]}({total})"))


def is_not_empty(nest: Nest, names: Names) -> str:
    """Spell the test without which a nest's invariant loads could reach outside their buffers."""
    tests = [f"{plain_text(names, extent)} > 0" for extent in dict.fromkeys(nest.extents)]
    return " && ".join(tests)
