"""Compiles the longest runs of lines that the loop form can express, in a target that does not compile whole.

    w = np.linalg.eigvalsh(a)               w = np.linalg.eigvalsh(a)
    for k in range(n):              ->      outcome = KERNELS.f_line2_value(w, n, total)
        total += np.exp(-w[k])              if outcome is None: ... the same loop ...
                                            else: total, = outcome

To the code around it, a region is one operation on copies of its inputs. Its derivatives are kernels too.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from codelist.backends.c.pieces import Piece
from codelist.backends.c.surroundings import Surroundings
from codelist.backends.loops.interface import Input, Kernel, Structure
from codelist.backends.loops.lower.attempts import Attempt, Obstacle, settled
from codelist.backends.loops.lower.cells import UNBOUND, buffers_of
from codelist.backends.loops.lower.inputs import port_of
from codelist.backends.loops.lower.symbolic import Array, Inexpressible, Number, require
from codelist.backends.loops.nodes import Node, parts_of
from codelist.backends.loops.statements import Loop, Nest
from codelist.backends.loops.statements import walk as walk_loops
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    NONE,
    Const,
    Expr,
    Ref,
    Var,
    fresh,
    method,
    op,
    subexpressions,
)
from codelist.ir.walk import assigned_in, blocks, map_blocks, placed, targets, walk

Result = TypeVar("Result")

_SHORT_AXIS = 16
_MOST_WORK = 50_000  # Statements lowered in the search, after which the rest stays in Python.
_LEAST_ARRAY_NESTS, _LEAST_SCALAR_NESTS = 5, 40  # Fewer do not pay for the call and its copies.


def compile_regions(surroundings: Surroundings) -> list[Piece]:
    """Change the program in place, and give the pieces that it now calls."""
    search = _Search(surroundings)
    search.function(0, is_repeated=False)
    return search.pieces


class _Search:
    """Goes through the functions of a program, and replaces each region that pays by a call."""

    def __init__(self, surroundings: Surroundings) -> None:
        self.surroundings, self.program = surroundings, surroundings.program
        self.pieces: list[Piece] = []
        self.rewritten: dict[int, ir.Function] = {}
        self.work = 0

    def function(self, key: int, *, is_repeated: bool) -> None:
        if key in self.rewritten:
            return
        function = self.rewritten[key] = self.program.functions[key]
        self.surroundings.liveness.solve(key)
        self.rewritten[key] = replace(
            function, body=self._block(function.body, set(function.parameters), is_repeated=is_repeated)
        )
        if not key:  # Until now, callees had to stay as they were, to be lowered with their callers.
            self.program.functions.update(self.rewritten)

    def _block(self, block: ir.Block, bound: set[Var], *, is_repeated: bool) -> ir.Block:
        bound, result, start = set(bound), list[ir.Stmt](), 0
        while start < len(block):
            self.surroundings.bound = bound
            lines = block[start : start + self._longest(block[start:], is_repeated=is_repeated)]
            if lines:
                result += self._compiled(lines, is_repeated=is_repeated)
            else:
                lines = block[start : start + 1]
                result.append(self._inside(lines[0], bound, is_repeated=is_repeated))
            bound |= _certainly_assigned(lines)
            start += len(lines)
        return tuple(result)

    def _inside(self, stmt: ir.Stmt, bound: set[Var], *, is_repeated: bool) -> ir.Stmt:
        if isinstance(stmt, ir.Invoke):
            for parameter, argument in zip(self.program.functions[stmt.callee].parameters, stmt.arguments):
                self._pass_type(parameter, argument)
            self.function(stmt.callee, is_repeated=is_repeated)
        if isinstance(stmt, ir.For | ir.While) and stmt.mark.is_passive:
            return stmt
        is_loop = isinstance(stmt, ir.For | ir.While)
        inner = bound | {stmt.target} if isinstance(stmt, ir.For) else bound
        return map_blocks(stmt, lambda block: self._block(block, inner, is_repeated=is_repeated or is_loop))

    def _pass_type(self, parameter: Var, argument: Expr) -> None:
        surroundings = self.surroundings
        if isinstance(argument, Const):
            port = port_of(argument.value)
        elif isinstance(argument, Var) and surroundings.analysed.parameters.get(argument.name) == argument:
            port = port_of((surroundings.arguments or {}).get(argument.name))
        else:
            port = surroundings.seen.get(argument) if isinstance(argument, Var) else None
        if port and port.form != "sequence":
            surroundings.seen.setdefault(parameter, port)

    def _settled(self, run: Callable[[Attempt], Result], *, is_repeated: bool) -> Result:
        def start(attempt: Attempt) -> Result:
            attempt.interpreter.may_cut_inputs = not is_repeated
            return run(attempt)

        return settled(self.surroundings, start, has_checked_samples=self.surroundings.arguments is not None)

    def _longest(self, block: ir.Block, *, is_repeated: bool) -> int:
        """Count the leading statements that can be lowered, and after which Python can take over."""

        def count(attempt: Attempt) -> int:
            longest, assigned = 0, set[Var]()
            for position, stmt in enumerate(block, 1):
                self.work += sum(1 for _ in walk((stmt,)))
                try:
                    attempt.interpreter.statement(stmt)
                    attempt.writer.aliases.require_unnoticed()
                except Inexpressible:
                    break
                assigned |= (new := assigned_in((stmt,)))
                for var in new:
                    self.surroundings.note(var, attempt.interpreter.frame.values.get(var))
                if _can_hand_over(attempt, assigned & self.surroundings.liveness.after[stmt], self.program):
                    longest = position
            return longest

        try:
            longest = self._settled(count, is_repeated=is_repeated) if self.work < _MOST_WORK else 0
        except Obstacle:
            return 0
        while 0 < longest < len(block) and isinstance(block[longest], ir.Touch):
            longest += 1
        return longest

    def _compiled(self, lines: ir.Block, *, is_repeated: bool) -> ir.Block:
        live = assigned_in(lines) & self.surroundings.liveness.after[lines[-1]]
        region = _Region(
            self.program, lines, sorted(live, key=lambda var: var.version), is_repeated=is_repeated
        )
        try:
            kernel = self._settled(region.lower, is_repeated=is_repeated)
        except Obstacle:
            return lines
        if not _pays(kernel):
            return lines
        first = next((stmt for stmt in walk(lines) if stmt.where.line), lines[0])
        self.pieces.append(piece := Piece(f"{first.where.function}_line{first.where.line}", kernel))
        return placed(region.calling(piece), first)


def _certainly_assigned(block: Iterable[ir.Stmt]) -> set[Var]:
    found: set[Var] = set()
    for stmt in block:
        if isinstance(stmt, ir.If):
            arms = [
                arm for arm in blocks(stmt) if not any(isinstance(each, ir.Raise | ir.Refuse) for each in arm)
            ]
            found |= set.intersection(*map(_certainly_assigned, arms)) if arms else set()
        elif isinstance(stmt, ir.With) and not stmt.suppresses:
            found |= _certainly_assigned(stmt.body)
        elif isinstance(stmt, ir.Delete):
            found.discard(stmt.place)
        elif isinstance(stmt, ir.Choice) or not blocks(stmt):
            found.update(targets(stmt))
    return found


def _can_hand_over(attempt: Attempt, live: set[Var], program: ir.Program) -> bool:
    """Tell whether copies of these variables' values would do for the Python lines that follow."""
    if not all(isinstance(attempt.inputs.found[k].expr, Var) for k in attempt.changed_inputs()):
        return False
    values = {var: attempt.interpreter.frame.values.get(var, UNBOUND) for var in live}
    buffers = [buffer for value in values.values() for buffer in buffers_of(value)]
    doubled = attempt.writer.aliases.doubled()
    for var, value in values.items():
        known = program.value(var)
        if isinstance(attempt.inputs.source_of(value), Var):
            continue
        if isinstance(value, Array):
            is_shared = (
                value.buffer.role == "input" or buffers.count(value.buffer) > 1 or value.buffer in doubled
            )
            may_change = any(site.written or site.escaped or site.opaque for site in known.sites)
            if may_change and (
                is_shared
                or value.is_read_only
                or not (value.is_whole and value.is_row_major or value.rank < 2)
            ):
                return False
        elif not (
            value is None or isinstance(value, Number) or (_is_plain_tuple(value) and not known.is_varied)
        ):
            return False
    return True


def _is_plain_tuple(value: object) -> bool:
    return type(value) is tuple and all(isinstance(item, Number) for item in value)


def _pays(kernel: Kernel) -> bool:
    statements = list(walk_loops(kernel.body))
    nests = [stmt for stmt in statements if isinstance(stmt, Nest) and stmt.stores]
    copied_out = sum(bool(each.port.rank) for each in kernel.outputs)
    on_arrays = sum(bool(nest.extents) for nest in nests) - 2 * copied_out
    has_loop = any(isinstance(stmt, Loop) for stmt in statements)
    return has_loop or on_arrays >= _LEAST_ARRAY_NESTS or len(nests) >= _LEAST_SCALAR_NESTS


def _used_in_part(attempt: Attempt) -> set[int]:
    """Find the inputs with a long axis that no loop runs along."""
    counts: list[Node] = []
    for stmt in walk_loops(attempt.writer.scope.statements):
        if isinstance(stmt, Nest | Loop):
            counts += stmt.extents if isinstance(stmt, Nest) else [stmt.count]
    symbols = {part for part in parts_of(counts) if part.op == "symbol"}
    longest = max([_SHORT_AXIS, *(count.data for count in counts if count.op == "const")])

    def is_covered(length: Node) -> bool:
        if length.op == "const":
            return bool(length.data <= 4 * longest)  # A stride or a trimmed edge still covers it.
        return not symbols.isdisjoint(parts_of([length]))

    inputs = enumerate(attempt.inputs.found)
    return {position for position, given in inputs if not all(map(is_covered, given.buffer.shape))}


class _Region:
    """Lowers one run of lines, and then makes the statements that call its kernel in their place."""

    def __init__(self, program: ir.Program, lines: ir.Block, live: list[Var], *, is_repeated: bool) -> None:
        self.program, self.lines, self.live, self.is_repeated = program, lines, live, is_repeated
        self.read_in_part: set[int] = set()  # The inputs that would cost more to copy than to use.
        self.results: list[Var] = []  # Those that the kernel gives, in order. The changed inputs follow.
        self.changed: list[Var] = []
        self.renamed: dict[Var, Var] = {}  # Those that are only another name for an input.

    def lower(self, attempt: Attempt) -> Kernel:
        attempt.interpreter.block(self.lines)
        require(_can_hand_over(attempt, set(self.live), self.program), "a value that Python cannot take over")
        self.read_in_part = _used_in_part(attempt) if self.is_repeated else set()
        copied = [
            k for k, each in enumerate(attempt.inputs.found) if each.is_active
        ] + attempt.changed_inputs()
        require(self.read_in_part.isdisjoint(copied), "a few elements of an array, again and again")
        values = {var: attempt.interpreter.frame.values[var] for var in self.live}
        sources = {var: attempt.inputs.source_of(value) for var, value in values.items()}
        self.renamed = {var: source for var, source in sources.items() if isinstance(source, Var)}
        self.results = [var for var in self.live if var not in self.renamed]
        outputs = [(var, values[var]) for var in self.results]
        changed = [(attempt.inputs.found[k].expr, attempt.new_contents(k)) for k in attempt.changed_inputs()]
        self.changed = [var for var, _ in changed if isinstance(var, Var)]
        structure: list[Structure] = []
        for var, value in (*outputs, *zip(self.changed, (contents for _, contents in changed))):
            is_active = var in self.program.active and isinstance(value, Number | Array)
            structure.append(attempt.output(value, is_active=is_active, name=var.name or "result"))
        return attempt.kernel(tuple(structure))

    def _like(self, var: Var) -> Var:
        twin = fresh(var.name)
        self.program.values[twin] = self.program.value(var)
        self.program.active |= {twin} if var in self.program.active else set()
        return twin

    def calling(self, piece: Piece) -> ir.Block:
        program, kernel = self.program, piece.lowered
        arguments, before = zip(*map(self._argument, kernel.inputs)) if kernel.inputs else ((), ())
        outcome = program.new_variable(kinds.Value(kinds.TUPLE | kinds.NOTHING))
        declined = program.new_variable(kinds.Value(kinds.BOOL))
        given = [self._like(var) for var in (*self.results, *self.changed)]
        unpack: ir.Stmt = ir.Unpack(tuple(given), outcome)
        assert isinstance(kernel.structure, tuple)
        outputs = [
            k
            for k, place in enumerate(kernel.structure)
            if isinstance(place, int) and kernel.outputs[place].is_active
        ]
        inputs = [k for k, each in enumerate(kernel.inputs) if each.is_active]
        if inputs and outputs:
            unpack = ir.Compiled(unpack, piece.name, tuple(arguments), tuple(inputs), tuple(outputs))
        held = {var: self._like(source) for var, source in self.renamed.items()}
        taking = [
            *([unpack] if given else []),
            *(ir.Assign(held[var], self.renamed[var], pure=True) for var in held),
        ]
        for var, contents in zip(self.changed, given[len(self.results) :]):
            store = ir.Store(op("getitem", var, Const(...)), contents)
            taking += [
                ir.Write(store) if var in program.active else store,
                ir.Touch(program.value(var).sites),
            ]
        taking += [
            ir.Assign(var, value, pure=True) for var, value in (*zip(self.results, given), *held.items())
        ]
        passed = [
            helpers.unless_costly_to_pass(var) if position in self.read_in_part else var
            for position, var in enumerate(arguments)
        ]
        return (
            *(stmt for stmt in before if stmt),
            ir.Assign(outcome, method(helpers.KERNELS, piece.kernel_name("value"), *passed)),
            ir.Assign(declined, op("is", outcome, NONE), pure=True),
            ir.If(declined, self.lines, tuple(taking)),
        )

    def _argument(self, given: Input) -> tuple[Var, ir.Stmt | None]:
        """Put an input in a variable, so that the tape can keep it as it was."""
        assert given.expr
        if isinstance(given.expr, Var):
            return given.expr, None
        root = next(part for part in subexpressions(given.expr) if isinstance(part, Var | Ref))
        kind = {"array": kinds.ARRAY, "sequence": kinds.SEQUENCE}.get(given.port.form, kinds.SCALAR)
        sites = frozenset(kinds.reachable(self.program.value(root).sites) if kind != kinds.SCALAR else ())
        var = self.program.new_variable(kinds.Value(kind, sites=sites, dtype=kinds.SCALAR))
        return var, ir.Assign(var, given.expr)
