"""Splits each variable into webs: groups of assignments that reach a common use.

    Before             After
    y = x > 0          y = x > 0
    T1 = print(y)      T1 = print(y)
    y = x * x          y_1 = x * x
    T2 = y             T2 = y_1

Later analyses keep one fact for each variable. Splitting makes that nearly as sharp as a fact for each line,
and leaves most variables assigned once.
"""

from dataclasses import replace
from itertools import islice

from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, Var, fresh, substitute, variables
from codelist.ir.flow_solver import Forward
from codelist.ir.walk import map_blocks, map_expressions, map_targets, reads, targets, walk

_Definition = tuple[ir.Stmt | None, Var]  # A parameter has no statement.
_Reaching = dict[Var, frozenset[_Definition]]


def split_webs(function: ir.Function) -> ir.Function:
    seen, repeated = set(function.parameters), set[Var]()
    for stmt in walk(function.body):
        for var in targets(stmt):
            (repeated if var in seen else seen).add(var)
    webs = _Webs({var for var in repeated if var.name})
    webs.run(function.body, {var: frozenset({(None, var)}) for var in function.parameters if var in repeated})
    parameters = tuple(webs.name_of((None, var)) for var in function.parameters)
    return replace(function, parameters=parameters, body=webs.rename(function.body))


class _Webs(Forward[_Reaching]):
    """Finds the assignments that reach each use, and merges them into webs by union-find."""

    def __init__(self, tracked: set[Var]) -> None:
        super().__init__()
        self.tracked = tracked
        self.parent: dict[_Definition, _Definition] = {}
        self.reached: set[_Definition] = set()
        self.used: dict[tuple[ir.Stmt, Var], _Definition] = {}
        self.last_read: dict[Var, frozenset[_Definition]] = {}  # These are in one web already.
        self.names: dict[_Definition, Var] = {}

    def copy(self, state: _Reaching) -> _Reaching:
        return dict(state)

    def join(self, first: _Reaching, second: _Reaching) -> _Reaching:
        joined = dict(first)
        for var, definitions in second.items():
            if joined.get(var) is not definitions:
                joined[var] = joined.get(var, definitions) | definitions
        return joined

    def transfer(self, stmt: ir.Stmt, state: _Reaching) -> None:
        self._read(stmt, reads(stmt), state)
        for var in targets(stmt):
            self.bind(stmt, var, state)

    def evaluate(self, stmt: ir.Stmt, expr: Expr, state: _Reaching) -> None:
        self._read(stmt, variables(expr), state)

    def bind(self, stmt: ir.Stmt, target: Var, state: _Reaching) -> None:
        if target in self.tracked:
            state[target] = frozenset({(stmt, target)})
            self.reached.add((stmt, target))

    def _read(self, stmt: ir.Stmt, used: list[Var], state: _Reaching) -> None:
        for var in used:
            if var not in state:
                continue
            reaching = state[var]
            apart = reaching - self.last_read.get(var, frozenset())
            self.last_read[var] = reaching
            for definition in [*apart, *islice(reaching - apart, 1)]:
                first = self.used.setdefault((stmt, var), definition)
                self.parent[self._root(definition)] = self._root(first)

    def _root(self, definition: _Definition) -> _Definition:
        while (parent := self.parent.get(definition, definition)) != definition:
            self.parent[definition] = self.parent.get(parent, parent)
            definition = parent
        return definition

    def name_of(self, definition: _Definition) -> Var:
        var = definition[1]
        if var not in self.tracked:
            return var
        root = self._root(definition)
        if root not in self.names:
            self.names[root] = fresh(var.name)
        return self.names[root]

    def rename(self, block: ir.Block) -> ir.Block:
        return tuple([self._rename(stmt) for stmt in block])

    def _rename(self, stmt: ir.Stmt) -> ir.Stmt:
        key = stmt.primal if isinstance(stmt, ir.Choice) else stmt
        names = {var: self.name_of(self.used[key, var]) for var in reads(stmt) if (key, var) in self.used}
        renamed = map_expressions(stmt, lambda expr: substitute(expr, names))
        # Lines that are never reached keep their variables, so that they still read what they assign.
        renamed = map_targets(
            renamed, lambda var: self.name_of((key, var)) if (key, var) in self.reached else var
        )
        return map_blocks(renamed, self.rename)
