"""Adds the reverse sweep, in which each nest becomes one where loads and stores change places.

    for i < n: y[i] = x[i] * x[i + 1]     ->     for i < n:
                                                     bx[i] += scale(by[i], x[i + 1])
                                                     bx[i + 1] += scale(by[i], x[i])
                                                     by[i] = 0.0

The reverse of a nest runs over the same box. It computes again whatever the nest computed, so only buffers
have to be remembered; see `recall.py`.
"""

from dataclasses import replace

from codelist.backends.loops.ad.activity import Activity
from codelist.backends.loops.ad.partials import differentiable_operands, scaled, through
from codelist.backends.loops.ad.recall import Recall
from codelist.backends.loops.nodes import AXES, FIRST, TRUE, ZERO, Buffer, Indices, Node, load, parts_of, plus
from codelist.backends.loops.statements import (
    Block,
    Branch,
    Loop,
    Nest,
    Solve,
    Stmt,
    Store,
    at_home_in,
    element_of,
    filling,
    in_order,
    nests_in,
    ports_of,
)


def forward_and_reverse(body: Block, activity: Activity) -> tuple[Block, Block]:
    """Make both sweeps. The caller gives the adjoints of the inputs and outputs their first values."""
    recall = Recall(body)
    for nest in nests_in(body):
        recall.add_reverse(nest, _reverse_of(nest, activity))
    recall.add_restores()
    return _Sweeps(activity, recall).block(body, ports_of(body))


def _reverse_of(nest: Nest, activity: Activity) -> Nest:
    adjoint_of = activity.derivative_of
    stores = [store for store in nest.stores if store.buffer in adjoint_of]
    places: dict[tuple[Buffer, Indices], Store] = {}
    seeds: dict[Node, Node] = {}
    for store in stores:
        place = adjoint_of[store.buffer], store.indices
        seeds[store.value] = plus(seeds.get(store.value, ZERO), load(*place))
        if store.mode == "set":
            places[place] = Store(*place, ZERO)
    for node in reversed(parts_of([store.value for store in stores], activity.is_active)):
        seed = seeds.get(node, ZERO)
        if seed is ZERO:
            continue
        if node.op == "load":
            place = adjoint_of[node.data], node.args
            places[place] = Store(*place, seed, "set" if place in places else "add")
        for position in differentiable_operands(node):
            if activity.is_active(operand := node.args[position]):
                seeds[operand] = plus(seeds.get(operand, ZERO), through(node, position, seed))
    return Nest(nest.extents, tuple(places.values()), origins=nest.origins, is_product=nest.is_product)


class _Sweeps:
    def __init__(self, activity: Activity, recall: Recall) -> None:
        self.adjoint_of, self.recall = activity.derivative_of, recall

    def block(self, block: Block, outer: frozenset[Buffer]) -> tuple[Block, Block]:
        own = at_home_in(block, outer)
        pairs = [self._statement(stmt, outer | own) for stmt in block]
        unset = {self.adjoint_of[buffer] for buffer in own if buffer in self.adjoint_of}
        reverse: list[Stmt] = []
        for stmt in (stmt for _, lines in reversed(pairs) for stmt in lines):
            reverse += map(filling, in_order(unset & stmt.mentions))
            unset -= stmt.mentions
            reverse.append(stmt)
        return tuple(stmt for lines, _ in pairs for stmt in lines), tuple(reverse)

    def _statement(self, stmt: Stmt, outer: frozenset[Buffer]) -> tuple[list[Stmt], list[Stmt]]:
        if isinstance(stmt, Nest):
            return self.recall.sweeps_of(stmt)
        if isinstance(stmt, Branch):
            (body, back), (orelse, other_back) = (self.block(arm, outer) for arm in stmt.blocks)
            reverse = replace(stmt, body=back, orelse=other_back, is_reverse=True)
            return [replace(stmt, body=body, orelse=orelse)], [reverse] if back or other_back else []
        if isinstance(stmt, Loop):
            return self._loop(stmt, outer)
        return [stmt], self._solve(stmt) if isinstance(
            stmt, Solve
        ) and stmt.solution in self.adjoint_of else []

    def _loop(self, loop: Loop, outer: frozenset[Buffer]) -> tuple[list[Stmt], list[Stmt]]:
        body, back = self.block(loop.body, outer)
        before, count = list[Stmt](), loop.count
        if back and loop.proceeds is not TRUE:
            passes = Buffer("passes", "whole")
            before, count = [filling(passes, FIRST)], load(passes)
            body += (filling(passes, loop.counter + 1),)
        reverse = replace(loop, count=count, body=back, proceeds=TRUE, is_reverse=True)
        return [*before, replace(loop, body=body)], [reverse] if back else []

    def _solve(self, stmt: Solve) -> list[Stmt]:
        """Reverse a linear solve. With y the transposed system's solution, b gains y and A loses y x^T.

        The right-hand side of that system is the seed.
        """
        dual, (i, j, k) = Buffer("", "real", stmt.right.shape), AXES[:3]
        seed = self.adjoint_of[stmt.solution]
        lines: list[Stmt] = [replace(stmt, right=seed, solution=dual, is_transposed=not stmt.is_transposed)]
        if stmt.right in self.adjoint_of:
            store = Store(self.adjoint_of[stmt.right], (i, j), element_of(dual), "add")
            lines.append(Nest(dual.shape, (store,), origins=stmt.origins))
        if (matrix := stmt.system.matrix) in self.adjoint_of:
            store = Store(
                self.adjoint_of[matrix],
                (i, j),
                -scaled(load(dual, (i, k)), load(stmt.solution, (j, k))),
                "add",
            )
            lines.append(
                Nest((*matrix.shape, dual.shape[1]), (store,), origins=stmt.origins, is_product=True)
            )
        return lines
