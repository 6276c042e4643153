"""Differentiates control flow in reverse mode: the forward sweep notes the path, and the reverse retraces it.

    Before                   After
    for _ in range(n):       tape = new_tape()
        x = math.sin(x)      for _ in range(n):
                                 x_1 = x
                                 x = math.sin(x)
                                 push(tape, x_1)
                             # Reverse sweep.
                             for _ in reversed(range(n)):
                                 x_1 = pop(tape)
                                 bT2 = bx
                                 bx = unless_zero(bT2, math.cos(x_1) * bT2)

Single lines are left to `reverse_lines.py`, and what to record to `tape.py`.
"""

from collections.abc import Callable, Container
from dataclasses import replace
from functools import partial

from codelist.errors import refusal
from codelist.frontend.lower.exposure import exposed_in, is_dead_end
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    NONE,
    ZERO,
    Call,
    Const,
    Expr,
    Ref,
    Var,
    builtin,
    fresh,
    op,
    variables,
)
from codelist.ir.position import Problem
from codelist.ir.values import Site, Value
from codelist.ir.walk import assigned_in, blocks, placed, rewrite, targets
from codelist.transform.ad.accumulators import Accumulators, Lines, adjoint_of
from codelist.transform.ad.checkpoints import Replay
from codelist.transform.ad.directions import Directions
from codelist.transform.ad.reverse_lines import ReverseLine
from codelist.transform.ad.runtime_checks import has_activity
from codelist.transform.ad.tape import Needs, Scope, Tape, touched_anywhere
from codelist.transform.ad.unbound import Unbound
from codelist.transform.generated import Generated, generated, name_of_part, refusing, without_marks
from codelist.transform.optimise.inline import changes_its_callers_data

_COUNT = Value(kinds.INT, origins=kinds.PYTHON)


def adjoint_callees(program: ir.Program, shadowed: set[Var], directions: Directions) -> list[Generated]:
    """Returns the forward and the reverse half of every callee that was not inlined."""
    touched = touched_anywhere(program)
    parts: list[Generated] = []
    for key in filter(None, program.functions):
        parts += _two_halves(key, Adjoint(program, shadowed, key, directions, touched_later=touched))
    return parts


def _two_halves(key: int, sweep: "Adjoint") -> list[Generated]:
    """Splits a callee into a forward function that returns a record and a reverse one that reads it."""
    program, shadowed = sweep.program, sweep.shadowed
    function = program.functions[key]
    result, record = function.result, fresh("record")
    seeds = (adjoint_of(result),) if result in program.active - shadowed else ()
    if seeds:
        sweep.sums.state[result] = True
    forward, reverse = sweep.block(function.body)
    by_value = [var for var in function.parameters if var in program.active - shadowed]
    reverse += sweep.sums.materialise(by_value)
    if by_value:
        reverse.append(ir.Jump("return", pack([adjoint_of(var) for var in by_value])))
    kept = [*sweep.tape.scopes[0].recorded, *sweep.tape.lists]
    shadows = tuple(adjoint_of(var) for var in function.parameters if var in shadowed)
    returned = (result, adjoint_of(result)) if result in shadowed else (result,)
    forward.append(ir.Jump("return", op("tuple", *returned, pack(kept))))
    forward = sweep.complete(forward, function.parameters + shadows)
    return [
        generated(
            program, key, name_of_part(program, key, "forward"), function.parameters + shadows, forward
        ),
        generated(
            program,
            key,
            name_of_part(program, key, "reverse"),
            (record, *seeds),
            unpack(kept, record) + reverse,
        ),
    ]


def pack(items: list[Var]) -> Expr:
    """Returns a record of these variables: a tuple, or the variable itself if there is just one."""
    return items[0] if len(items) == 1 else op("tuple", *items)


def unpack(items: list[Var], source: Expr) -> Lines:
    """Returns the lines that take apart a record made by `pack`."""
    if len(items) > 1:
        return [ir.Unpack(tuple(items), source)]
    return [ir.Assign(items[0] if items else None, source)] if items or not isinstance(source, Var) else []


def push_and_pop(tape: Var, kept: list[Var]) -> tuple[ir.Stmt, ir.Stmt]:
    """Returns the line that records the variables, and the one that restores them."""
    (pop,) = unpack(kept, op("pop", tape))
    return ir.Assign(None, op("push", tape, pack(kept) if kept else Const(0))), pop


class Adjoint:
    """Writes the two sweeps of one function, going through its statements from last to first."""

    def __init__(
        self,
        program: ir.Program,
        shadowed: set[Var],
        key: int,
        directions: Directions,
        spreading: set[ir.Stmt] | None = None,
        touched_later: Container[Site | None] = (),
    ) -> None:
        self.program, self.shadowed, self.spreading = program, shadowed, spreading or set()
        self.tape = Tape(program, program.functions[key], touched_later)
        self.directions, self.sums = directions, Accumulators(program, directions.zero)
        self.plans: list[Var] = []  # One for each loop with checkpoints.
        # Inside a `try`, this variable holds the number of the last statement that ran.
        self.progress: Var | None = None

    def complete(
        self, forward: Lines, parameters: tuple[Var, ...], *, binds_every_variable: bool = False
    ) -> Lines:
        """Returns the forward sweep after lines that start the tapes and bind what may be unbound.

        A record may name a variable whose branch was never taken. `binds_every_variable` binds all that the
        reverse sweep reads, each with its own type.
        """
        read_later = (
            [ir.Jump("return", pack(list(self.tape.scopes[0].recorded)))] if binds_every_variable else []
        )
        tapes = [ir.Assign(var, op("new_tape")) for var in self.tape.lists]
        return [
            *tapes,
            *self._placeholders([*forward, *read_later], set(parameters), typed=binds_every_variable),
            *forward,
        ]

    def _placeholders(self, lines: Lines, bound: set[Var], *, typed: bool = False) -> Lines:
        checker = Unbound(set(self.tape.lists), set(self.plans))
        checker.run(tuple(lines), {*bound, *variables(self.directions.zero)})
        return [ir.Assign(var, self._placeholder(var, typed=typed), pure=True) for var in checker.unbound]

    def _placeholder(self, var: Var, *, typed: bool) -> Expr:
        """Returns a value that is never read, but has the variable's own type where that matters."""
        value = self.program.value_in_output(var)
        if value.only(kinds.REAL) and not var.is_derivative:
            return ZERO if value.may_be(kinds.FLOAT) else Const(0 if value.may_be(kinds.INT) else False)
        if not typed or value.rank is None:
            return NONE
        shape = Const((0,) * value.rank)
        if value.only(kinds.TUPLE):
            return shape
        return (
            Call(Ref("numpy", "zeros"), (shape,)) if var.is_derivative or value.dtype == kinds.FLOAT else NONE
        )

    def block(self, block: ir.Block) -> tuple[Lines, Lines]:
        """Returns the forward and the reverse sweep of a block."""
        pieces, reverse = [], Lines()
        for stmt in reversed(block):
            forward, backward = self._statement(stmt)
            pieces.append(placed(forward, stmt))
            reverse += placed(backward, stmt)
        return [line for piece in reversed(pieces) for line in piece], reverse

    def _statement(self, stmt: ir.Stmt) -> tuple[Lines, Lines]:
        needs = self.tape.at(stmt)
        if not blocks(stmt):
            line = ReverseLine(
                self.program, self.shadowed, self.sums, needs, self.directions, spreads=stmt in self.spreading
            )
            reverse, mark = self._if_it_ran(needs, line.reverse)
            forward = line.forward
            if (
                self.progress
                and isinstance(stmt, ir.Invoke)
                and changes_its_callers_data(self.program, stmt.callee)
            ):
                forward = [_refusing_to_resume(forward, stmt)]
            return forward + mark, reverse
        if not has_activity(self.program, (stmt,)):
            return [_without_markers(stmt)], []
        main = Lines()

        def compound() -> Lines:
            forward, reverse = self._compound(stmt, needs)
            main.extend(forward)
            return reverse

        reverse, mark = self._if_it_ran(needs, compound)
        return [*needs.before, *mark, *main], reverse

    def _if_it_ran(self, needs: Needs, reverse: Callable[[], Lines]) -> tuple[Lines, Lines]:
        """Returns the reverse of a statement, and the line that tells the reverse sweep that it ran."""
        progress, number = self.progress, Const(needs.position)
        if progress is None:
            return reverse(), []
        guarded = self.sums.branch(lambda: op("ge", self.tape.keep(progress), number), reverse)
        return guarded, [ir.Assign(progress, number, pure=True)] if guarded else []

    def _compound(self, stmt: ir.Stmt, needs: Needs) -> tuple[Lines, Lines]:
        match stmt:
            case ir.If():
                return self._if(stmt, needs)
            case ir.For() | ir.While():
                return self._loop(stmt, needs)
            case ir.With():
                start = Lines()
                body, reverse = (
                    self._part(stmt.body, start, may_be_cut_short=True)
                    if stmt.suppresses
                    else self.block(stmt.body)
                )
                return [*start, replace(stmt, body=(*self._rebinding(stmt), *body))], reverse
        assert isinstance(stmt, ir.Try)
        return self._try(stmt)

    def _rebinding(self, stmt: ir.Stmt) -> Lines:
        """Starts the adjoint of the target of a loop or `with` anew, since its value is passive."""
        for var in targets(stmt):
            self.sums.state.pop(var, None)
        return [
            ir.Assign(adjoint_of(var), self.directions.call(helpers.cells, var), pure=True)
            for var in targets(stmt)
            if var in self.shadowed
        ]

    def _if(self, stmt: ir.If, needs: Needs) -> tuple[Lines, Lines]:
        arms: dict[int, ir.Block] = {}
        test = stmt.test

        def arm(which: int) -> Lines:
            forward, reverse = self.block(blocks(stmt)[which])
            arms[which] = tuple(forward)
            return reverse

        def taken() -> Expr:
            nonlocal test
            if self.program.value(test).is_scalar and isinstance(test, Var):
                return needs.variable(test)
            test = needs.hold(builtin("bool", test), value=Value(kinds.BOOL))
            return test

        dead_ends = [which for which in (0, 1) if not self.progress and is_dead_end(blocks(stmt)[which])]
        if dead_ends:  # There is no reverse sweep after an exception.
            state, self.sums.state = self.sums.state, {}
            arm(dead_ends[0])
            self.sums.state = state
            reverse = arm(1 - dead_ends[0])
        else:
            reverse = self.sums.branch(taken, partial(arm, 0), partial(arm, 1))
        return [ir.If(test, arms[0], arms[1])], reverse

    def _loop(self, loop: ir.For | ir.While, needs: Needs) -> tuple[Lines, Lines]:
        """Returns a loop that pushes a record in each iteration, and one that pops them."""
        sums, outer_progress = self.sums, self.progress
        inside = assigned_in((loop,))
        exposed = (
            exposed_in(loop.body, may_be_cut_short=bool(outer_progress)) & self.program.active - self.shadowed
        )
        carried = exposed | (inside & sums.state.keys())
        start, outside = sums.materialise(carried), dict(sums.state)

        scope = Scope(*self.tape.spans[loop], needs)
        self.tape.scopes.append(scope)
        self.progress = progress = outer_progress and self.program.new_variable(_COUNT)
        body, reverse = self.block(loop.body)
        body = self._rebinding(loop) + body
        reverse += sums.materialise(carried)
        assert sums.state.keys() <= outside.keys(), "an adjoint crosses iterations unnoticed"
        self.tape.scopes.pop()
        self.progress, sums.state = outer_progress, outside
        if isinstance(loop, ir.Checkpointed):
            return self._replayed(loop, needs, body, start, reverse)
        if isinstance(loop, ir.While):
            loop = replace(loop, prelude=tuple(self.block(loop.prelude)[0]))
        if not reverse:
            return [replace(loop, body=tuple(body))], start

        is_counted = (
            isinstance(loop, ir.For) and _is_plain_range(loop.iterable) and not loop.stop and not progress
        )
        if (
            isinstance(loop, ir.For)
            and is_counted
            and not self.tape.is_assigned(loop.target, scope.first + 1, scope.last)
        ):
            scope.recorded.pop(loop.target, None)
        kept = list(scope.recorded)
        tape = self.program.add_variable(Value(kinds.LIST), "tape")
        if kept or not is_counted:
            self.tape.lists.append(tape)
            record, recall = push_and_pop(tape, kept)
            reverse.insert(0, recall)
            if progress:
                body = [ir.Assign(progress, Const(0), pure=True), ir.Try(tuple(body), final=(record,))]
            else:
                body.append(record)
        if isinstance(loop, ir.For) and is_counted:
            backwards: ir.Stmt = ir.For(
                loop.target, builtin("reversed", needs.values(loop.iterable)), tuple(reverse)
            )
        elif len(self.tape.scopes) == 1:
            backwards = ir.While((), op("has_records", tape), tuple(reverse))
        else:
            floor = needs.hold(op("tape_length", tape), value=_COUNT)
            backwards = ir.While((), op("gt", op("tape_length", tape), floor), tuple(reverse))
        return [replace(loop, body=tuple(body))], [*start, backwards]

    def _replayed(
        self, loop: ir.Checkpointed, needs: Needs, recording: Lines, start: Lines, reverse: Lines
    ) -> tuple[Lines, Lines]:
        """Returns the sweeps of a loop with checkpoints, whose reverse runs each step again."""
        if self.progress:
            message = "a loop with checkpoints cannot be left by an exception that is caught"
            raise refusal(Problem(message, "move the 'try' inside the loop, or the mark", loop.where))
        replay = Replay(self.program, loop, self.shadowed)
        self.plans.append(self.tape.keep(loop.plan))
        for var in loop.inputs:
            start.append(ir.Assign(var, needs.values(var), pure=True))
            value, shadow = self.program.value(var), adjoint_of(var)
            if var in self.shadowed and not value.is_numeric and self.tape.may_change(value, needs.position):
                start.append(ir.Assign(shadow, needs.hold(helpers.layout(shadow)), pure=True))
            elif var in self.shadowed:
                self.tape.keep(shadow)
        given = {*loop.state, *replay.shadows, *loop.inputs, *map(adjoint_of, loop.inputs), loop.plan}
        recording = self._placeholders(recording, given) + recording
        return replay.forward(self.directions.version_of(helpers.cells)), start + replay.reverse(
            recording, reverse
        )

    def _part(self, block: ir.Block, start: Lines, *, may_be_cut_short: bool) -> tuple[Lines, Lines]:
        """Returns the sweeps of a clause that may not run at all, or only in part.

        `start` gets the line that says it has not.
        """
        outer, progress = self.progress, self.program.new_variable(_COUNT)
        start.append(ir.Assign(progress, Const(0), pure=True))
        if may_be_cut_short or outer:
            self.progress = progress
            forward, reverse = self.block(block)
            self.progress = outer
            return forward, reverse
        forward = Lines([ir.Assign(progress, Const(1), pure=True)])

        def whole() -> Lines:
            lines, reverse = self.block(block)
            forward.extend(lines)
            return reverse

        if is_dead_end(block):
            state, self.sums.state = self.sums.state, {}
            whole()
            self.sums.state = state
            return forward, []
        reverse = self.sums.branch(lambda: self.tape.keep(progress), whole)
        return forward, reverse

    def _try(self, stmt: ir.Try) -> tuple[Lines, Lines]:
        start = Lines()
        final, reverse = self._part(stmt.final, start, may_be_cut_short=False) if stmt.final else ([], [])
        handlers = []
        for handler in stmt.handlers:
            body, backward = self._part(handler.body, start, may_be_cut_short=False)
            handlers.append(replace(handler, body=tuple(body)))
            reverse += backward
        orelse, backward = self._part(stmt.orelse, start, may_be_cut_short=False) if stmt.orelse else ([], [])
        resumes = any(not is_dead_end(handler.body) for handler in stmt.handlers)
        body, first = (
            self._part(stmt.body, start, may_be_cut_short=True)
            if resumes or self.progress
            else self.block(stmt.body)
        )
        forward = ir.Try(tuple(body), tuple(handlers), tuple(orelse), tuple(final))
        return [*start, forward], reverse + backward + first


def _is_plain_range(iterable: Expr) -> bool:
    return (
        isinstance(iterable, Call)
        and iterable.function == Ref("builtins", "range")
        and len(iterable.args) < 3
    )


def _without_markers(stmt: ir.Stmt) -> ir.Stmt:
    return rewrite((stmt,), lambda each: [] if isinstance(each, ir.Touch) else [without_marks(each)])[0]


def _refusing_to_resume(forward: Lines, call: ir.Stmt) -> ir.Stmt:
    """Wraps a call so that an exception from it becomes a refusal, which no handler catches."""
    message = "a recursive or very large function raised an exception after changing differentiated data"
    problem = Problem(message, "catch the exception inside that function", call.where)
    handlers = (
        ir.Handler(helpers.Refusal, None, (ir.Raise(),)),
        ir.Handler(Ref("builtins", "Exception"), None, (refusing(ir.Refuse(problem)),)),
    )
    return ir.Try(tuple(forward), handlers)
