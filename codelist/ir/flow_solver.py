"""Solves dataflow problems, forwards or backwards over a structured code list.

A state is a set or dict that the analysis changes in place. None stands for "never reached".
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, Var
from codelist.ir.walk import mentioned_in

State = TypeVar("State", bound=set[Any] | dict[Any, Any])
_STRETCH = 100  # Statements of a long block that are solved together.


def _take(state: Any, variables: set[Var]) -> Any:
    """Moves the facts about these variables into a new state."""
    present = [var for var in variables if var in state]
    if isinstance(state, dict):
        return {var: state.pop(var) for var in present}
    state.difference_update(present)
    return set(present)


def _put_back(state: Any, part: Any, variables: set[Var]) -> Any:
    """Returns the state with the facts that `_take` moved out, or None if `part` is never reached."""
    if part is None:
        return None
    state.update(_take(part, variables))
    return state


class Solver(ABC, Generic[State]):
    """Holds what both directions share. An analysis subclasses `Forward` or `Backward`."""

    # A state holds a fact for each variable, and a statement concerns only those that it mentions.
    is_by_variable = True

    def __init__(self) -> None:
        self._exceptional: list[State | None] = []  # One state for each enclosing try.
        self._heads: dict[ir.Stmt, State | None] = {}  # Of the loops inside those that are being solved.
        self._loop_depth = 0

    @abstractmethod
    def copy(self, state: State) -> State: ...

    @abstractmethod
    def join(self, first: State, second: State) -> State:
        """Returns a new state for a place where two paths meet. Neither argument changes."""

    @abstractmethod
    def transfer(self, stmt: ir.Stmt, state: State) -> None:
        """Applies to the state the effect of a statement that has no blocks."""

    @abstractmethod
    def evaluate(self, stmt: ir.Stmt, expr: Expr, state: State) -> None:
        """Applies the effect of a test, iterable or other expression in the head of `stmt`."""

    @abstractmethod
    def bind(self, stmt: ir.Stmt, target: Var, state: State) -> None:
        """Applies the effect of binding a loop variable, or a name after `as`."""

    def _stretches(self, block: ir.Block) -> list[ir.Block]:
        """Cuts a long block into parts, or returns none if it is to be solved whole.

        Each branch copies the state, so each part is solved on its own variables alone.
        """
        if len(block) <= _STRETCH or not self.is_by_variable:
            return []
        return [block[start : start + _STRETCH] for start in range(0, len(block), _STRETCH)]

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

    def _fixed_point(
        self, loop: ir.Stmt, start: State | None, step: Callable[[State | None], State | None]
    ) -> State | None:
        """Returns the state at a loop's head, by applying `step` until nothing is added."""
        # An inner loop goes on from where it last ended, or each level of nesting would double the work.
        start = self._merge(start, self._heads.get(loop))
        self._loop_depth += 1
        while (widened := self._merge(start, step(self._fork(start)))) != start:
            start = widened
        self._loop_depth -= 1
        if self._loop_depth:
            self._heads[loop] = self._fork(start)
        else:
            self._heads.clear()
        return start


class Forward(Solver[State]):
    """Carries facts in the order in which the lines run."""

    def run(self, block: ir.Block, state: State | None) -> State | None:
        """Returns the state after a block, given the one before it, which it may change."""
        if stretches := self._stretches(block):
            for stretch in stretches:
                state = None if state is None else self._run_apart(stretch, state)
            return state
        for stmt in block:
            if state is None:
                break
            self._may_raise(state)
            state = self._statement(stmt, state)
        return state

    def _run_apart(self, block: ir.Block, state: State) -> State | None:
        """Runs a part of a long block on the facts about its own variables."""
        own, outer = mentioned_in(block), self._exceptional
        self._exceptional = [None] if outer else []
        end = self.run(block, _take(state, own))
        raised, self._exceptional = self._exceptional, outer
        if outer:
            self._may_raise(_put_back(self.copy(state), raised[0], own))
        return _put_back(state, end, own)  # type: ignore[no-any-return]

    def _may_raise(self, state: State | None) -> None:
        """Notes a state as one in which the innermost `try` may catch an exception."""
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
                    stmt, state, lambda at: self._body(stmt, self._bind(stmt, stmt.target, at))
                )
            case ir.While():
                head = self._fixed_point(stmt, state, lambda at: self._body(stmt, self._test(stmt, at)))
                return self._merge(self._fork(head) if stmt.stop else None, self._test(stmt, head))
            case ir.With():
                self.evaluate(stmt, stmt.context, state)
                if not stmt.suppresses and not self._exceptional:
                    return self.run(stmt.body, self._bind(stmt, stmt.target, state))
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
        """Runs a block, and returns the state at its end and that at an exception in it."""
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
    """Carries facts against the order in which the lines run."""

    @abstractmethod
    def at_raise(self) -> State | None:
        """Returns the state after a statement that leaves the function by an exception."""

    def run(self, block: ir.Block, state: State | None) -> State | None:
        """Returns the state before a block, given the one after it, which it may change."""
        if stretches := self._stretches(block):
            for stretch in reversed(stretches):
                state = self.run(stretch, None) if state is None else self._run_apart(stretch, state)
            return state
        for stmt in reversed(block):
            state = self._or_caught(self._statement(stmt, state))
        return state

    def _or_caught(self, state: State | None) -> State | None:
        caught = self._exceptional[-1] if self._exceptional else None
        return state if caught is None else self._merge(state, caught)

    def _run_apart(self, block: ir.Block, state: State) -> State | None:
        """Runs a part of a long block on the facts about its own variables."""
        own, outer = mentioned_in(block), self._exceptional
        self._exceptional = [_take(self.copy(caught), own) for caught in outer[-1:] if caught is not None]
        entry = self.run(block, _take(state, own))
        self._exceptional = outer
        return self._or_caught(_put_back(state, entry, own))

    def _statement(self, stmt: ir.Stmt, state: State | None) -> State | None:
        match stmt:
            case ir.If():
                merged = self._merge(self.run(stmt.body, self._fork(state)), self.run(stmt.orelse, state))
                return self._evaluate(stmt, stmt.test, merged)
            case ir.For():
                head = self._fixed_point(
                    stmt, state, lambda at: self._bind(stmt, stmt.target, self._body(stmt, at))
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

        return head(self._fork(self._fixed_point(loop, after, iteration)))

    def _guarded(self, block: ir.Block, state: State | None, on_exception: State | None) -> State | None:
        """Runs a block in which an exception leads to the state `on_exception`."""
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
