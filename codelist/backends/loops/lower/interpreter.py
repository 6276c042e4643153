"""Runs the statements of a code list on descriptions of values, and so emits their loop form.

It reads the code list as analysis left it, where a `Choice` still holds both a line as written and its
spelling in simpler lines. The line is tried first, so that a composite rule costs nothing where the table
has its function, and its spelling serves for the rest.
"""

import pkgutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from codelist.backends.loops.lower import control
from codelist.backends.loops.lower.arithmetic import cast
from codelist.backends.loops.lower.broadcasting import counted, listed
from codelist.backends.loops.lower.cells import UNBOUND, buffers_of
from codelist.backends.loops.lower.closures import Captured
from codelist.backends.loops.lower.functions import sequences
from codelist.backends.loops.lower.indexing import assign, selection_of, store_item
from codelist.backends.loops.lower.inputs import Inputs
from codelist.backends.loops.lower.nest_writer import NestWriter, now
from codelist.backends.loops.lower.symbolic import (
    FLOAT,
    Array,
    Inexpressible,
    Items,
    Number,
    Outside,
    Value,
    number_of,
    require,
)
from codelist.backends.loops.lower.table import call
from codelist.backends.loops.nodes import Buffer, whole
from codelist.dataflow.liveness import Live, Liveness
from codelist.frontend.lower.block_writer import is_fixed
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import HELPERS, Attr, Call, Const, Expr, Op, Ref, Var, is_star
from codelist.ir.walk import reads, walk
from codelist.rules import user
from codelist.rules.helper_index import helper_definitions
from codelist.templates.helpers.core import syntax

_MOST_STATEMENTS = 6_000  # A C compiler takes too long over more.
_QUIET = ("ignore", "warn")


class Surroundings(Protocol):
    """What lowered code can learn of the program around it."""

    program: ir.Program
    liveness: Liveness
    is_whole: bool  # The lines are the whole target.

    def value_outside(self, inputs: Inputs, expr: Var | Ref) -> Value:
        """Take in a variable that the lowered lines have not assigned, or a global. It may be UNBOUND."""


@dataclass
class Frame:
    values: dict[Var, Value] = field(default_factory=dict)
    waiting: Live = frozenset()  # What is read after the call that this frame is making.
    callee: int = -1


class Interpreter:
    def __init__(self, writer: NestWriter, inputs: Inputs, surroundings: Surroundings) -> None:
        self.writer, self.inputs, self.surroundings = writer, inputs, surroundings
        self.program, self.liveness = surroundings.program, surroundings.liveness
        self.frames = [Frame()]
        self.may_cut_inputs = True  # Whether a line outside every loop may take a small part of an input.
        self._steps = 0

    @property
    def frame(self) -> Frame:
        return self.frames[-1]

    def look_up(self, var: Var) -> Value:
        if var in self.frame.values or len(self.frames) > 1:
            return self.frame.values.get(var, UNBOUND)
        return self.surroundings.value_outside(self.inputs, var)

    def is_never_read_unbound(self, var: Var) -> bool:
        """Tell whether a variable may hold anything on the paths that do not assign it.

        Flags keep the front end's own variables from being read there, unless earlier lines have set them.
        """
        return not var.name and (self.surroundings.is_whole or len(self.frames) > 1)

    def referred_to(self, live: Iterable[Var], also: Iterable[Value] = ()) -> Callable[[Buffer], bool]:
        """Make the test for whether these variables, or those of a waiting caller, hold a buffer."""
        values = [*also, *(self.frame.values.get(var) for var in live)]
        values += [frame.values.get(var) for frame in self.frames[:-1] for var in frame.waiting]
        return {buffer for value in values for buffer in buffers_of(value)}.__contains__

    def size_of(self, block: ir.Block, depth: int = 0) -> int:
        """Count statements, with those of callees. A loop counts as several passes."""
        size = 0
        for stmt in walk(block):
            size += (
                4 * len(stmt.body) if isinstance(stmt, ir.For | ir.While) else not isinstance(stmt, ir.Touch)
            )
            if isinstance(stmt, ir.Invoke) and depth < 3:
                size += self.size_of(self.program.functions[stmt.callee].body, depth + 1)
        return size

    # Statements.

    def block(self, block: ir.Block) -> None:
        for stmt in block:
            self.statement(stmt)

    def statement(self, stmt: ir.Stmt) -> None:
        self._steps += 1
        require(self._steps <= _MOST_STATEMENTS, "too many lines for one kernel")
        if stmt.where.line:
            self.writer.where = stmt.where
        match stmt:
            case ir.Touch():
                pass
            case ir.Choice():
                self._choice(stmt)
            case ir.Unsupported():
                require(
                    not any(self.program.value(var).is_varied for var in reads(stmt)), stmt.problem.message
                )
                self._plain(stmt.primal)
            case ir.Wrapper():
                self._plain(stmt.primal)
            case ir.Invoke():
                self._invoke(stmt)
            case ir.If():
                control.lower_if(self, stmt)
            case ir.For() | ir.While():
                require(stmt.mark == ir.LoopMark(), "a marked loop")
                control.lower_for(self, stmt) if isinstance(stmt, ir.For) else control.lower_while(self, stmt)
            case ir.Try():  # Whatever would raise makes the kernel decline, so no handler ever runs in it.
                self.block((*stmt.body, *stmt.orelse, *stmt.final))
            case ir.With():
                require(self.evaluate(stmt.context) is np.errstate and not stmt.target, "a context manager")
                self.block(stmt.body)
            case _:
                self._passive(stmt)

    def _choice(self, stmt: ir.Choice) -> None:
        value = getattr(stmt.primal, "value", None)
        if isinstance(stmt.primal, ir.Update) or (
            isinstance(stmt.primal, ir.Assign) and isinstance(value, Call | Op)
        ):
            try:
                with self.writer.undone_on_failure():
                    return self._plain(stmt.primal)
            except Inexpressible:
                pass
        self.block(stmt.body)

    def _passive(self, stmt: ir.Stmt) -> None:
        """Lower a line through which analysis lets no derivative pass, whatever it reads."""
        start = now()
        self._plain(stmt)
        if not isinstance(stmt, ir.Assign) or not stmt.target or isinstance(stmt.value, Var):
            return
        if any(self.program.value(var).is_varied for var in reads(stmt)):
            known = self.program.value(stmt.target)
            is_passive_part = (
                getattr(stmt.value, "name", "") == "getitem" and known.is_array and not known.is_varied
            )
            if not is_passive_part:
                self.frame.values[stmt.target] = self._stopped(self.frame.values[stmt.target], start)

    def _stopped(self, value: Value, start: int) -> Value:
        if isinstance(value, Number):
            return value.stopped()
        if isinstance(value, Array) and value.buffer.kind == "real":
            stopped = replace(value, is_stopped=True)
            is_new = value.buffer.serial > start and value.buffer.role == "local"
            return replace(self.writer.copy(stopped), is_row_major=value.is_row_major) if is_new else stopped
        if isinstance(value, Items):
            return Items([self._stopped(item, start) for item in listed(self.writer, value)], None)
        return tuple(self._stopped(item, start) for item in value) if type(value) is tuple else value

    def _plain(self, stmt: ir.Stmt) -> None:
        writer = self.writer
        match stmt:
            case ir.Assign(target, expr):
                writer.name = target.name if target else ""
                self._bind(target, self.evaluate(expr))
            case ir.Unpack(targets, expr):
                items = counted(writer, self._taken_apart(self.evaluate(expr)))
                writer.same_length(items.count, whole(len(targets)))
                require(
                    items.count.op != "const" or items.count.data == len(targets), "a line that always raises"
                )
                self.frame.values.update(zip(targets, [items.item(whole(k)) for k in range(len(targets))]))
            case ir.Store(Op("getitem", (base, index)), expr):
                self._store(self.evaluate(base), self.evaluate(index), self.evaluate(expr))
            case ir.Store(Attr(base, "cell_contents"), expr):
                require(isinstance(cell := self.evaluate(base), Captured), "a store into a caller's variable")
                cell.write(writer, self.evaluate(expr))
            case ir.Update(target, name, Var() as place, expr):
                writer.name = place.name
                self._bind(target, self._updated(name, self.evaluate(place), self.evaluate(expr)))
            case ir.Update(None, name, Op("getitem", (base, index)), expr):
                self._update_item(name, self.evaluate(base), self.evaluate(index), self.evaluate(expr))
            case _:
                raise Inexpressible(f"a statement of the kind {type(stmt).__name__}")

    def _bind(self, target: Var | None, value: Value) -> None:
        if target is None:
            return
        known = self.program.value(target)
        self.frame.values[target] = (
            None if isinstance(value, Outside) and known.kinds == kinds.NOTHING else value
        )

    def _taken_apart(self, value: Value) -> Value:
        if isinstance(value, Outside) and isinstance(value.sample, tuple):
            return tuple(self.inputs.item(value, k) for k in range(len(value.sample)))
        return value

    def _store(self, base: Value, index: Value, value: Value) -> None:
        if isinstance(base, Items):
            return sequences.set_item(self.writer, base, index, value)
        require(isinstance(base, Array), "a store into this kind of object")
        self._require_large_part(base, index)
        store_item(self.writer, base, index, value)

    def _updated(self, name: str, old: Value, operand: Value) -> Value:
        """Lower `old op= operand`, which changes an array in place."""
        require(not isinstance(old, Items), "an update of a list")
        new = call(self.writer, f"op.{name}", (old, operand))
        if not isinstance(old, Array):
            return new
        require(
            np.can_cast(new.dtype, old.dtype, "same_kind") and getattr(new, "rank", 0) == old.rank,
            "this update",
        )
        assign(self.writer, old, new)
        return old

    def _update_item(self, name: str, base: Value, index: Value, operand: Value) -> None:
        writer = self.writer
        if (
            isinstance(base, Array)
            and base.dtype == FLOAT
            and isinstance(operand, Number)
            and name in ("add", "sub")
        ):
            self._require_large_part(base, index)
            selection = selection_of(writer, base, index)
            if selection.is_element:  # As an accumulation, it lets the loop around it be vectorised.
                writer.note_write(base)
                term = cast(writer, operand, FLOAT)
                return writer.store(
                    base,
                    selection.locate(()),
                    term if name == "add" else term.with_parts(lambda x: -x),
                    "add",
                )
        old = self._item(base, index)
        new = self._updated(name, old, operand)
        if not (isinstance(base, Array) and isinstance(old, Array) and old.buffer is base.buffer):
            self._store(base, index, new)

    def _require_large_part(self, base: Array, index: Value) -> None:
        """Keep a kernel that a Python loop calls from copying a whole input for the sake of one row."""
        if not self.may_cut_inputs and not self.writer.depth and base.buffer.role == "input":
            parts = index if isinstance(index, tuple) else (index,)
            ends = [end for part in parts if isinstance(part, slice) for end in (part.start, part.stop)]
            is_large = all(part is None or part is ... or isinstance(part, slice) for part in parts)
            is_large = is_large and all(end is None or end.node.op == "const" for end in ends)
            require(
                is_large or all(length.op == "const" for length in base.shape), "a small part of an input"
            )

    def _invoke(self, stmt: ir.Invoke) -> None:
        require(all(frame.callee != stmt.callee for frame in self.frames), "recursion")
        callee, where = self.program.functions[stmt.callee], self.writer.where
        self.liveness.solve(stmt.callee)
        arguments = dict(zip(callee.parameters, map(self.evaluate, stmt.arguments)))
        self.frame.waiting = self.liveness.after[stmt] - {stmt.target}
        self.frames.append(Frame(arguments, callee=stmt.callee))
        try:
            self.block(callee.body)
            result = self.evaluate(callee.result)
        finally:
            self.frames.pop()
        self.writer.where = where
        if stmt.target:
            self.frame.values[stmt.target] = result

    # Expressions.

    def evaluate(self, expr: Expr, *, is_loop_head: bool = False) -> Value:
        match expr:
            case Var():
                value = self.look_up(expr)
                require(value is not UNBOUND, "a variable that may have no value")
                return value
            case Const(constant):
                return _constant(constant)
            case Ref():
                if is_fixed(expr.module):
                    return _constant(_resolved(expr))
                return self.surroundings.value_outside(self.inputs, expr)
            case Attr(base, name):
                return self._attribute(self.evaluate(base), name)
            case Op("tuple" | "list" as name, parts):
                items = self._arguments(parts)
                return tuple(items) if name == "tuple" else Items(items, self.writer.scope)
            case Op("constant", (operand,)):
                return self._stopped(self.evaluate(operand), now())
            case Op("getitem", (base, index)):
                return self._item(self.evaluate(base), self.evaluate(index))
            case Op(name, operands):
                values = [self.evaluate(each) for each in operands]
                require(not any(isinstance(each, Outside) for each in values), "an operator on an object")
                return call(self.writer, f"op.{name}", values)
            case Call():
                return self._call(expr, is_loop_head=is_loop_head)
        raise Inexpressible("this kind of expression")

    def _item(self, base: Value, index: Value) -> Value:
        if isinstance(base, Outside):
            return self.inputs.item(base, index)
        if isinstance(base, Array):
            self._require_large_part(base, index)
        return sequences.item_of(self.writer, base, index)

    def _attribute(self, base: Value, name: str) -> Value:
        if isinstance(base, Outside):
            return self.inputs.attribute(base, name)
        if isinstance(base, Captured) and name == "cell_contents":
            return base.read(self.writer)
        if isinstance(base, tuple) and name in getattr(base, "_fields", ()):
            return getattr(base, name)
        require(isinstance(base, Number | Array), f"the attribute {name}")
        return call(self.writer, f"ndarray:{name}", (base,))

    def _arguments(self, given: Iterable[Expr], *, is_loop_head: bool = False) -> list[Value]:
        values = []
        for each in given:
            if isinstance(each, Op) and is_star(each):
                values += listed(self.writer, self.evaluate(each.args[0]))
            else:
                values.append(self.evaluate(each, is_loop_head=is_loop_head))
        return values

    def _call(self, expr: Call, *, is_loop_head: bool) -> Value:
        key, receiver = self._callee(expr.function)
        require(all(name for name, _ in expr.keywords), "a call with **")
        args = self._arguments(expr.args, is_loop_head=is_loop_head)
        keywords = {name or "": self.evaluate(value) for name, value in expr.keywords}
        if key is np.errstate:
            require(
                not args and all(action in _QUIET for action in keywords.values()), "an errstate that raises"
            )
            return np.errstate
        if key is syntax.cell_of and isinstance(args[0], Outside):
            return self.inputs.cell(*args)
        if is_loop_head and isinstance(key, type):
            key = sequences.ITERATORS.get(key, key)
        return call(self.writer, key, [*receiver, *args], keywords)

    def _callee(self, function: Expr) -> tuple[Any, list[Value]]:
        """Find the key of a function in the table, and the receiver if it is a method."""
        if isinstance(function, Attr):
            base, name = self.evaluate(function.base), function.name
            if isinstance(base, np.ufunc):
                return f"numpy.{base.__name__}.{name}", []
            if base is np.r_ or base is np.c_:
                return getattr(base, name), []
            has_methods = isinstance(base, Number) and (base.origins == kinds.NUMPY or name == "conjugate")
            require(isinstance(base, Array | Items) or has_methods, f"the method {name}")
            return f"list.{name}" if isinstance(base, Items) else f"ndarray.{name}", [base]
        if isinstance(function, Ref) and is_fixed(function.module):
            found = _resolved(function)
        else:
            # Only what analysis observed is certain to be there when the kernel runs.
            value = self.program.value(function)
            subjects = [subject for site in value.sites for subject in site.subjects]
            require(len(value.sites) == len(subjects) == 1, "a function that is not known")
            (found,) = subjects
        require(not user.sources_for(found), "a function with a rule of its own")
        return found, []


def _resolved(ref: Ref) -> Any:
    try:
        if ref.module == HELPERS:
            return helper_definitions()[ref.name].load()
        return pkgutil.resolve_name(f"{ref.module}:{ref.name}")
    except (AttributeError, ImportError, ValueError):
        raise Inexpressible(f"the name {ref.name}") from None


def _constant(value: Any) -> Value:
    if type(value) is tuple:
        return tuple(map(_constant, value))
    return number_of(value) if isinstance(value, int | float | complex | np.number | np.bool_) else value
