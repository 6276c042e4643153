"""The dataflow solver: forwards or backwards over a structured code list.

A state is a set or dict that the analysis changes in place. None stands for "never reached".
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, Var

State = TypeVar("State")


class Solver(ABC, Generic[State]):
    def __init__(self) -> None:
        self._exceptional: list[State | None] = []  # One state for each enclosing try.

    @abstractmethod
    def copy(self, state: State) -> State: ...

    @abstractmethod
    def join(self, first: State, second: State) -> State:
        """A new state; neither argument changes."""

    @abstractmethod
    def transfer(self, stmt: ir.Stmt, state: State) -> None:
        """The effect of a statement that has no blocks."""

    @abstractmethod
    def evaluate(self, stmt: ir.Stmt, expr: Expr, state: State) -> None:
        """The effect of a test, iterable or other expression in the head of `stmt`."""

    @abstractmethod
    def bind(self, stmt: ir.Stmt, target: Var, state: State) -> None:
        """The effect of binding a loop variable, or a name after `as`."""

    def _fork(self, state: State | None) -> State | None:
        return None if state is None else self.copy(state)

    def _merge(self, first: State | None, second: State | None) -> State | None:
        if first is None or second is None:
            return self._fork(second if first is None else first)
        return self.join(first, second)

    def _evaluate(self, stmt: ir.Stmt, expr: Expr | None, state: State | None) -> State | None:
        if state is not None and expr is not None:
            self.evaluate(stmt, expr, state)
        return state

    def _bind(self, stmt: ir.Stmt, target: Var | None, state: State | None) -> State | None:
        if state is not None and target is not None:
            self.bind(stmt, target, state)
        return state

    def _fixed_point(self, start: State | None, step: Callable[[State | None], State | None]) -> State | None:
        while (widened := self._merge(start, step(self._fork(start)))) != start:
            start = widened
        return start


class Forward(Solver[State]):
    def run(self, block: ir.Block, state: State | None) -> State | None:
        for stmt in block:
            if state is None:
                break
            self._may_raise(state)
            state = self._statement(stmt, state)
        return state

    def _may_raise(self, state: State | None) -> None:
        if self._exceptional:
            self._exceptional[-1] = self._merge(self._exceptional[-1], state)

    def _statement(self, stmt: ir.Stmt, state: State) -> State | None:
        match stmt:
            case ir.If():
                self.evaluate(stmt, stmt.test, state)
                return self._merge(self.run(stmt.body, self.copy(state)), self.run(stmt.orelse, state))
            case ir.For():
                self.evaluate(stmt, stmt.iterable, state)
                return self._fixed_point(
                    state, lambda at: self._body(stmt, self._bind(stmt, stmt.target, at))
                )
            case ir.While():
                head = self._fixed_point(state, lambda at: self._body(stmt, self._test(stmt, at)))
                return self._merge(self._fork(head) if stmt.stop else None, self._test(stmt, head))
            case ir.With():
                self.evaluate(stmt, stmt.context, state)
                end, raised = self._watch(stmt.body, self._bind(stmt, stmt.target, state))
                return self._merge(end, raised) if stmt.suppresses else end
            case ir.Try():
                return self._try(stmt, state)
            case ir.Choice():
                self.transfer(stmt.primal, carried := self.copy(state))
                return self._merge(carried, self.run(stmt.body, state))
        self.transfer(stmt, state)
        return None if isinstance(stmt, ir.Raise | ir.Refuse) else state

    def _test(self, loop: ir.While, state: State | None) -> State | None:
        return self._evaluate(loop, loop.test, self.run(loop.prelude, state))

    def _body(self, loop: ir.For | ir.While, state: State | None) -> State | None:
        end = self._evaluate(loop, loop.stop, self.run(loop.body, state))
        self._may_raise(end)
        return end

    def _watch(self, block: ir.Block, state: State | None) -> tuple[State | None, State | None]:
        """The state at the end of the block, and that at an exception in it."""
        self._exceptional.append(self._fork(state))
        end = self.run(block, state)
        raised = self._merge(self._exceptional.pop(), end)
        self._may_raise(raised)
        return end, raised

    def _try(self, stmt: ir.Try, state: State) -> State | None:
        end, raised = self._watch(stmt.body, state)
        end, escaping = self._watch(stmt.orelse, end)
        for handler in stmt.handlers:
            entry = self._evaluate(stmt, handler.exception, self._fork(raised))
            handled, raised_again = self._watch(handler.body, self._bind(stmt, handler.target, entry))
            end, escaping = self._merge(end, handled), self._merge(escaping, raised_again)
        if stmt.final:
            self._may_raise(self.run(stmt.final, self._merge(raised, escaping)))
        return self.run(stmt.final, end)


class Backward(Solver[State]):
    @abstractmethod
    def at_raise(self) -> State | None:
        """The state after a statement that leaves the function by an exception."""

    def run(self, block: ir.Block, state: State | None) -> State | None:
        for stmt in reversed(block):
            state = self._statement(stmt, state)
            if self._exceptional:
                state = self._merge(state, self._exceptional[-1])
        return state

    def _statement(self, stmt: ir.Stmt, state: State | None) -> State | None:
        match stmt:
            case ir.If():
                merged = self._merge(self.run(stmt.body, self._fork(state)), self.run(stmt.orelse, state))
                return self._evaluate(stmt, stmt.test, merged)
            case ir.For():
                head = self._fixed_point(
                    state, lambda at: self._bind(stmt, stmt.target, self._body(stmt, at))
                )
                return self._evaluate(stmt, stmt.iterable, self._fork(head))
            case ir.While():
                return self._while(stmt, state)
            case ir.With():
                entry = self._guarded(stmt.body, state, self._fork(state) if stmt.suppresses else None)
                return self._evaluate(stmt, stmt.context, self._bind(stmt, stmt.target, entry))
            case ir.Try():
                return self._try(stmt, state)
            case ir.Choice():
                return self.run(stmt.body, state)
            case ir.Raise() | ir.Refuse():
                state = self.at_raise()
        if state is not None:
            self.transfer(stmt, state)
        return state

    def _body(self, loop: ir.For | ir.While, state: State | None) -> State | None:
        return self.run(loop.body, self._evaluate(loop, loop.stop, state))

    def _while(self, loop: ir.While, after: State | None) -> State | None:
        def head(at_test: State | None) -> State | None:
            return self.run(loop.prelude, self._evaluate(loop, loop.test, at_test))

        def iteration(at_test: State | None) -> State | None:
            return self._body(loop, self._merge(head(at_test), after if loop.stop else None))

        return head(self._fork(self._fixed_point(after, iteration)))

    def _guarded(self, block: ir.Block, state: State | None, on_exception: State | None) -> State | None:
        outer = self._exceptional[-1] if self._exceptional else None
        self._exceptional.append(self._merge(on_exception, outer))
        entry = self.run(block, state)
        self._exceptional.pop()
        return entry

    def _try(self, stmt: ir.Try, state: State | None) -> State | None:
        outer = self._exceptional[-1] if self._exceptional else None
        after = self.run(stmt.final, self._merge(state, outer if stmt.final else None))
        escaping = self._fork(after) if stmt.final else None
        caught = escaping
        for handler in stmt.handlers:
            entry = self._bind(stmt, handler.target, self._guarded(handler.body, self._fork(after), escaping))
            caught = self._merge(caught, self._evaluate(stmt, handler.exception, entry))
        return self._guarded(stmt.body, self._guarded(stmt.orelse, after, escaping), caught)
