"""Prints a matrix product as calls of `multiply`, which hands large ones to BLAS."""

from dataclasses import dataclass, replace

from codelist.backends.c.addresses import at_start_of, offset_of, stride_along
from codelist.backends.c.identifiers import Names, indented
from codelist.backends.c.nest_expressions import bare, plain_text
from codelist.backends.loops.nodes import FIRST, Buffer, Node
from codelist.backends.loops.statements import Nest, Store


def product_lines(nest: Nest, names: Names, cleared: set[Buffer]) -> tuple[list[str], Nest]:
    """Give the calls, and a nest for the stores that turn out to be no such product.

    The buffers in `cleared` are still to be set to zero. One that a call sets whole is taken out of that set.
    """
    lines, others = [], []
    for store in nest.stores:
        products = [_Product.of(nest, store, sign, term) for sign, term in _terms(store.value, 1)]
        if store.mode != "add" or not all(products):
            others.append(store)
            continue
        for product in filter(None, products):
            is_first = store.buffer in cleared and len(nest.extents) == 3 and _sets_everything(nest, store)
            cleared -= {store.buffer} if is_first else set()
            lines += product.lines(names, adds=not is_first)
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


@dataclass(frozen=True)
class _Product:
    """One term of a store, as `result += sign * left @ right`. Any further axes are looped over."""

    nest: Nest
    sign: int
    has_seed: bool  # The left factor is a derivative, whose zeros absorb infinities.
    places: list[tuple[Buffer, Node]]  # The buffer and the offset of the result and of the two factors.
    axes: list[Node]  # Along the rows, along the columns, and along the sum.

    @classmethod
    def of(cls, nest: Nest, store: Store, sign: int, term: Node) -> "_Product | None":
        if term.op not in ("multiply", "scale") or any(factor.op != "load" for factor in term.args):
            return None
        accesses = [(store.buffer, store.indices), *((factor.data, factor.args) for factor in term.args)]
        places = [(buffer, offset_of(buffer, indices)) for buffer, indices in accesses]
        axis_that_spares: dict[int, Node] = {}
        for axis in nest.axes:
            strides = [stride_along(offset, axis) for _, offset in places]
            if None not in strides and strides.count(FIRST) == 1:
                axis_that_spares[strides.index(FIRST)] = axis
        if len(axis_that_spares) < 3:
            return None
        return cls(nest, sign, term.op == "scale", places, [axis_that_spares[k] for k in (2, 1, 0)])

    def _matrix(self, names: Names, position: int, down: Node, across: Node) -> str:
        buffer, offset = self.places[position]
        start = at_start_of(offset, *self.axes)
        pointer = names.of(buffer) + ("" if start is FIRST else f" + {plain_text(names, start)}")
        strides = [stride_along(offset, axis) for axis in (down, across)]
        steps = ", ".join(bare(plain_text(names, stride)) for stride in strides if stride is not None)
        return f"(matrix){{(double *){pointer}, {steps}}}"

    def lines(self, names: Names, *, adds: bool) -> list[str]:
        rows, columns, summed = self.axes
        extents = {axis: plain_text(names, extent) for axis, extent in zip(self.nest.axes, self.nest.extents)}
        sizes = [extents[axis] for axis in self.axes]
        seeds = "IF_CAREFUL(1)" if self.has_seed else "0"
        result = self._matrix(names, 0, rows, columns)
        lines = [
            f"multiply(w, {', '.join(map(bare, sizes))}, {result}, {self.sign}.0,",
            f"         {self._matrix(names, 1, rows, summed)},",
            f"         {self._matrix(names, 2, summed, columns)}, {int(adds)}, {seeds});",
            f"SPEND({' * '.join(sizes)} / 16);",
        ]
        for axis in reversed([axis for axis in self.nest.axes if axis not in self.axes]):
            head = f"for (int64_t {axis.data} = 0; {axis.data} < {extents[axis]}; {axis.data}++) {{"
            lines = [head, *indented(lines), "}"]
        return lines
