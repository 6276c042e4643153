"""Sorts refusals into those that every call would meet and those that lie on a branch."""

from codelist.ir import statements as ir
from codelist.ir.position import Problem
from codelist.ir.walk import blocks, walk


def problems_in(program: ir.Program) -> list[Problem]:
    """Returns the program's refusals, one for each place, in the order of the source."""
    found: dict[object, Problem] = {}
    for function in program.functions.values():
        for stmt in walk(function.body):
            if isinstance(stmt, ir.Refuse) and not stmt.problem.unexpected:
                where = stmt.problem.where
                found.setdefault((where.file, where.line, where.column, stmt.problem.message), stmt.problem)
    return sorted(
        found.values(), key=lambda problem: (problem.where.file, problem.where.line, problem.where.column)
    )


def always_refuses(program: ir.Program) -> bool:
    """Says whether every call would meet a refusal.

    A loop body counts as run: it is not a branch that a caller could avoid.
    """
    outcomes: dict[int, str] = {}

    def of_function(key: int) -> str:
        if key not in outcomes:
            outcomes[key] = "returns"
            outcomes[key] = of_block(program.functions[key].body)
        return outcomes[key]

    def of_block(block: ir.Block) -> str:
        return next((outcome for outcome in map(of_statement, block) if outcome != "returns"), "returns")

    def of_statement(stmt: ir.Stmt) -> str:
        match stmt:
            case ir.Refuse():
                return "raises" if stmt.problem.unexpected else "refuses"
            case ir.Raise():
                return "raises"
            case ir.Invoke():
                return of_function(stmt.callee)
            case ir.If():
                arms = {of_block(stmt.body), of_block(stmt.orelse)}
                return next(outcome for outcome in ("returns", "refuses", "raises") if outcome in arms)
        inner = [stmt.body] if isinstance(stmt, ir.Try) else blocks(stmt)
        return "refuses" if any(of_block(block) == "refuses" for block in inner) else "returns"

    return of_function(0) == "refuses"
