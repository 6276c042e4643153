"""Checks what each pass promises the next. A failure is a fault in codelist, never the user's.

`verify_lowered` and `verify_printable` are cheap, and always run. The test suite runs the others after
every pass.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import Call, Expr, Op, Ref, Shadow, Var, children, is_star
from codelist.ir.opcodes import (
    DERIVED,
    MARKS,
    OPCODES,
)
from codelist.ir.walk import assigned_in, blocks, mentioned_in, reads, subexpressions_of, targets, walk

_ANALYSED = (ir.Wrapper, ir.Invoke, ir.Touch, ir.Refuse, ir.Checkpointed)
_WITH_MEANING = (ir.Wrapper, ir.Invoke)
_LOOPS = (ir.For, ir.While)
_Parts = list[tuple[ir.Stmt, Any]]  # Subexpressions of one class, each with its line.


class InvalidCode(AssertionError):
    """Reports that a code list or a generated function breaks an invariant."""


def _fail(stmt: ir.Stmt, message: str) -> NoReturn:
    raise InvalidCode(f"{stmt.where}: {message}")


def _require(condition: object, stmt: ir.Stmt, message: str) -> None:
    """Fails unless the condition holds. A check of each variable or operand spares itself the message."""
    if not condition:
        _fail(stmt, message)


def _parts_by_class(lines: Iterable[ir.Stmt]) -> defaultdict[type, _Parts]:
    """Returns every subexpression with its line, so that each check visits only those of one class."""
    parts: defaultdict[type, _Parts] = defaultdict(list)
    for stmt in lines:
        for part in subexpressions_of(stmt):
            parts[type(part)].append((stmt, part))
    return parts


def verify_lowered(function: ir.Function) -> None:
    """Checks that no jump is left, so that every block can be run backwards."""
    for stmt in walk(function.body):
        if isinstance(stmt, ir.Jump):
            raise InvalidCode(f"{stmt.where}: a jump is left in the code list of {function.name}")


def verify_program(program: ir.Program, *, is_pruned: bool) -> None:
    """Checks an analysed program. It `is_pruned` once its passive lines are back as they were written."""
    owners: dict[Var, int] = {}
    for key, function in program.functions.items():
        head = ir.Stmt(where=function.where)
        verify_lowered(function)
        lines = list(walk(function.body))
        _verify_variables(function.parameters, function.body, lines)
        _verify_opcodes(_parts_by_class(lines)[Op])
        for var in {*function.parameters, function.result, *mentioned_in(function.body)}:
            # What is known of a variable is looked up without its function.
            if owners.setdefault(var, key) != key:
                _fail(head, f"{var} belongs to two functions")
            if var.is_derivative:
                _fail(head, f"the derivative {var} comes before differentiation")
            if var in program.active and var not in program.values:
                _fail(head, f"{var} is active without a kind")
        for stmt in lines:
            if isinstance(stmt, _WITH_MEANING):
                _verify_analysed_line(program, stmt)
        if is_pruned:
            _verify_pruned(program, function)


def _verify_analysed_line(program: ir.Program, stmt: ir.Stmt) -> None:
    match stmt:
        case ir.Invoke():
            _require(stmt.callee in program.functions, stmt, f"there is no function {stmt.callee} to call")
            callee = program.functions[stmt.callee]
            fits = len(stmt.arguments) == len(callee.parameters)
            _require(fits, stmt, f"{callee.name} is called with the wrong number of arguments")
        case ir.Primitive(primal):
            is_operation = isinstance(primal, ir.Assign | ir.Update) and primal.target
            _require(is_operation, stmt, "a line with a rule has no result")
        case ir.Load(primal):
            is_load = isinstance(primal, ir.Assign) and _is_item(primal.value)
            _require(is_load, stmt, "a load does not read an item")
        case ir.Write(primal):
            is_write = isinstance(primal, ir.Store | ir.Update) and _is_item(primal.place)
            _require(is_write, stmt, "a write does not change an item")


def _is_item(expr: Expr) -> bool:
    return isinstance(expr, Op) and expr.name == "getitem"


def _verify_pruned(program: ir.Program, function: ir.Function) -> None:
    seen: set[ir.Stmt] = set()
    for stmt in walk(function.body):
        is_undecided = isinstance(stmt, ir.Choice | ir.Unsupported)
        _require(not is_undecided, stmt, f"{type(stmt).__name__} is left after pruning")
        if isinstance(stmt, ir.Primitive | ir.Load):
            _require(
                program.active.issuperset(targets(stmt)), stmt, "a passive line is left to differentiate"
            )
        if isinstance(stmt, _WITH_MEANING):  # The tape finds a line's position by its identity.
            _require(stmt not in seen, stmt, "one statement stands in two places")
            seen.add(stmt)


def verify_generated(parameters: tuple[Var, ...], body: ir.Block, arities: Mapping[Ref, int]) -> None:
    """Checks a function after differentiation. `arities` counts the parameters of those made with it."""
    lines = list(walk(body))
    parts = _parts_by_class(lines)
    _verify_variables(parameters, body, lines)
    _verify_transformed(lines, parts, MARKS)
    _verify_opcodes(parts[Op])
    _verify_tapes(parts[Op])
    _verify_jumps(body, in_loop=False)
    for stmt, call in parts[Call]:
        if isinstance(call.function, Ref) and call.function in arities:
            fits = len(call.args) == arities[call.function] or any(map(is_star, call.args))
            _require(fits, stmt, f"{call.function.name} is called with the wrong number of arguments")


def verify_kinds(program: ir.Program, body: ir.Block) -> None:
    """Checks that the kind of every derivative in a generated function is on record."""
    for stmt in walk(body):
        for var in targets(stmt):
            if var.is_derivative and var.primal not in program.values and var not in program.added:
                _fail(stmt, f"the derivative {var} has no kind")


def verify_printable(body: ir.Block) -> None:
    """Checks that only plain Python is left: no step of analysis, and no placeholder."""
    lines = list(walk(body))
    _verify_transformed(lines, _parts_by_class(lines), MARKS | DERIVED)


def _verify_transformed(
    lines: list[ir.Stmt], parts: Mapping[type, _Parts], ruled_out: frozenset[str]
) -> None:
    for stmt in lines:
        if isinstance(stmt, _ANALYSED):
            _fail(stmt, f"{type(stmt).__name__} was not transformed")
    placeholders = [(stmt, var) for stmt, var in parts[Var] if var.version < 0]
    marks = [(stmt, operation) for stmt, operation in parts[Op] if operation.name in ruled_out]
    for stmt, part in (*parts[Shadow], *placeholders, *marks):
        _fail(stmt, f"{part} was not filled in")


def _verify_opcodes(operations: _Parts) -> None:
    for stmt, operation in operations:
        if operation.name not in OPCODES:
            _fail(stmt, f"there is no opcode {operation.name}")
        if OPCODES[operation.name].arity not in (None, len(operation.args)):
            _fail(stmt, f"{operation.name} has the wrong number of operands")


def _verify_tapes(operations: _Parts) -> None:
    """Checks that one line pushes to each tape and one pops, and that they agree on a record's length."""
    pushed: dict[Expr, Expr] = {}
    popped: set[Expr] = set()
    for stmt, operation in operations:
        if operation.name == "push":
            tape, record = operation.args
            _require(tape not in pushed, stmt, "two lines push to one tape")
            pushed[tape] = record
        elif operation.name == "pop":
            (tape,) = operation.args
            _require(tape not in popped, stmt, "two lines pop from one tape")
            popped.add(tape)
            # A callee's half may only pop.
            if isinstance(stmt, ir.Unpack) and stmt.value is operation and tape in pushed:
                fits = len(children(pushed[tape])) == len(stmt.targets)
                _require(fits, stmt, "a record is popped into the wrong number of variables")


def _verify_jumps(block: ir.Block, *, in_loop: bool) -> None:
    for stmt in block:
        if type(stmt) is ir.Jump:
            _require(in_loop or stmt.keyword == "return", stmt, f"'{stmt.keyword}' is outside any loop")
        for inner in blocks(stmt):
            _verify_jumps(inner, in_loop=in_loop or isinstance(stmt, _LOOPS))


def _verify_variables(parameters: tuple[Var, ...], body: ir.Block, lines: list[ir.Stmt]) -> None:
    _require(len(set(parameters)) == len(parameters), ir.Stmt(), "a parameter is listed twice")
    # A refusal takes the place of a line, and leaves unbound what that line would have assigned.
    if not any(map(_is_refusal, lines)):
        _verify_reads(body, set(parameters))


def _is_refusal(stmt: ir.Stmt) -> bool:
    raised = stmt.exception if isinstance(stmt, ir.Raise) else None
    return isinstance(stmt, ir.Refuse) or (isinstance(raised, Call) and raised.function == helpers.Refusal)


def _verify_reads(block: ir.Block, assigned: set[Var]) -> None:
    """Checks that some line may have assigned each temporary and each derivative before it is read.

    The user's own variables are exempt, since reading one too early is an error that must be kept.
    """
    for stmt in block:
        if isinstance(stmt, _LOOPS):  # A later line may have run in an earlier iteration.
            assigned |= assigned_in((stmt,))
        _require_assigned(stmt, reads(stmt), assigned)
        assigned.update(targets(stmt))
        for inner in blocks(stmt):
            _verify_reads(inner, assigned)
        if isinstance(stmt, ir.Raise):
            assigned |= mentioned_in(block)
            return


def _require_assigned(stmt: ir.Stmt, used: Iterable[Var], assigned: set[Var]) -> None:
    for var in used:
        if var not in assigned and (var.is_derivative or not var.name):
            raise InvalidCode(f"{stmt.where}: {var} is read before any line assigns it")
