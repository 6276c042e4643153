"""Differentiates single lines in reverse mode, giving each its part of both sweeps.

Before                         After
T1 = x * y  # rule op.mul      T1 = x * y
                               # Reverse sweep.
                               bx = unless_zero(bT1, y * bT1)
                               by = unless_zero(bT1, x * bT1)
"""

from collections.abc import Callable
from functools import cached_property, partial

from codelist.dataflow.activity import base_of, stored_by
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.effects import accumulating
from codelist.ir.expressions import (
    CELL_VALUE,
    NONE,
    RESULT,
    SEED,
    ZERO,
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    fresh,
    map_children,
    method,
    op,
    subexpressions,
    substitute,
    variables,
)
from codelist.ir.opcodes import ADD_AT
from codelist.ir.walk import reads, targets
from codelist.rules.model import Linear
from codelist.transform.ad.accumulators import Accumulators, Lines, adjoint_of
from codelist.transform.ad.directions import Directions
from codelist.transform.ad.tape import Needs
from codelist.transform.ad.terms import spell_shapes
from codelist.transform.generated import name_of_part, refusing, shadow_statement, with_result, without_marks
from codelist.transform.optimise.algebra import fold, negate

_CELL = kinds.Value(kinds.OBJECT)


class ReverseLine:
    """Handles one statement that has no blocks. `forward` is complete once `reverse` has been called."""

    def __init__(
        self,
        program: ir.Program,
        shadowed: set[Var],
        sums: Accumulators,
        needs: Needs,
        directions: Directions,
        *,
        spreads: bool,
    ) -> None:
        self.program, self.shadowed, self.sums, self.needs = program, shadowed, sums, needs
        self.stmt, self.directions, self.spreads = needs.stmt, directions, spreads
        self.line = Const(str(self.stmt.where))
        self._first = Lines()
        self._main = [self.stmt.primal if isinstance(self.stmt, ir.Wrapper) else without_marks(self.stmt)]
        self._boxes: list[tuple[Var, Expr]] = []

    @cached_property
    def _cell(self) -> Var:
        """Returns the variable for the shadow of a scalar that the line takes out of a container."""
        return self.sums.temporary(_CELL)

    @property
    def forward(self) -> Lines:
        return [*self._first, *self.needs.before, *self._main, *self.needs.after]

    def reverse(self) -> Lines:
        match stmt := self.stmt:
            case ir.Primitive():
                lines = self._primitive(stmt)
            case ir.Mirror():
                lines = self._mirror(stmt)
            case ir.Load():
                lines = self._load(stmt)
            case ir.Write():
                lines = self._write(stmt)
            case ir.Invoke():
                lines = self._invoke(stmt)
            case ir.Compiled():
                lines = self._compiled(stmt)
            case ir.Assign(Var() as target, Var() as source) if {target, source} <= self.program.active:
                lines = self._copy(target, source)
            case ir.Refuse() | ir.Touch():
                self._main, lines = [refusing(stmt)] if isinstance(stmt, ir.Refuse) else [], []
            case _:
                lines = self.start_anew()
        for var, box in self._boxes:
            lines += self.sums.add(var, self._real_for(var, Attr(box, CELL_VALUE)))
        return lines

    def _temporary_like(self, var: Expr) -> Var:
        return self.sums.temporary(self.program.value(var).derivative)

    def _real_for(self, var: Expr, term: Expr, holder: Expr | None = None) -> Expr:
        """Returns a term of a variable's adjoint, reduced to its real part if the variable is real.

        The term may be complex if it comes from a cell or from a complex `holder`.
        """
        value = self.program.value(var)
        may_be_complex = self.program.value(holder).may_be_complex if holder else True
        is_real = not value.may_be(kinds.CONTAINER) and not value.may_be_complex
        return Attr(term, "real") if is_real and may_be_complex and self.sums.meets_complex else term

    def start_anew(self) -> Lines:
        """Restarts the adjoints of the statement's targets, to which it gives passive values."""
        for var in targets(self.stmt):
            self.sums.state.pop(var, None)
            if var in self.shadowed:
                self._main.append(
                    ir.Assign(adjoint_of(var), self.directions.call(helpers.cells, var), pure=True)
                )
        return []

    def _shadow(self, operand: Expr) -> Expr:
        """Returns an operand's shadow for use in the forward sweep.

        A scalar gets a cell, which the reverse sweep empties into its adjoint.
        """
        value = self.program.value(operand)
        if isinstance(operand, Var) and operand in self.shadowed:
            return adjoint_of(operand)
        if isinstance(operand, Var) and operand in self.program.active:
            box = self.needs.tape.keep(self.sums.temporary(_CELL))
            self._first.append(ir.Assign(box, self.directions.call(helpers.Cell), pure=True))
            self._boxes.append((operand, box))
            return box
        if not value.may_be(kinds.SCALAR | kinds.MUTABLE):
            return NONE
        return (
            self.directions.call(helpers.Cell)
            if value.is_scalar
            else self.directions.call(helpers.cells, operand)
        )

    def _kept_shadow(self, operand: Expr) -> Expr:
        """Returns an operand's shadow, recorded for use in the reverse sweep."""
        if isinstance(operand, Var) and operand in self.shadowed:
            return self.needs.variable(adjoint_of(operand))
        shadow = self._shadow(operand)
        return shadow if isinstance(shadow, Var | Const) else self.needs.hold(shadow)

    def _shadow_as_it_is(self, operand: Expr) -> Expr:
        """Returns a recorded shadow with a list's cells where they are now, even if they move later."""
        value = self.program.value(operand)
        if isinstance(operand, Var) and operand in self.shadowed and value.may_be(kinds.SEQUENCE):
            if any(site.written and site.kinds & kinds.LIST for site in kinds.reachable(value.sites)):
                return self.needs.hold(helpers.layout(adjoint_of(operand)))
        return self._kept_shadow(operand)

    def _hand_back(self, operand: Var, term: Expr, holder: Expr) -> Lines:
        """Adds a term to the adjoint of an operand that the line has put, unchanged, into `holder`."""
        return self._contribute(
            operand, term if operand in self.shadowed else self._real_for(operand, term, holder)
        )

    def _contribute(self, operand: Var, term: Expr) -> Lines:
        """Adds a term to an operand's adjoint, be that a shadow or a plain variable."""
        if operand in self.shadowed:
            return [accumulating(self._shadow_as_it_is(operand), term)]
        return self.sums.add(operand, term)

    def _with_seed(self, use: Callable[[Expr], Lines], position: int = 0) -> Lines:
        """Gives `use` the adjoint of a value that the line makes: its target at that position."""
        target = targets(self.stmt)[position]
        if target not in self.shadowed:
            return self.sums.take(target, use, is_operand=target in reads(self.stmt))
        self._main.append(
            ir.Assign(adjoint_of(target), self.directions.call(helpers.cells, target), pure=True)
        )
        return self._use_shadow(target, use)

    def _use_shadow(self, target: Var, use: Callable[[Expr], Lines]) -> Lines:
        shadow = self.needs.variable(adjoint_of(target), after=True)
        if self.program.value(target).is_array:
            return use(shadow)
        seed = self._temporary_like(target)
        return [ir.Assign(seed, self._real_for(target, helpers.total(shadow)), pure=True), *use(seed)]

    def _bind_shadow(self, shadow: Expr, *, pure: bool = True, is_cell: bool = True) -> Lines:
        """Gives the target an existing shadow, where the line passes on a value that has one."""
        (target,) = targets(self.stmt)
        if target in reads(self.stmt) and target in variables(shadow):
            self._first.append(ir.Assign(old := fresh(), target, pure=True))
            shadow = substitute(shadow, {target: old})
        shadow = spell_shapes(self.program, with_result(shadow, self.stmt))
        if target in self.shadowed:
            self._main.append(ir.Assign(adjoint_of(target), shadow, pure))
            return []
        cell = self._cell
        self._main.append(ir.Assign(cell, shadow, pure))

        def add(seed: Expr) -> Lines:
            self.needs.tape.keep(cell)
            if is_cell and self.program.value(target).only(kinds.SCALAR) and not self.directions.are_many:
                return [ir.Update(None, "add", Attr(cell, CELL_VALUE), seed)]
            return [accumulating(cell, seed)]

        return self.sums.take(target, add, is_operand=False)

    def _copy(self, target: Var, source: Var) -> Lines:
        if target == source:
            return []
        if {target, source} <= self.shadowed:
            return self._bind_shadow(adjoint_of(source))
        return self._with_seed(lambda seed: self._hand_back(source, seed, target))

    def _primitive(self, stmt: ir.Primitive) -> Lines:
        terms = self.directions.terms(self.program, stmt)

        is_linear = isinstance(terms.rule, Linear)

        def pass_back(seed: Expr) -> Lines:
            adjoints = [terms.adjoint(name, SEED, spreads=self.spreads) for name in terms.active]
            adjoints = [fold(substitute(self.needs.values(term), {SEED: seed})) for term in adjoints]
            lines = Lines()
            if not (terms.result.is_scalar or is_linear):
                lines, adjoints = self._with_one_quotient(adjoints, terms.result)
            for operand, term in zip(terms.active.values(), adjoints):
                lines += self._contribute(operand, term)
            return lines

        name, source = next(iter(terms.active.items()), ("", None))
        if not (
            terms.is_view
            and terms.result.is_written
            and source in self.shadowed
            and terms.target in self.shadowed
        ):
            return self._with_seed(pass_back)
        assert source
        whole = adjoint_of(source)
        view = terms.tangent({name: whole if self.program.value(source).is_array else helpers.total(whole)})
        self._bind_shadow(
            self.directions.call(helpers.keep_shadow_view, view, whole, RESULT, source, self.line)
        )
        shadow = self.needs.variable(adjoint_of(terms.target), after=True)
        is_copy = op("not", helpers.is_view(shadow, self._kept_shadow(source)))
        return [ir.If(is_copy, tuple(self._use_shadow(terms.target, pass_back)))]

    def _with_one_quotient(self, terms: list[Expr], result: kinds.Value) -> tuple[Lines, list[Expr]]:
        """Computes once a division that two terms share, and returns that line and the terms.

        Both adjoints of `x / y` divide the seed by `y`.
        """
        parts = [set(subexpressions(term)) for term in terms]
        divisions = (
            [part for part in set.intersection(*parts) if _is_division(part)] if len(terms) == 2 else []
        )
        if len(divisions) != 1:
            return [], terms
        quotient = self.sums.temporary(_numbers_like(result))

        def shared(expr: Expr) -> Expr:
            return quotient if expr == divisions[0] else map_children(expr, shared)

        return [ir.Assign(quotient, divisions[0], pure=True)], list(map(shared, terms))

    def _mirror(self, stmt: ir.Mirror) -> Lines:
        shadow = shadow_statement(stmt, self._shadow, self._index, self.directions.version_of(helpers.cells))
        if isinstance(shadow, ir.Assign) and shadow.target:
            return self._bind_shadow(shadow.value, pure=not stmt.changes)
        self._main.append(shadow)
        return self.start_anew()

    def _load(self, stmt: ir.Load) -> Lines:
        base, index, (target,) = base_of(stmt)[0], self._index(base_of(stmt)[1]), targets(stmt)
        container, item = self.program.value(base), self.program.value(target)
        # Only at run time is it known whether such an array has room for a complex adjoint.
        is_real_or_complex = container.dtype & kinds.COMPLEX and container.dtype & kinds.REAL
        # The shadow of a view is the same view of its source's shadow, if that source may change.
        is_read_only = container.is_written and any(site.read_only for site in container.sites)
        if container.is_array and item.is_scalar and not (is_real_or_complex or is_read_only):

            def add(seed: Expr) -> Lines:
                return [ir.Update(None, "add", self._slot(base, index), self._real_for(base, seed, target))]

            return self._with_seed(add)
        is_copy = container.is_numeric and not container.sites & item.sites
        if is_copy or (not container.is_written and (container.is_numeric or item.is_scalar)):

            def add_at(seed: Expr) -> Lines:
                place = self._kept_shadow(base), self.needs.values(index)
                return [ir.Assign(None, op("accumulate_at", *place, seed, self.line))]

            return self._with_seed(add_at)
        lines = self._bind_shadow(
            self.directions.call(helpers.item_shadow, self._shadow(base), index, RESULT, self.line),
            is_cell=False,
        )
        if target in self.shadowed:
            shadow = self.needs.variable(adjoint_of(target), after=True)
        elif lines:
            shadow = self._cell
        else:
            return []
        whole = self._boxes[0][1] if self._boxes else self._kept_shadow(base)
        return [
            *lines,
            ir.Assign(None, helpers.item_reverse(whole, self.needs.values(index), shadow)),
        ]

    def _index(self, index: Expr) -> Expr:
        return self.directions.index(self.program, index)

    def _slot(self, base: Expr, index: Expr) -> Expr:
        return op("getitem", self._kept_shadow(base), self.needs.values(index))

    def _write(self, stmt: ir.Write) -> Lines:
        (base, position), value = base_of(stmt), stored_by(stmt)
        index = self._index(position)
        container, stored = self.program.value(base), self.program.value(value)
        if isinstance(stmt.primal, ir.Update) and stmt.primal.operator == ADD_AT:
            return self._added(base, index, value)
        if not container.is_array or not (stored.is_numeric or value not in self.program.active):
            shadow = self._kept_shadow(value)
            as_stored = self._shadow_as_it_is(value) if value in self.shadowed else shadow
            self._main.append(
                ir.Assign(None, helpers.store_shadow(self._shadow(base), index, shadow, self.line))
            )
            return [
                ir.Assign(
                    None,
                    helpers.store_reverse(self._kept_shadow(base), self.needs.values(index), as_stored),
                )
            ]
        slot, adds = self._slot(base, index), getattr(stmt.primal, "operator", None)
        cleared: Lines = [] if adds else [ir.Store(slot, ZERO)]
        if not isinstance(value, Var) or value not in self.program.active:
            return cleared
        parts = position.args if isinstance(position, Op) and position.name == "tuple" else (position,)
        are_whole = all(self.program.value(part).only(kinds.REAL) for part in parts)
        if len(parts) == container.rank and are_whole and stored.is_scalar:
            element = self.directions.element(slot)
            return [*self._hand_back(value, negate(element) if adds == "sub" else element, base), *cleared]
        assert isinstance(slot, Op)
        taken = self.sums.temporary(_numbers_like(container))
        take = method(slot, "copy") if adds else helpers.take_stored(*slot.args)
        shape = self.needs.values(op("shape", value))
        term = (
            self.directions.summed(taken)
            if stored.is_scalar
            else self.directions.call(helpers.unbroadcast, taken, shape)
        )
        return [
            ir.Assign(taken, take),
            *self._hand_back(value, negate(term) if adds == "sub" else term, base),
        ]

    def _added(self, base: Expr, index: Expr, value: Expr) -> Lines:
        """Reverses an addition to a shadow, in a line that is itself part of a reverse sweep."""
        if not isinstance(value, Var) or value not in self.program.active:
            return []
        is_numeric = self.program.value(value).is_numeric
        like = NONE if is_numeric else self.needs.hold(helpers.layout(value))
        share: Expr = helpers.share_of(self._shadow_as_it_is(base), self.needs.values(index), like)
        if is_numeric:
            share = self.directions.call(helpers.unbroadcast, share, self.needs.values(op("shape", value)))
        return self._hand_back(value, share, base)

    def _compiled(self, stmt: ir.Compiled) -> Lines:
        seeds = {position: self._temporary_like(targets(stmt)[position]) for position in stmt.active_results}
        lines = Lines()
        for position, target in enumerate(targets(stmt)):
            if target in self.program.active:
                seed = seeds.get(position) or fresh()
                lines.append(ir.Assign(seed, NONE, pure=True))
                lines += self._with_seed(partial(_assigning, seed), position)
        results = [self.needs.variable(targets(stmt)[position], after=True) for position in seeds]
        inputs = map(self.needs.values, stmt.arguments)
        adjoints = {k: self._temporary_like(stmt.arguments[k]) for k in stmt.active_arguments}
        call = self.directions.through_region(f"{stmt.region}_adjoint", seeds.values(), results, inputs)
        lines.append(ir.Unpack(tuple(adjoints.values()), call))
        for position, adjoint in adjoints.items():
            if isinstance(operand := stmt.arguments[position], Var) and operand in self.program.active:
                lines += self._contribute(operand, adjoint)
        return lines

    def _invoke(self, stmt: ir.Invoke) -> Lines:
        callee, active = self.program.functions[stmt.callee], self.program.active
        pairs = [pair for pair in zip(callee.parameters, stmt.arguments) if pair[0] in active]
        shadows = tuple(self._shadow(argument) for parameter, argument in pairs if parameter in self.shadowed)
        by_value = [pair for pair in pairs if pair[0] not in self.shadowed]
        target = stmt.target or self.program.new_variable(self.program.value(callee.result))
        record = self.needs.tape.keep(fresh("record"))
        outputs = (target, adjoint_of(target), record) if callee.result in self.shadowed else (target, record)
        forward = Call(name_of_part(self.program, stmt.callee, "forward"), stmt.arguments + shadows)
        self._main = [ir.Unpack(outputs, forward)]

        lines, seeds = Lines(), list[Expr]()
        if callee.result in active and callee.result not in self.shadowed:
            seed = self._temporary_like(callee.result)
            lines.append(ir.Assign(seed, self.directions.zero, pure=True))
            lines += (
                self._with_seed(
                    lambda given: [ir.Assign(seed, self._real_for(callee.result, given, target), pure=True)]
                )
                if target in active
                else []
            )
            seeds.append(seed)
        elif callee.result not in active:
            self.start_anew()
        returned = tuple(self._temporary_like(parameter) for parameter, _ in by_value)
        call = Call(name_of_part(self.program, stmt.callee, "reverse"), (record, *seeds))
        lines.append(
            ir.Unpack(returned, call) if len(returned) > 1 else ir.Assign(next(iter(returned), None), call)
        )
        for (parameter, argument), adjoint in zip(by_value, returned):
            if isinstance(argument, Var) and argument in active:
                lines += self._hand_back(argument, adjoint, parameter)
        return lines


def _numbers_like(value: kinds.Value) -> kinds.Value:
    """Returns the kind of a number, or of a new array of any rank, that is a part of the value's adjoint."""
    element = kinds.FLOAT | (kinds.COMPLEX if value.may_be_complex else 0)
    return kinds.Value(kinds.ARRAY | element, dtype=element)


def _is_division(expr: Expr) -> bool:
    if isinstance(expr, Call):
        return expr.function in (helpers.divide, Ref("numpy", "divide"))
    return isinstance(expr, Op) and expr.name == "truediv"


def _assigning(target: Var, value: Expr) -> Lines:
    return [ir.Assign(target, value, pure=True)]
