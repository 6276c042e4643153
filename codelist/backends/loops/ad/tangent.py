"""Adds forward mode: each store of an active buffer gets a second one beside it, for the tangent.

    for i < n: y[i] = sin(x[i])     ->     for i < n:
                                               y[i] = sin(x[i])
                                               dy[i] = scale(dx[i], cos(x[i]))

The result is an ordinary program again, so its adjoint gives second derivatives.
"""

from dataclasses import replace

from codelist.backends.loops.ad.activity import Activity
from codelist.backends.loops.ad.partials import differentiable_operands, scaled, through
from codelist.backends.loops.nodes import AXES, ZERO, Buffer, Node, load, total_of
from codelist.backends.loops.statements import (
    Block,
    Nest,
    Solve,
    Stmt,
    Store,
    element_of,
    filling,
    map_blocks,
)


def with_tangents(body: Block, activity: Activity) -> Block:
    return _Tangents(activity).block(body)


class _Tangents:
    def __init__(self, activity: Activity) -> None:
        self.activity, self.tangent_of = activity, activity.derivative_of
        self._known: dict[Node, Node] = {}

    def block(self, block: Block) -> Block:
        return tuple(line for stmt in block for line in self._statement(stmt))

    def _statement(self, stmt: Stmt) -> list[Stmt]:
        if isinstance(stmt, Solve) and stmt.solution in self.tangent_of:
            return [stmt, *self._solve(stmt)]
        if not isinstance(stmt, Nest):
            return [map_blocks(stmt, self.block)]
        stores = [
            Store(self.tangent_of[store.buffer], store.indices, self._tangent(store.value), store.mode)
            for store in stmt.stores
            if store.buffer in self.tangent_of
        ]
        return [replace(stmt, stores=(*stmt.stores, *stores))]

    def _tangent(self, node: Node) -> Node:
        if not self.activity.is_active(node):
            return ZERO
        if node not in self._known:
            if node.op == "load":
                self._known[node] = load(self.tangent_of[node.data], node.args)
            else:
                active = [k for k in differentiable_operands(node) if self.activity.is_active(node.args[k])]
                self._known[node] = total_of(through(node, k, self._tangent(node.args[k])) for k in active)
        return self._known[node]

    def _solve(self, stmt: Solve) -> list[Stmt]:
        """Make the lines for the tangent of a linear solve: from A x = b follows A dx = db - dA x."""
        matrix, (i, j, k) = stmt.system.matrix, AXES[:3]
        right = Buffer("", "real", stmt.right.shape)
        lines: list[Stmt] = [filling(right, self._tangent(element_of(stmt.right)))]
        if matrix in self.tangent_of:
            term = -scaled(load(self.tangent_of[matrix], (i, k)), load(stmt.solution, (k, j)))
            store = Store(right, (i, j), term, "add")
            lines.append(
                Nest((*right.shape, right.shape[0]), (store,), origins=stmt.origins, is_product=True)
            )
        return [*lines, replace(stmt, right=right, solution=self.tangent_of[stmt.solution])]
