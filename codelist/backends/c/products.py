"""Prints a matrix product as calls of `multiply`, which hands large ones to BLAS."""

from dataclasses import replace

from codelist.backends.c.addresses import at_start_of, offset_of, stride_along
from codelist.backends.c.expressions import bare, plain_text
from codelist.backends.c.names import Names, indented
from codelist.backends.loops.nodes import FIRST, Buffer, Node
from codelist.backends.loops.statements import Nest, Store


def product_lines(nest: Nest, names: Names, cleared: set[Buffer]) -> tuple[list[str], Nest]:
    """Give the calls, and a nest for the stores that turn out to be no such product.

    A buffer in `cleared` is to be taken for zeros. It is removed from that set if a call sets all of it.
    """
    lines, others = [], []
    for store in nest.stores:
        calls = [_call(nest, store, sign, term, names) for sign, term in _terms(store.value, 1)]
        if store.mode != "add" or None in calls:
            others.append(store)
            continue
        for call in calls:
            assert call
            sets = store.buffer in cleared and _sets_everything(nest, store) and len(call) == 1
            cleared.discard(store.buffer) if sets else None
            lines += [line.replace("ADDS", "0" if sets else "1") for line in call]
    return lines, replace(nest, stores=tuple(others), is_product=False)


def _sets_everything(nest: Nest, store: Store) -> bool:
    extent_of = dict(zip(nest.axes, nest.extents))
    return len(set(store.indices)) == 2 and tuple(map(extent_of.get, store.indices)) == store.buffer.shape


def _terms(value: Node, sign: int) -> list[tuple[int, Node]]:
    if value.op == "negative":
        return _terms(value.args[0], -sign)
    if value.op in ("add", "subtract"):
        return _terms(value.args[0], sign) + _terms(value.args[1], sign if value.op == "add" else -sign)
    return [(sign, value)]


def _call(nest: Nest, store: Store, sign: int, term: Node, names: Names) -> list[str] | None:
    if term.op not in ("multiply", "scale") or any(factor.op != "load" for factor in term.args):
        return None
    places = [(store.buffer, store.indices), *((factor.data, factor.args) for factor in term.args)]
    offsets = [offset_of(*place) for place in places]
    strides = {axis: [stride_along(offset, axis) for offset in offsets] for axis in nest.axes}
    # The rows do not move the second factor, the columns not the first, and the sum not the result.
    roles = {
        tuple(each is FIRST for each in found): axis for axis, found in strides.items() if None not in found
    }
    wanted = [(False, False, True), (False, True, False), (True, False, False)]
    if any(role not in roles for role in wanted):
        return None
    rows, columns, summed = chosen = [roles[role] for role in wanted]
    extent_of = dict(zip(nest.axes, nest.extents))

    def text(node: Node | None) -> str:
        assert node is not None
        return bare(plain_text(names, node))

    def matrix(position: int, down: Node, across: Node) -> str:
        start = at_start_of(offsets[position], *chosen)
        pointer = names.of(places[position][0]) + ("" if start is FIRST else f" + {plain_text(names, start)}")
        return f"(matrix){{(double *){pointer}, {text(strides[down][position])}, {text(strides[across][position])}}}"

    sizes = [text(extent_of[axis]) for axis in chosen]
    factors = f"{matrix(1, rows, summed)}, {matrix(2, summed, columns)}"
    seeds = "IF_CAREFUL(1)" if term.op == "scale" else "0"
    work = " * ".join(f"({size})" for size in sizes)
    lines = [
        f"multiply(w, {', '.join(sizes)}, {matrix(0, rows, columns)}, {sign}.0, {factors}, ADDS, {seeds}); SPEND({work} / 16);"
    ]
    for axis in reversed([axis for axis in nest.axes if axis not in chosen]):
        name = axis.data
        lines = [
            f"for (int64_t {name} = 0; {name} < {text(extent_of[axis])}; {name}++) {{",
            *indented(lines),
            "}",
        ]
    return lines
