"""Differentiates loops marked `fixed-point`.

The loop runs as it is, for its values alone. A trial tangent then counts the steps in which its body forgets
a change of state. The body runs that often on a copy of the state, with no way out, and the derivatives that
it ends with are the fixed point's.

    while error > tolerance:      ->      while error > tolerance:      # without derivatives
        x = step(x, p)                        x = step(x, p)
                                          for _ in range(steps_to_settle(...)):
                                              copy = step(copy, p)
                                          x = settled(x, copy)
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from codelist.analysis.core.differentiator import InnerDerivative
from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.nested.derivative_calls import kernel_for
from codelist.frontend.lower.exposure import exposed_in, is_dead_end
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import FALSE, NONE, TRUE, Call, Const, Expr, Var, builtin, fresh, op
from codelist.ir.position import Problem
from codelist.ir.values import Site, reachable
from codelist.ir.walk import assigned_in, blocks, map_blocks, reads, rename, targets, walk

Loop = ir.For | ir.While
_SNAPSHOTS = 32


class Exits:
    """Finds the arms that end a loop, so that they can be left out, or moved behind it."""

    def __init__(self, loop: Loop) -> None:
        self.stop = loop.stop
        self.moved: list[tuple[Var, ir.Block]] = []
        self.is_hidden = False  # Some exit lies inside another loop or a `try`.

    def _ends_loop(self, arm: ir.Block) -> bool:
        return any(
            isinstance(stmt, ir.Assign) and (stmt.target, stmt.value) == (self.stop, TRUE) for stmt in arm
        )

    def left_out(self, block: ir.Block) -> ir.Block:
        lines: list[ir.Stmt] = []
        for stmt in block:
            if not isinstance(stmt, ir.If):
                self.is_hidden |= self._ends_loop(tuple(walk((stmt,))))
                lines.append(stmt)
                continue
            staying = [arm for arm in blocks(stmt) if not self._ends_loop(arm) and not is_dead_end(arm)]
            lines += (
                [map_blocks(stmt, self.left_out)] if len(staying) == 2 else self.left_out(sum(staying, ()))
            )
        return tuple(lines)

    def moved_out(self, block: ir.Block) -> ir.Block:
        if not self._ends_loop(block):
            return tuple(
                map_blocks(stmt, self.moved_out) if isinstance(stmt, ir.If) else stmt for stmt in block
            )
        flags = [stmt for stmt in block if isinstance(stmt, ir.Assign) and stmt.value == TRUE and stmt.pure]
        self.moved.append((taken := fresh("left"), tuple(stmt for stmt in block if stmt not in flags)))
        return (*flags, ir.Assign(taken, TRUE, pure=True))


def fixed_point(frame: Frame, loop: Loop) -> Residual:
    first_run = frame.spell_out(loop, "values", lambda: [replace(loop, mark=ir.LoopMark())])
    changed = _changed_sites(frame, first_run)
    mutated = [
        var for var in variables_in_order(exposed_in((loop,))) if changed & reachable(frame.value(var).sites)
    ]
    varied = [
        var for var in variables_in_order({*assigned_in((loop,)), *mutated}) if frame.value(var).is_varied
    ]
    if not varied:
        return list(first_run)
    spelling = _Spelling(frame, loop, mutated, varied)
    held = reachable(site for var in mutated for site in frame.value(var).sites)
    lasting = [site for site in changed if site in held or (site.path and site.path[0][0] != "argument")]
    if any(site.kinds == kinds.OBJECT or site not in held for site in lasting):
        return _refused(frame, loop, "changes an object, a global or a captured variable")
    if spelling.exits.is_hidden or not spelling.state or set(targets(loop)) & set(varied):
        return _refused(frame, loop, "does not simply repeat one step on differentiated values")
    kernel = kernel_for(frame, (loop, *varied), spelling.trial())
    if isinstance(kernel, Problem):
        return [ir.Refuse(kernel, where=loop.where)]
    # The kernel is generated again whenever the kinds grow. Lines written anew for each would bring new
    # sites into the state, and so ask for the next kernel without end.
    lines = frame.written_once(loop, (tuple(varied), tuple(mutated)), spelling.lines)
    inside = _with_callees(frame, first_run)
    may_hang = any(isinstance(stmt, ir.While) and stmt not in first_run for stmt in inside)
    return list(
        frame.run(tuple(_with_kernel(frame, line, kernel.function, may_hang=may_hang) for line in lines))
    )


def _with_kernel(frame: Frame, line: ir.Stmt, kernel: Expr, *, may_hang: bool) -> ir.Stmt:
    """Fills in the first two arguments of the line that counts the steps. Any other line stays as it is."""
    match line:
        case ir.Assign(value=Call(helpers.steps_to_settle, (_, _, *rest))):
            filled = replace(line, value=helpers.steps_to_settle(kernel, Const(may_hang), *rest))
            return frame.written_once(line, (kernel, may_hang), lambda: [filled])[0]
    return line


def _refused(frame: Frame, loop: Loop, reason: str) -> Residual:
    problem = frame.problem(
        loop, f"this fixed-point loop {reason}", "use @codelist.implicit, or drop the mark"
    )
    return [ir.Refuse(problem, where=loop.where)]


def variables_in_order(variables: set[Var]) -> list[Var]:
    return sorted(variables, key=lambda var: (var.version, var.name))


def _with_callees(frame: Frame, residual: ir.Block) -> Iterator[ir.Stmt]:
    """Yields the statements of a block, and those of every function that it leads to."""
    seen, pending = set[int](), [residual]
    while pending:
        for stmt in walk(pending.pop()):
            yield stmt
            if isinstance(stmt, ir.Invoke) and stmt.callee not in seen:
                seen.add(stmt.callee)
                pending.append(frame.analysis.frames[stmt.callee].visit.residual)


def _changed_sites(frame: Frame, residual: ir.Block) -> set[Site]:
    touches = (stmt for stmt in _with_callees(frame, residual) if isinstance(stmt, ir.Touch))
    return {site for touch in touches for site in touch.sites if site.written}


class _Spelling:
    """Writes the lines that take the place of one marked loop."""

    def __init__(self, frame: Frame, loop: Loop, mutated: list[Var], varied: list[Var]) -> None:
        self.frame, self.loop, self.mutated, self.varied = frame, loop, mutated, varied
        self.line, self.exits = Const(str(loop.where)), Exits(loop)
        self.step = self.exits.left_out((*getattr(loop, "prelude", ()), *loop.body))
        given, moving = variables_in_order(exposed_in(self.step)), {*assigned_in((loop,)), *mutated}
        self.state = [var for var in given if var in varied]
        self.counters = [var for var in given if var in moving and var not in varied]
        self.inputs = [var for var in given if var not in moving]

    def trial(self) -> InnerDerivative:
        """Returns one step, as a function from the state and the counters to the next."""
        parameters = (*self.state, *self.counters, *self.inputs)
        state, counters, result = fresh(), fresh(), fresh()
        returning = (
            ir.Assign(state, op("tuple", *self.state)),
            ir.Assign(counters, op("tuple", *self.counters)),
            ir.Assign(result, op("tuple", state, counters)),
        )
        function = ir.Function("step", parameters, (*self.step, *returning), result, self.loop.where)
        return InnerDerivative("jvp", function, tuple(map(self.frame.value, parameters)), tuple(self.state))

    def lines(self) -> list[ir.Stmt]:
        """Returns the lines, with two blanks for `_with_kernel` to fill in."""
        loop, lines = self.loop, list[ir.Stmt]()

        def held(value: Expr) -> Var:
            lines.append(ir.Assign(target := fresh(), value))
            return target

        rebound = [var for var in self.mutated if var in assigned_in((loop,))]
        buffers = {held(var): held(helpers.as_it_was(var)) for var in rebound}
        first = {var: held(helpers.snapshot(var)) for var in self.state}
        passive = replace(loop, body=self.exits.moved_out(loop.body), mark=ir.LoopMark(is_passive=True))
        lines += [*(ir.Assign(taken, FALSE, pure=True) for taken, _ in self.exits.moved), passive]
        for buffer, before in buffers.items():
            held(helpers.require_kept(buffer, before, held(op("tuple", *rebound)), self.line))
            for var in rebound:  # A variable that holds what the loop was given shares its shadow.
                lines.append(ir.If(held(op("is", var, buffer)), (ir.Assign(var, buffer),)))

        groups = [held(op("tuple", *group)) for group in (self.state, self.counters, self.inputs)]
        if self.mutated:
            held(helpers.require_separate(held(op("tuple", *self.mutated)), groups[2], self.line))
        first_state = held(op("tuple", *first.values()))
        steps = held(helpers.steps_to_settle(NONE, NONE, first_state, *groups, self.line))
        copies = {
            var: fresh(var.name)
            for var in variables_in_order({*self.state, *self.counters, *assigned_in(self.step)})
        }
        lines += [ir.Assign(copies[var], helpers.resumed(var, first[var])) for var in self.state]
        lines += [ir.Assign(copies[var], helpers.snapshot(var)) for var in self.counters]
        mark = ir.LoopMark(snapshots=_SNAPSHOTS)
        lines.append(ir.For(fresh("_"), builtin("range", steps), rename(self.step, copies), None, mark))
        return lines + self._settling({var: copies[var] for var in self.varied if var in copies})

    def _settling(self, copies: dict[Var, Var]) -> list[ir.Stmt]:
        def settle(wanted: set[Var]) -> ir.Block:
            calls = {var: helpers.settled(var, copies[var], Const(var in self.mutated)) for var in copies}
            return tuple(
                ir.Assign(var if var in assigned_in((self.loop,)) else None, call)
                for var, call in calls.items()
                if var in wanted
            )

        def reads_in(block: ir.Block) -> Counter[Var]:
            return Counter(var for stmt in walk(block) for var in reads(stmt))

        later = {*(reads_in(self.frame.function.body) - reads_in((self.loop,))), self.frame.function.result}
        always = later | set(self.state)
        exits = [ir.If(taken, (*settle(exposed_in(arm) - always), *arm)) for taken, arm in self.exits.moved]
        return [*settle(always), *exits]
