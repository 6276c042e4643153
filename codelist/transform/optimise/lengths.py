"""Differentiates the common functions of a length in one step.

    Before                                After
    T1 = abs(x)  # rule builtins.abs      T1 = abs(x)  # No longer active.
    T2 = T1 ** 2  # rule op.pow           T2 = T1 ** 2  # rule builtins.abs, on x, with the partial 2.0 * x

`abs(x) ** 2` is smooth at zero, and so is `max(x, 0) + log1p(exp(-abs(x)))`. By the chain rule their first
derivatives are right there, but their second have the square of the conventional slope of `abs` as a factor.
"""

from dataclasses import dataclass, replace
from functools import partial

from codelist.dataflow.activity import find_active
from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, variables
from codelist.ir.walk import assigned_in, map_blocks, targets, walk
from codelist.rules.core.lengths import rule_for_softplus_tail, rule_for_square
from codelist.rules.model import Rule

_RULES = {
    ("square",): rule_for_square,
    ("neg", "exp", "log1p"): rule_for_softplus_tail,
    ("neg", "exp", "add one", "log"): rule_for_softplus_tail,
}
_SYNONYMS = {"negative": "neg", "power": "pow", "float_power": "pow", "multiply": "mul"}


@dataclass(frozen=True)
class _Chain:
    """Records how a variable was computed from a length."""

    length: ir.Primitive
    steps: tuple[str, ...] = ()

    @property
    def operands(self) -> set[Expr]:
        return {var for _, argument in self.length.arguments for var in variables(argument)}


def smooth_lengths(program: ir.Program) -> None:
    """Gives each such function of a length one rule, changing the program in place."""
    for key, function in program.functions.items():
        program.functions[key] = replace(function, body=_smoothed(program, function.body, {}))
    find_active(program)


def _smoothed(program: ir.Program, block: ir.Block, chains: dict[Expr, _Chain]) -> ir.Block:
    lines: list[ir.Stmt] = []
    for stmt in block:
        chain = _chain_of(program, stmt, chains)
        chains = _surviving(program, stmt, chains)
        if chain and isinstance(stmt, ir.Primitive) and (rule := _rule(program, chain.length, chain.steps)):
            stmt = replace(stmt, rule=rule, arguments=chain.length.arguments)
        elif chain and chain.operands.isdisjoint(targets(stmt)):
            chains = chains | dict.fromkeys(targets(stmt), chain)
        lines.append(map_blocks(stmt, partial(_smoothed, program, chains=chains)))
    return tuple(lines)


def _rule(program: ir.Program, length: ir.Primitive, steps: tuple[str, ...]) -> Rule | None:
    if steps not in _RULES or not isinstance(length.rule, Rule):
        return None
    return _RULES[steps](length.rule, {name: program.value(each) for name, each in length.arguments})


def _chain_of(program: ir.Program, stmt: ir.Stmt, chains: dict[Expr, _Chain]) -> _Chain | None:
    """Returns the chain that a line starts or continues, if it may still lead to a rule."""
    if not isinstance(stmt, ir.Primitive):
        return chains.get(stmt.value) if isinstance(stmt, ir.Assign) else None
    if _rule(program, stmt, ("square",)):
        return _Chain(stmt)
    step, operand = _step_of(program, stmt)
    if operand not in chains:
        return None
    steps = (*chains[operand].steps, step)
    return (
        _Chain(chains[operand].length, steps) if any(steps == each[: len(steps)] for each in _RULES) else None
    )


def _step_of(program: ir.Program, stmt: ir.Primitive) -> tuple[str, Expr]:
    """Returns what the line does to one operand, and that operand."""
    name = stmt.rule.short_name if isinstance(stmt.rule, Rule) else ""
    name, operands = _SYNONYMS.get(name, name), [argument for _, argument in stmt.arguments]
    known = [getattr(program.value(each).constant, "value", None) for each in operands]
    if len(operands) != 2:
        return name, operands[0]
    if (name == "pow" and known[1] == 2) or (name == "mul" and operands[0] == operands[1]):
        return "square", operands[0]
    if name == "add" and 1 in known:
        return "add one", operands[1 - known.index(1)]
    return "other", operands[0]


def _surviving(program: ir.Program, stmt: ir.Stmt, chains: dict[Expr, _Chain]) -> dict[Expr, _Chain]:
    """Returns the chains that still hold anywhere in the statement, and after it."""
    if not chains:
        return chains
    assigned = assigned_in([stmt])
    only_reads = all(
        isinstance(each, ir.Primitive | ir.Load | ir.If) or getattr(each, "pure", False)
        for each in walk([stmt])
    )

    def survives(involved: set[Expr]) -> bool:
        sites = (site for each in involved for site in program.value(each).sites)
        is_intact = only_reads or not any(site.written or site.escaped for site in sites)
        return is_intact and involved.isdisjoint(assigned)

    return {var: chain for var, chain in chains.items() if survives({var, *chain.operands})}
