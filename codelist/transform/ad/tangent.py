"""Differentiates in forward mode: each active line is followed by the line for its derivative.

Before                         After
T1 = x * y  # rule op.mul      T1 = x * y
                               dT1 = unless_zero(dx, y * dx) + unless_zero(dy, x * dy)
T2 = a[1]  # load              T2 = a[1]
                               dT2 = da[1]
"""

from dataclasses import replace

from codelist.dataflow.activity import base_of, stored_by
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    NONE,
    RESULT,
    ZERO,
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Role,
    Var,
    op,
    substitute,
    variables,
)
from codelist.ir.opcodes import (
    RATIONAL,
)
from codelist.ir.walk import map_blocks, placed, reads, targets
from codelist.transform.ad.directions import Directions
from codelist.transform.ad.terms import spell_shapes
from codelist.transform.generated import (
    Generated,
    generated,
    name_of_part,
    quietly,
    refusing,
    shadow_statement,
    with_result,
    without_marks,
)


def tangent_of(var: Var) -> Var:
    return var.in_role(Role.TANGENT)


def tangent_function(program: ir.Program, key: int, directions: Directions) -> Generated:
    """Returns the tangent of a callee.

    It takes the tangents of its active parameters, and returns one if its result is active.
    """
    function, transform = program.functions[key], Tangent(program, directions)
    tangents = tuple(tangent_of(var) for var in function.parameters if var in program.active)
    result: Expr = function.result
    if function.result in program.active:
        result = op("tuple", result, tangent_of(function.result))
    body = (*transform.block(function.body), ir.Jump("return", result))
    name = name_of_part(program, key, "tangent")
    return generated(program, key, name, function.parameters + tangents, body)


class Tangent:
    """Rewrites blocks so that they compute tangents beside their values."""

    def __init__(self, program: ir.Program, directions: Directions) -> None:
        self.program, self.active, self.directions = program, program.active, directions

    def shadow(self, operand: Expr) -> Expr:
        """Returns an operand's tangent, which is a zero of its structure if it is passive."""
        return (
            tangent_of(operand) if isinstance(operand, Var) and operand in self.active else self.zero(operand)
        )

    def zero(self, operand: Expr) -> Expr:
        value = self.program.value(operand)
        if not value.may_be(kinds.SCALAR | kinds.MUTABLE):
            return NONE
        return self.directions.zero if value.is_scalar else self.directions.call(helpers.zeros, operand)

    def _index(self, index: Expr) -> Expr:
        return self.directions.index(self.program, index)

    def block(self, block: ir.Block) -> ir.Block:
        return tuple(line for stmt in block for line in placed(self._statement(stmt), stmt))

    def _statement(self, stmt: ir.Stmt) -> list[ir.Stmt]:
        match stmt:
            case ir.Primitive():
                return self._primitive(stmt)
            case ir.Mirror():
                return self._mirror(stmt)
            case ir.Load():
                return self._load(stmt)
            case ir.Write():
                return self._write(stmt)
            case ir.Invoke():
                return self._invoke(stmt)
            case ir.Compiled():
                return self._compiled(stmt)
            case ir.Refuse():
                return [refusing(stmt)]
            case ir.Touch():
                return []
            case ir.Assign(Var() as target, Var() as source) if (
                target in self.active and source in self.active
            ):
                return [stmt, ir.Assign(tangent_of(target), tangent_of(source), pure=True)]
            case ir.For() | ir.With():
                return [replace(stmt, body=(*self._start_at_zero(stmt), *self.block(stmt.body)))]
        return [map_blocks(without_marks(stmt), self.block), *self._start_at_zero(stmt)]

    def _start_at_zero(self, stmt: ir.Stmt) -> list[ir.Stmt]:
        """Returns zero tangents for the active variables that a passive statement binds."""
        bound = [var for var in targets(stmt) if var in self.active and not isinstance(stmt, ir.Try)]
        is_whole = isinstance(stmt, ir.Assign) and self.program.value(stmt.value).kinds == kinds.INT
        if bound and is_whole and not self.directions.are_many:  # A sum of fractions stays exact.
            return [ir.Assign(tangent_of(bound[0]), Const(0), pure=True)]
        return [ir.Assign(tangent_of(var), self.zero(var), pure=True) for var in bound]

    def _define(self, stmt: ir.Wrapper, tangent: Expr, *, pure: bool = True) -> list[ir.Stmt]:
        """Returns a line and its derivative, saving first any operand that the line overwrites."""
        (target,) = targets(stmt)
        before = []
        if target in reads(stmt) and target in variables(tangent):
            old = self.program.new_variable(self.program.value(target))
            before, tangent = [ir.Assign(old, target, pure=True)], substitute(tangent, {target: old})
        tangent = spell_shapes(self.program, with_result(tangent, stmt))
        return [
            *before,
            stmt.primal,
            ir.Assign(tangent_of(target) if target in self.active else None, tangent, pure),
        ]

    def _primitive(self, stmt: ir.Primitive) -> list[ir.Stmt]:
        terms, line = self.directions.terms(self.program, stmt), Const(str(stmt.where))
        seeds = {name: self.shadow(operand) for name, operand in terms.operands.items()}
        if terms.is_view and terms.active:
            name, source = next(iter(terms.active.items()))
            if not self.program.value(source).is_numeric:
                seeds[name] = helpers.numeric(seeds[name], line)
        tangent = terms.tangent(seeds)
        reads_written = any(self.program.value(operand).is_written for operand in terms.active.values())
        if terms.is_view and terms.active and terms.result.is_written:
            tangent = self.directions.call(
                helpers.keep_view, tangent, tangent_of(source), RESULT, source, line
            )
        elif (self.directions.are_many or not terms.result.is_scalar) and (
            terms.result.is_written or (reads_written and not _is_new(tangent))
        ):
            tangent = self.directions.call(helpers.own, tangent, RESULT)
        *lines, last = self._define(stmt, tangent)
        return [*lines, *quietly((last,))] if terms.may_warn(tangent) else [*lines, last]

    def _mirror(self, stmt: ir.Mirror) -> list[ir.Stmt]:
        shadow = shadow_statement(stmt, self.shadow, self._index, self.directions.version_of(helpers.zeros))
        if isinstance(shadow, ir.Assign) and shadow.target:
            return self._define(stmt, shadow.value, pure=not stmt.changes)
        return [stmt.primal, shadow, *self._start_at_zero(stmt)]

    def _load(self, stmt: ir.Load) -> list[ir.Stmt]:
        base, index = base_of(stmt)[0], self._index(base_of(stmt)[1])
        item = self.program.value(targets(stmt)[0])
        if self.program.value(base).is_array and (item.is_scalar or not self.directions.are_many):
            return self._define(stmt, self.directions.element(op("getitem", self.shadow(base), index)))
        return self._define(
            stmt,
            self.directions.call(
                helpers.item_tangent, self.shadow(base), index, RESULT, Const(str(stmt.where))
            ),
        )

    def _write(self, stmt: ir.Write) -> list[ir.Stmt]:
        base, index, value = base_of(stmt)[0], self._index(base_of(stmt)[1]), stored_by(stmt)
        if isinstance(stmt.primal, ir.Update):
            change = replace(
                stmt.primal, place=op("getitem", self.shadow(base), index), value=self.shadow(value)
            )
            return [stmt.primal, change]
        if self.program.value(base).is_array:
            is_plain = self.program.value(value).only(kinds.NUMERIC | kinds.SEQUENCE)
            tangent = self.shadow(value) if value in self.active else ZERO
            if not is_plain and tangent != ZERO:
                tangent = helpers.numeric(tangent, Const(str(stmt.where)))
            return [stmt.primal, ir.Store(op("getitem", self.shadow(base), index), tangent)]
        store = helpers.store_tangent(self.shadow(base), index, self.shadow(value), Const(str(stmt.where)))
        return [stmt.primal, ir.Assign(None, store)]

    def _compiled(self, stmt: ir.Compiled) -> list[ir.Stmt]:
        operands = [stmt.arguments[position] for position in stmt.active_arguments]
        results = [targets(stmt)[position] for position in stmt.active_results]
        call = self.directions.through_region(
            f"{stmt.region}_tangent", map(self.shadow, operands), operands, stmt.arguments
        )
        return [stmt.primal, *self._start_at_zero(stmt), ir.Unpack(tuple(map(tangent_of, results)), call)]

    def _invoke(self, stmt: ir.Invoke) -> list[ir.Stmt]:
        callee = self.program.functions[stmt.callee]
        pairs = zip(callee.parameters, stmt.arguments)
        directions = tuple(self.shadow(argument) for parameter, argument in pairs if parameter in self.active)
        call = Call(name_of_part(self.program, stmt.callee, "tangent"), stmt.arguments + directions)
        if stmt.target and callee.result in self.active:
            return [ir.Unpack((stmt.target, tangent_of(stmt.target)), call)]
        return [ir.Assign(stmt.target, call), *self._start_at_zero(stmt)]


def _is_new(tangent: Expr) -> bool:
    """Tells whether a tangent is certain not to be an operand's, which a later store would change."""
    match tangent:
        case Call(Ref(_, "sum") | Attr(_, "sum")):
            return True
        case Call(function):
            return function in helpers.WITH_UNSHARED_RESULT
    return isinstance(tangent, Op) and tangent.name in RATIONAL | {"matmul"}
