"""Works backwards to find what later lines prove about a variable, on every path to the result."""

from abc import abstractmethod
from collections.abc import Callable

from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Call, Const, Expr, Op, Ref, Var
from codelist.ir.flow_solver import Backward
from codelist.ir.walk import targets
from codelist.rules.model import Elementwise, Linear
from codelist.rules.registry import rules_named

_Facts = dict[Var, int]


class _Demand(Backward[_Facts]):
    def __init__(self) -> None:
        super().__init__()
        self.after: dict[tuple[ir.Stmt, Var], int] = {}  # For each assignment, what is proved of its value.

    @abstractmethod
    def demands(self, stmt: ir.Stmt, proved: int) -> list[tuple[Expr, int]]:
        """Returns what a line proves of its operands, given what is proved of its result."""

    def copy(self, state: _Facts) -> _Facts:
        return dict(state)

    def join(self, first: _Facts, second: _Facts) -> _Facts:
        return {var: fact | second[var] for var, fact in first.items() if var in second}

    def at_raise(self) -> None:
        return None

    def evaluate(self, stmt: ir.Stmt, expr: Expr, state: _Facts) -> None:
        pass

    def bind(self, stmt: ir.Stmt, target: Var, state: _Facts) -> None:
        self.after[stmt, target] = state.pop(target, 0)

    def transfer(self, stmt: ir.Stmt, state: _Facts) -> None:
        assigned = targets(stmt)
        proved = state.get(assigned[0], 0) if len(assigned) == 1 else 0
        for var in assigned:
            self.bind(stmt, var, state)
        for operand, fact in self.demands(stmt, proved):
            if isinstance(operand, Var) and fact:
                state[operand] = state.get(operand, fact) & fact


class _Kinds(_Demand):
    def __init__(self, rule_name: Callable[[Ref], str | None]) -> None:
        super().__init__()
        self.rule_name = rule_name

    def demands(self, stmt: ir.Stmt, proved: int) -> list[tuple[Expr, int]]:
        match stmt:
            case ir.Update(Var()):
                return self._through(f"op.{stmt.operator}", (stmt.place, stmt.value), proved)
            case ir.Assign(value=Var() as source):
                return [(source, proved)]
            case ir.Assign(value=Op(name, operands)):
                return self._through(f"op.{name}", operands, proved)
            case ir.Assign(value=Call(Ref() as function, operands, ())):
                return self._through(self.rule_name(function) or "", operands, proved)
        return []

    def _through(self, name: str, operands: tuple[Expr, ...], proved: int) -> list[tuple[Expr, int]]:
        rule = next(iter(rules_named(name)), None)
        if not isinstance(rule, Elementwise) or (
            name in ("builtins.max", "builtins.min") and len(operands) != 2
        ):
            return []
        if name.startswith("math."):
            proved = kinds.REAL
        elif proved and not proved & kinds.ARRAY:
            proved = kinds.SCALAR if rule.dtype == "real" else proved
        elif name.startswith("op."):
            # Lists can be added and repeated, but take no other arithmetic.
            has_float = any(isinstance(each, Const) and isinstance(each.value, float) for each in operands)
            proved = proved if name in ("op.add", "op.mul") and not has_float else kinds.NUMERIC
        else:
            proved = 0
        return [(operand, proved) for operand in operands]


def proven_kinds(function: ir.Function, result: int, rule_name: Callable[[Ref], str | None]) -> _Facts:
    """Returns the kinds that each variable's uses prove it to have.

    What goes into `math.exp` is a scalar, and so is all that flows elementwise into a scalar.
    """
    solver = _Kinds(rule_name)
    entry = solver.run(function.body, {function.result: result} if result else {})
    facts = [(var, (entry or {}).get(var, 0)) for var in function.parameters]
    facts += [(var, fact) for (_, var), fact in solver.after.items()]
    unproven = {var for var, fact in facts if not fact}
    proven: _Facts = {}
    for var, fact in facts:
        if var not in unproven:
            proven[var] = proven.get(var, 0) | fact
    return proven


class _Spreading(_Demand):
    def demands(self, stmt: ir.Stmt, proved: int) -> list[tuple[Expr, int]]:
        match stmt:
            case ir.Assign(value=Var() as source):
                return [(source, proved)]
            case ir.Primitive() if isinstance(stmt.rule, Elementwise | Linear):
                return [(operand, proved) for name, operand in stmt.arguments if name in stmt.rule.spreads]
        return []


def spreading_lines(function: ir.Function) -> set[ir.Stmt]:
    """Returns the lines whose value, if it is infinite or NaN, makes the function's value so."""
    solver = _Spreading()
    solver.run(function.body, {function.result: 1})
    return {stmt for (stmt, _), fact in solver.after.items() if fact}
