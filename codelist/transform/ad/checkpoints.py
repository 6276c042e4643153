"""Makes loops marked `checkpoint` resumable, so that the reverse sweep can run each step again.

    Before                                 After
    for _ in range(n):  # 3 snapshots      T1 = _repeatable(range(n), False)
        x = math.sin(x)                    while checkpoints.remaining:  # resumable, with the state x
                                               _ = T1[checkpoints.index]
                                               x = math.sin(x)

The forward sweep then keeps nothing. This pass finds the state that a step hands on, and `Replay` later
writes the lines that save and restore it.
"""

from dataclasses import replace
from types import CellType, MethodType, ModuleType

from codelist.errors import refusal
from codelist.frontend.lower.exposure import read_before_assigned
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Const, Expr, Var, fresh, method, op
from codelist.ir.position import Problem
from codelist.ir.values import Site, reachable
from codelist.ir.walk import assigned_in, placed, reads, rename, rewrite, walk
from codelist.transform.ad.accumulators import Lines, adjoint_of
from codelist.transform.ad.runtime_checks import has_activity
from codelist.transform.ad.tape import Tape
from codelist.transform.ad.values_only import values_only

Loop = ir.For | ir.While


def with_checkpoints(program: ir.Program) -> ir.Program:
    """Returns the program with its marked loops resumable, or itself if no loop is marked."""
    functions = dict(program.functions)
    for key, function in functions.items():
        if any(_is_marked(program, stmt) for stmt in walk(function.body)):
            functions[key] = replace(function, body=_Preparer(program, function, is_entry=key == 0).body())
    return program if functions == program.functions else replace(program, functions=functions)


def _is_marked(program: ir.Program, stmt: ir.Stmt) -> bool:
    return isinstance(stmt, Loop) and stmt.mark.snapshots > 0 and has_activity(program, (stmt,))


class _Preparer:
    """Turns the marked loops of one function into `Checkpointed` ones."""

    def __init__(self, program: ir.Program, function: ir.Function, *, is_entry: bool) -> None:
        self.program, self.function, self.is_entry = program, function, is_entry
        self.uses = [var for stmt in walk(function.body) for var in reads(stmt)]

    def body(self) -> ir.Block:
        def prepared(stmt: ir.Stmt) -> ir.Block:
            if isinstance(stmt, Loop) and _is_marked(self.program, stmt):
                return placed(self._loop(stmt), stmt)
            return (stmt,)

        return rewrite(self.function.body, prepared)

    def _twin(self, var: Var) -> Var:
        twin = fresh(var.name)
        self.program.values[twin] = self.program.value(var)
        if var in self.program.active:
            self.program.active.add(twin)
        return twin

    def _changed_later(self, loop: Loop) -> set[Site]:
        """Returns what this function changes from the start of the outermost loop around this one."""
        tape = Tape(self.program, self.function)
        loops = {stmt: span for stmt, span in tape.spans.items() if isinstance(stmt, Loop)}
        own = min(first for stmt, (first, _) in loops.items() if stmt.where == loop.where)
        since = min(first for first, last in loops.values() if first <= own <= last)
        return {site for site, position in tape.last_touch.items() if site and position >= since}

    def _holds_changing_object(self, var: Var, later: set[Site]) -> bool:
        """Tells whether a variable holds an object or a closure that changes later.

        The tape copies arrays, lists and dicts, but only the snapshots copy objects.
        """
        sites = reachable(self.program.value(var).sites)
        inside = reachable(site for site in sites if site.kinds & kinds.OBJECT or _is_closure(site))
        if self.is_entry or any(map(_is_closure, sites)):
            return bool(inside & later)
        return any(site.written for site in inside)  # Perhaps by the caller, between the two sweeps.

    def _loop(self, loop: Loop) -> Lines:
        program, before = self.program, Lines()
        if any(isinstance(stmt, ir.Checkpointed) for stmt in walk((loop,))):
            raise refusal(Problem("one loop with checkpoints is inside another", "mark only one", loop.where))
        items, plan = None, fresh("checkpoints")
        if isinstance(loop, ir.For):
            items = program.new_variable(kinds.Value(kinds.RANGE))
            before.append(ir.Assign(items, _repeatable(program, loop)))
            loop = replace(loop, iterable=items)
        assigned, changed = assigned_in((loop,)), _changed_sites(loop)
        exposed = _in_order(read_before_assigned((loop,)) - {items})
        inside = [var for stmt in walk((loop,)) for var in reads(stmt)]
        kept = {
            var for var in assigned if self.uses.count(var) > inside.count(var) or var == self.function.result
        }
        # What the loop hands on may be something that it was given, and must then share its shadow.
        handed_on = reachable(
            site for var in kept | assigned & set(exposed) for site in program.value(var).sites
        )
        shared = changed | {site for site in handed_on | reachable(changed) if site.written and site.varied}
        later = self._changed_later(loop)
        holders = [
            var
            for var in exposed
            if shared & reachable(program.value(var).sites) or self._holds_changing_object(var, later)
        ]
        _require_copyable(program, loop, holders, changed, later)
        functions = (
            site for site in handed_on | reachable(changed) if _is_closure(site) or site.cls is MethodType
        )
        if any(site.varied for site in functions):
            message = "a loop with checkpoints hands on a function that holds differentiated values"
            raise refusal(Problem(message, "hand on the values instead", loop.where))

        # The reverse sweep rebinds the state, so it gets variables of its own. These also keep hold of any
        # storage that the loop lets go of, as when it swaps buffers.
        twins = {var: self._twin(var) for var in exposed if var not in assigned or var in holders}
        before += [ir.Assign(twin, var, pure=True) for var, twin in twins.items()]
        (renamed,) = rename((loop,), {var: twin for var, twin in twins.items() if var not in assigned})
        assert isinstance(renamed, Loop)
        held = [twins[var] for var in holders]
        state = (*_in_order(kept | assigned.intersection(exposed)), *held)
        step = (
            *getattr(renamed, "prelude", ()),
            *renamed.body,
            *(ir.Assign(var, var, pure=True) for var in held),
        )
        inputs = [twin for twin in twins.values() if twin not in held]
        if isinstance(renamed, ir.For) and items:
            step = (ir.Assign(renamed.target, op("getitem", items, Attr(plan, "index"))), *step)
            inputs.append(items)
        goes_on = Attr(plan, "remaining")  # A constant test would pass for a loop that never ends.
        return [
            *before,
            ir.Checkpointed((), goes_on, step, None, loop.mark, renamed, state, tuple(inputs), plan),
        ]


def _in_order(variables: set[Var]) -> list[Var]:
    return sorted(variables, key=lambda var: var.version)


def _is_closure(site: Site) -> bool:
    return bool(site.code) or site.cls is CellType


def _changed_sites(loop: Loop) -> set[Site]:
    return {site for stmt in walk((loop,)) if isinstance(stmt, ir.Touch) for site in stmt.sites}


def _repeatable(program: ir.Program, loop: ir.For) -> Expr:
    """Returns the loop's items in a form that can be read again by position.

    Differentiated items are loaded again from the loop's state. Any others are remembered.
    """
    sites = reachable(program.value(loop.target).sites)
    if any(site.written and not site.varied for site in sites & _changed_sites(loop)):
        message = "a loop with checkpoints changes the items that it runs over"
        raise refusal(Problem(message, "loop over their positions instead", loop.where))
    return helpers.repeatable(loop.iterable, Const(any(site.written for site in sites)))


def _require_copyable(
    program: ir.Program, loop: Loop, holders: list[Var], changed: set[Site], later: set[Site]
) -> None:
    """Refuses a loop whose state is in globals or captured variables, which no snapshot copies."""
    held = reachable(site for var in holders for site in program.value(var).sites)
    closures = [site for site in held if _is_closure(site)]
    written = {site for site in changed if site.written}
    is_global = any(site.cls is ModuleType or site.is_lasting for site in written)
    if is_global or written & reachable(closures):
        message = "a loop with checkpoints changes a global or a captured variable"
        raise refusal(Problem(message, "keep its state in local variables", loop.where))
    if later & reachable(closures):
        message = "a loop with checkpoints uses a captured variable that changes after it"
        raise refusal(Problem(message, "pass that value as an argument", loop.where))


class Replay:
    """Writes the lines around the steps of one loop with checkpoints."""

    def __init__(self, program: ir.Program, loop: ir.Checkpointed, shadowed: set[Var]) -> None:
        self.program, self.loop, self.plan = program, loop, loop.plan
        self.variables = sorted(loop.state, key=lambda var: var not in shadowed)
        self.shadows = [adjoint_of(var) for var in self.variables if var in shadowed]
        self.state = op("tuple", *self.variables)

    def _bind(self, variables: list[Var], value: Expr) -> ir.Stmt:
        return ir.Unpack(tuple(variables), value) if variables else ir.Assign(None, value)

    def forward(self, blank: Expr) -> Lines:
        """Returns the loop without derivatives, counting its steps. `blank` makes a zero shadow."""
        original, steps = self.loop.original, fresh("steps")
        assert original
        facts = Const(self.loop.mark.snapshots), self.state, op("tuple", *self.shadows), blank
        counting = replace(original, body=(ir.Update(steps, "add", steps, Const(1)), *original.body))
        return [
            ir.Assign(self.plan, helpers.Checkpoints(*facts, Const(str(self.loop.where)))),
            ir.Assign(steps, Const(0), pure=True),
            *values_only(self.program, (counting,)),
            self._bind(self.shadows, method(self.plan, "after_loop", steps, self.state)),
        ]

    def reverse(self, recording: Lines, reverse: Lines) -> Lines:
        """Returns a loop that restores a snapshot, advances to a step, records it and reverses it."""
        plan, index = self.plan, Attr(self.plan, "index")
        advance = (*values_only(self.program, self.loop.body), ir.Update(None, "add", index, Const(1)))
        step = (
            self._bind(self.variables, method(plan, "restored")),
            ir.While((), method(plan, "advances", self.state), advance),
            self._bind(self.shadows, method(plan, "before_step", self.state)),
            *recording,
            ir.Assign(None, method(plan, "after_step", self.state, op("tuple", *self.shadows))),
            *reverse,
        )
        return [ir.While((), Attr(plan, "remaining"), step), ir.Assign(None, method(plan, "before_loop"))]
