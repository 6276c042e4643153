"""Gives an innermost loop over neighbouring elements a second form, which LLVM can vectorise.

    for i in range(n, 0, -1):        if 1 <= n and _has_items(bx, 0, n):
        bx[i - 1] += left                held = 0.0
        bx[i] += here          ->        for i in range(n, 0, -1):
                                             _set_item(bx, i, _item(bx, i) + held + here)
                                             held = left
                                         _set_item(bx, 0, _item(bx, 0) + held)
                                     else: ... the loop as written ...

That form checks its indices once, before it starts. It adds to each element of a shadow once, having held
back the terms of earlier iterations. The loop as written remains, for indices that wrap round or fail.
"""

from collections import defaultdict
from collections.abc import Container, Iterator
from dataclasses import replace
from functools import reduce

from codelist.backends.numba.neighbours import Row, Stencil, addition, stencil_of
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import ZERO, Expr, Op, Var, map_children, op
from codelist.ir.values import Value
from codelist.ir.walk import map_blocks, map_expressions, rewrite
from codelist.transform.optimise.algebra import add_all

Sums = dict[Row, dict[int, Var]]  # For each offset, the variable that collects one iteration's terms.


def with_vector_loops(body: ir.Block, program: ir.Program, scalars: Container[Var]) -> ir.Block:
    tapes: set[Expr] = set()

    def versioned(stmt: ir.Stmt) -> ir.Stmt:
        stencil = stencil_of(stmt, body, scalars) if isinstance(stmt, ir.For) else None
        if stencil is None:
            return map_blocks(stmt, lambda block: tuple(map(versioned, block)))
        tapes.update(stencil.tapes)
        test = reduce(lambda rest, last: op("and", last, rest), reversed(list(_conditions(stencil))))
        return ir.If(test, _VectorLoop(stencil, program).block(), (stmt,), where=stmt.where)

    def in_columns(stmt: ir.Stmt) -> list[ir.Stmt]:
        match stmt:
            case ir.Assign(tape, Op("new_block", (layout,))) if tape in tapes:
                return [replace(stmt, value=helpers.tape_in_columns(layout))]
        return [stmt]

    return rewrite(tuple(map(versioned, body)), in_columns)


def _conditions(stencil: Stencil) -> Iterator[Expr]:
    """Yields the tests that must hold for the vector form to run."""
    yield op("le", stencil.lowest, stencil.highest)
    for row, offsets in stencil.offsets.items():
        ends = row.index(stencil.lowest, min(offsets)), row.index(stencil.highest, max(offsets))
        yield helpers.has_items(row.array, *ends)
    arrays = dict.fromkeys(row.array for row in stencil.offsets)
    for shadow in stencil.only_added_to:
        for other in arrays:
            if other.is_derivative and other not in stencil.only_added_to:  # A value never overlaps a shadow.
                yield helpers.are_apart(shadow, other)


class _VectorLoop:
    """Writes the vector form of one stencil."""

    def __init__(self, stencil: Stencil, program: ir.Program) -> None:
        self.stencil, self.loop, self.program = stencil, stencil.loop, program
        self.sums: Sums = defaultdict(dict)
        for row, offsets in stencil.offsets.items():
            for offset in sorted(offsets) if row.array in stencil.only_added_to else ():
                self.sums[row][offset] = self._new_sum(_name_at(offset) if row.moves else "sum", row)
        self.before: list[ir.Stmt] = []
        self.opening: list[ir.Stmt] = [ir.Assign(var, zero) for var, zero in stencil.stale.items()]
        self.closing: list[ir.Stmt] = []
        self.after: list[ir.Stmt] = []

    def block(self) -> ir.Block:
        for row, terms in self.sums.items():
            if row.moves:
                self._add_when_complete(row, terms)
            else:
                self.before.append(ir.Assign(terms[0], ZERO))
                self.after.append(_adding(row, ZERO, 0, [terms[0]]))
        body = rewrite(self.loop.body, lambda stmt: [self._line(stmt)])
        return (*self.before, replace(self.loop, body=(*self.opening, *body, *self.closing)), *self.after)

    def _add_when_complete(self, row: Row, terms: dict[int, Var]) -> None:
        """Adds the lines that hold a row's terms back until their element is complete.

        The element furthest behind the counter gets no later term. The others wait their turn.
        """
        step = self.stencil.step
        behind = min(terms) if step > 0 else max(terms)
        complete, left_over = [], defaultdict(list)
        passing_on: list[ir.Stmt] = []
        for offset, term in terms.items():
            self.opening.append(ir.Assign(term, ZERO))
            queue = [
                term,
                *(self._new_sum(f"{_name_at(offset)}_held", row) for _ in range(abs(offset - behind))),
            ]
            complete.append(queue[-1])
            for age in reversed(range(len(queue) - 1)):
                self.before.append(ir.Assign(queue[age + 1], ZERO))
                passing_on.append(ir.Assign(queue[age + 1], queue[age]))
                left_over[offset - step * age].append(queue[age + 1])
        self.closing += [_adding(row, self.loop.target, behind, complete), *passing_on]
        last = self.stencil.highest if step > 0 else self.stencil.lowest
        self.after += [_adding(row, last, offset, held) for offset, held in left_over.items()]

    def _line(self, stmt: ir.Stmt) -> ir.Stmt:
        place, term = addition(stmt) or (None, ZERO)
        if isinstance(place, Var) and place in self.stencil.totals:
            return self._in_any_order(place, term, stmt)
        if isinstance(place, Op) and (found := self.stencil.element(place))[0] in self.sums:
            row, offset = found
            total = self.sums[row][offset]
            if row.moves:
                return ir.Update(None, *_signed(total, self._unchecked(term)), where=stmt.where)
            return self._in_any_order(total, term, stmt)
        if isinstance(stmt, ir.Store | ir.Update) and isinstance(stmt.place, Op):
            value = op(stmt.operator, stmt.place, stmt.value) if isinstance(stmt, ir.Update) else stmt.value
            return ir.Assign(
                None, helpers.set_item(*stmt.place.args, self._unchecked(value)), where=stmt.where
            )
        return map_expressions(stmt, self._unchecked)

    def _new_sum(self, name: str, row: Row) -> Var:
        element = Value(self.program.value_in_output(row.array).dtype)
        return self.program.add_variable(element, f"{row.array.name}_{name}", row.array.role)

    def _in_any_order(self, total: Var, term: Expr, stmt: ir.Stmt) -> ir.Stmt:
        return ir.Assign(total, helpers.add_in_any_order(total, self._unchecked(term)), where=stmt.where)

    def _unchecked(self, expr: Expr) -> Expr:
        if isinstance(expr, Op) and expr.name == "getitem":
            return helpers.item(*expr.args)
        return map_children(expr, self._unchecked)


def _signed(total: Var, term: Expr) -> tuple[str, Var, Expr]:
    return (
        ("sub", total, term.args[0]) if isinstance(term, Op) and term.name == "neg" else ("add", total, term)
    )


def _name_at(offset: int) -> str:
    return "here" if offset == 0 else f"{'left' if offset < 0 else 'right'}{abs(offset)}"


def _adding(row: Row, counter: Expr, offset: int, terms: list[Var]) -> ir.Stmt:
    place = row.array, row.index(counter, offset)
    return ir.Assign(None, helpers.set_item(*place, add_all([helpers.item(*place), *terms])))
