"""Finds which variables of a code list may still be read after each of its statements."""

from codelist.ir import statements as ir
from codelist.ir.expressions import Var, variables
from codelist.ir.walk import blocks, reads, targets, walk

Live = frozenset[Var]


class Liveness:
    def __init__(self, program: ir.Program) -> None:
        self.program = program
        self.after: dict[ir.Stmt, Live] = {}
        self.at_head: dict[ir.Stmt, Live] = {}  # Of a loop: before each pass, and so after the last.
        self._solved: set[int] = set()

    def solve(self, key: int) -> None:
        """Fill in the tables for one function of the program."""
        if key not in self._solved:
            self._solved.add(key)
            function = self.program.functions[key]
            self._block(function.body, frozenset({function.result}), frozenset())

    def _block(self, block: ir.Block, live: Live, on_exception: Live) -> Live:
        for stmt in reversed(block):
            live = self.after[stmt] = live if on_exception <= live else live | on_exception
            live = self._statement(stmt, live, on_exception)
        return live

    def _statement(self, stmt: ir.Stmt, live: Live, on_exception: Live) -> Live:
        match stmt:
            case ir.If():
                arms = (self._block(arm, live, on_exception) for arm in blocks(stmt))
                return frozenset(reads(stmt)).union(*arms)
            case ir.For() | ir.While():
                head = self.at_head[stmt] = live | self._pass(stmt, live, on_exception)
                self._pass(stmt, head, on_exception)
                return head.union(variables(stmt.iterable)) if isinstance(stmt, ir.For) else head
            case ir.Try() | ir.With():
                used = live.union(*(reads(inner) for inner in walk((stmt,))))
                is_caught = isinstance(stmt, ir.Try) or stmt.suppresses
                if not is_caught:
                    return self._block(stmt.body, live, on_exception).union(reads(stmt))
                for block in blocks(stmt):
                    self._block(block, used, used)
                return used
            case ir.Choice():
                return self._block(stmt.body, live, on_exception) | self._statement(stmt.primal, live, live)
        return live.difference(targets(stmt)).union(reads(stmt))

    def _pass(self, loop: ir.For | ir.While, at_end: Live, on_exception: Live) -> Live:
        """Find what is live at the start of one pass of a loop."""
        live = self._block(loop.body, at_end.union(variables(loop.stop) if loop.stop else ()), on_exception)
        if isinstance(loop, ir.For):
            return live - {loop.target}
        return self._block(loop.prelude, live.union(at_end, variables(loop.test)), on_exception)
