"""Keeps track of adjoints during the reverse sweep.

A number, or an array that nothing changes, has its adjoint in a plain variable that exists only in the
reverse sweep. Anything that is shared, changed or taken apart has a shadow instead: storage of the same
structure, made in the forward sweep and added to in place.
"""

from collections.abc import Callable, Iterable
from functools import cached_property

from codelist.dataflow.activity import base_of, shadow_operands, stored_by
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import NONE, Expr, Role, Var, op
from codelist.ir.walk import targets, walk
from codelist.transform.optimise.algebra import fold

Lines = list[ir.Stmt]


def adjoint_of(var: Var) -> Var:
    return var.in_role(Role.ADJOINT)


def shadowed_variables(program: ir.Program, *, shadows_every_array: bool) -> set[Var]:
    """Returns the active variables whose adjoints need a shadow rather than a plain variable."""
    found: list[Expr] = []
    for key, function in program.functions.items():
        found += [*function.parameters, function.result] if key else []
        for stmt in walk(function.body):
            match stmt:
                case ir.Mirror():
                    found += [*shadow_operands(stmt), *targets(stmt)]
                case ir.Invoke():
                    found += [*stmt.arguments, *targets(stmt)]
                case ir.Load():
                    base = base_of(stmt)[0]
                    found += [base] if program.value(base).is_numeric else [base, *targets(stmt)]
                case ir.Write() if not program.value(base_of(stmt)[0]).is_array:
                    found.append(stored_by(stmt))
    for var in program.active:
        value = program.value(var)
        if shadows_every_array or value.is_written or value.may_be(kinds.CONTAINER):
            found.append(var)
    return {
        var
        for var in found
        if isinstance(var, Var) and var in program.active and not program.value(var).is_scalar
    }


class Accumulators:
    """Knows which plain adjoints are zero at each point, so that zeros are never computed with."""

    def __init__(self, program: ir.Program, zero: Expr) -> None:
        self.program, self.zero = program, zero
        # Absent is zero. False is "assigned, but perhaps to nothing": 0.0 for a scalar, None for an array.
        self.state: dict[Var, bool] = {}

    def temporary(self, value: kinds.Value) -> Var:
        """Returns a new variable for an adjoint of that kind, which is not that of any one variable."""
        return self.program.add_variable(value, role=Role.ADJOINT)

    @cached_property
    def meets_complex(self) -> bool:
        """Tells whether a term may be complex, even one for a real number."""
        values = map(self.program.value, self.program.active)
        return any((value.kinds | value.dtype) & kinds.COMPLEX for value in values)

    def _is_scalar(self, var: Var) -> bool:
        return self.program.value(var).is_scalar

    def add(self, var: Var, term: Expr) -> Lines:
        """Returns the line that adds a term to a variable's adjoint, or starts it with that term."""
        adjoint = adjoint_of(var)
        if var in self.state:
            is_number = self.state[var] or self._is_scalar(var)
            term = fold(op("add", adjoint, term)) if is_number else helpers.add_to(adjoint, term)
        self.state[var] = True
        return [ir.Assign(adjoint, term, pure=True)]

    def take(self, var: Var, use: Callable[[Expr], Lines], *, is_operand: bool) -> Lines:
        """Returns the lines by which `use` passes on a variable's adjoint, at the line that assigns it.

        Before that line the adjoint is zero. `is_operand` says that the line also reads the variable.
        """
        if var not in self.state:
            return []
        is_certain = self.state.pop(var) or self._is_scalar(var)
        seed, lines = adjoint_of(var), Lines()
        if is_operand:  # Its own adjoint starts anew, while the old one is still being read.
            seed = adjoint_of(self.program.new_variable(self.program.value(var)))
            lines.append(ir.Assign(seed, adjoint_of(var), pure=True))
        if is_certain:
            return lines + use(seed)
        return lines + self.branch(lambda: op("is_not", seed, NONE), lambda: use(seed))

    def materialise(self, variables: Iterable[Var]) -> Lines:
        """Returns the lines that give a value to each adjoint, for a place where paths meet."""
        lines = Lines()
        for var in sorted(variables, key=lambda each: each.version):
            if var not in self.state:
                lines.append(
                    ir.Assign(adjoint_of(var), self.zero if self._is_scalar(var) else NONE, pure=True)
                )
            self.state[var] = False
        return lines

    def branch(
        self, test: Callable[[], Expr], body: Callable[[], Lines], orelse: Callable[[], Lines] = list
    ) -> Lines:
        """Returns an `if` whose arms leave the same adjoints assigned.

        `test` is asked for only if there turns out to be something to do.
        """
        start = self.state
        self.state = dict(start)
        first, first_state = body(), self.state
        self.state = start
        second, second_state = orelse(), self.state
        differing = {var for var, _ in first_state.items() ^ second_state.items()}
        second += self.materialise(differing)
        self.state = first_state
        first += self.materialise(differing)
        return [ir.If(test(), tuple(first), tuple(second))] if first or second else []
