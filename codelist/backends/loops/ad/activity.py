"""Finds the buffers that need a derivative, and makes a buffer for each of those derivatives."""

from collections import defaultdict
from collections.abc import Iterable

from codelist.backends.loops.ad.partials import Sources
from codelist.backends.loops.nodes import Buffer, Node
from codelist.backends.loops.statements import Block, Nest, Solve, in_order, walk


class Activity:
    """Finds the active buffers, which depend on one of `inputs` and on which one of `outputs` depends."""

    def __init__(self, body: Block, inputs: Iterable[Buffer], outputs: Iterable[Buffer], prefix: str) -> None:
        self._sources = Sources()
        feeds: dict[Buffer, set[Buffer]] = defaultdict(set)
        is_fed_by: dict[Buffer, set[Buffer]] = defaultdict(set)
        for stmt in walk(body):
            if isinstance(stmt, Solve):
                is_fed_by[stmt.solution] |= {stmt.right, stmt.system.matrix}
            for store in stmt.stores if isinstance(stmt, Nest) else ():
                is_fed_by[store.buffer] |= self._sources(store.value)
        for target, sources in is_fed_by.items():
            for source in sources:
                feeds[source].add(target)
        active = _reached(inputs, feeds) & _reached(outputs, is_fed_by)
        self.derivative_of = {
            buffer: Buffer(buffer.name and prefix + buffer.name, "real", buffer.shape)
            for buffer in in_order(active)
        }

    def is_active(self, node: Node) -> bool:
        return not self.derivative_of.keys().isdisjoint(self._sources(node))


def _reached(start: Iterable[Buffer], edges: dict[Buffer, set[Buffer]]) -> set[Buffer]:
    found = set(start)
    pending = list(found)
    while pending:
        new = edges[pending.pop()] - found
        found |= new
        pending += new
    return found
