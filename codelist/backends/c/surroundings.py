"""Finds the types of what compiled lines read: arguments, globals, and variables that Python has assigned.

A type here is only an expectation. The kernel checks it, and declines if it was wrong.
"""

import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from codelist.analysis.core.frame import TARGET
from codelist.analysis.entry import Analysed
from codelist.backends.loops.interface import Port
from codelist.backends.loops.lower.cells import UNBOUND
from codelist.backends.loops.lower.inputs import Inputs, port_for, port_of
from codelist.backends.loops.lower.symbolic import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    Dtype,
    Inexpressible,
    Outside,
    Value,
    require,
)
from codelist.dataflow.liveness import Liveness
from codelist.frontend.source.declared import Declared
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Const, Expr, Op, Ref, Var, variables
from codelist.ir.walk import all_statements, all_subexpressions, targets

_DECLARED_DTYPES = {"int": INT, "bool": BOOL, "complex": COMPLEX}
# The arguments of these functions that must be integers.
_COUNTS_OF = dict.fromkeys(("zeros", "ones", "empty", "full", "eye", "identity"), slice(1))
_COUNTS_OF |= {"range": slice(None), "linspace": slice(2, 3)}
_ON_COUNTS = ("add", "sub", "mul", "neg", "floordiv", "mod", "tuple", "slice")


class Surroundings:
    """Tells lowering the types of the variables and globals that its lines find already set."""

    def __init__(
        self,
        analysed: Analysed,
        target: object,
        arguments: Mapping[str, object] | None,
        declared: Mapping[str, Declared],
    ) -> None:
        self.analysed, self.target, self.arguments, self.declared = analysed, target, arguments, declared
        self.program = analysed.program
        self.liveness = Liveness(self.program)
        self.statements = all_statements(self.program)
        self.assignments = Counter(
            var for stmt in self.statements if not isinstance(stmt, ir.Choice) for var in targets(stmt)
        )
        self.bound: set[Var] = set()  # Those that are certain to have a value where the lines start.
        self.active: set[Var] = self.program.active
        self.is_whole = False  # The lines are the whole target, so its parameters are still the arguments.
        self.seen: dict[Var, Port] = {}  # The types that lowering has found for earlier lines.

    def note(self, var: Var, value: Value) -> None:
        if port := port_for(value):
            is_either = (
                not port.rank
                and port.form != "array"
                and port.dtype in (FLOAT, INT)
                and self.assignments[var] > 1
            )
            self.seen[var] = replace(port, form="scalar") if is_either else port

    def value_outside(self, inputs: Inputs, expr: Var | Ref) -> Value:
        if isinstance(expr, Ref):
            require(not self.program.value(expr).is_varied, "a global that holds a derivative")
            return inputs.once(expr, lambda: inputs.like(expr, self._global(expr)))
        return inputs.once(expr, lambda: self._variable(inputs, expr)) if expr in self.bound else UNBOUND

    def _global(self, ref: Ref) -> object:
        reader = self.analysed.analysis.settings.reader
        if ref == TARGET:
            return self.target
        namespace = reader.namespaces.get(ref.module) or getattr(sys.modules.get(ref.module), "__dict__", {})
        require(ref.name in namespace, f"the global {ref.name}")
        return namespace[ref.name]

    def _variable(self, inputs: Inputs, var: Var) -> Value:
        value, is_active = self.program.value(var), var in self.active
        is_argument = self.analysed.parameters.get(var.name) == var and (
            self.is_whole or not self.assignments[var]
        )
        if value.kinds == kinds.NOTHING:
            return None
        samples = self.arguments if is_argument else None
        if samples is not None:
            port = port_of(samples[var.name])
        else:
            port = self._declared(var, is_active=is_active) if is_argument else None
            port = port or self.seen.get(var) or self._analysed(var, value)
        # Round a region, the derivative of a list is a list of cells, which a kernel cannot add to.
        is_list = port is not None and port.form == "sequence"
        require(self.is_whole or not (is_active and is_list), "a differentiated list")
        if samples is not None:
            taken = inputs.like(var, samples[var.name], is_active=is_active)
            require(
                not (isinstance(taken, Outside) and value.is_varied), "a differentiated container or object"
            )
            return taken
        if port is None and not value.is_varied and value.only(kinds.OBJECT):
            return Outside(var, None)  # It may be a function, which analysis knows.
        if port is None:
            raise Inexpressible(f"{var.name or 'a value'}, whose type is not known")
        return inputs.take(var, port, is_active=is_active)

    def _declared(self, var: Var, *, is_active: bool) -> Port | None:
        kind = self.declared.get(var.name, Declared())
        item = kind.item.form if kind.item else "float"
        if kind.form == "array" and kind.rank is not None:
            is_index = item == "float" and var in self._counts and not is_active
            return Port("array", INT if is_index else _DECLARED_DTYPES.get(item, FLOAT), (None,) * kind.rank)
        if kind.form == "list" and item in ("float", "int"):
            return Port("sequence", _DECLARED_DTYPES.get(item, FLOAT), (None,))
        if kind.form in _DECLARED_DTYPES or (kind.form == "float" and var in self._counts and not is_active):
            return Port("scalar", _DECLARED_DTYPES.get(kind.form, INT))
        # Where Python goes on with the results, an integer must not come back as a float.
        return Port("real" if self.is_whole else "scalar", FLOAT) if kind.form == "float" else None

    def _analysed(self, var: Var, value: kinds.Value) -> Port | None:
        if value.kinds and value.only(kinds.SCALAR):
            is_count = value.may_be(kinds.INT) and var in self._counts
            return Port("scalar", INT if is_count else _likely_dtype(value.kinds))
        rank = value.rank if value.kinds == kinds.ARRAY else None
        if rank is None and value.may_be(kinds.ARRAY) and (value.is_numeric or not value.is_varied):
            rank = self._rank_asked_for(var) or self._ranks_indexed.get(var)
        return None if rank is None else Port("array", _likely_dtype(value.dtype), (None,) * rank)

    @cached_property
    def _definitions(self) -> dict[Expr, Expr]:
        plain = [stmt.primal if isinstance(stmt, ir.Wrapper) else stmt for stmt in self.statements]
        return {stmt.target: stmt.value for stmt in plain if isinstance(stmt, ir.Assign) and stmt.target}

    def _rank_asked_for(self, var: Var) -> int | None:
        """Find the rank that a call asks for with a shape, as a draw of random numbers does."""
        call = self._definitions.get(var)
        if not isinstance(call, Call):
            return None
        named = [value for name, value in call.keywords if name in ("size", "shape")]
        for given in named or call.args[-1:]:
            match self._definitions.get(given, given):
                case Op("tuple", lengths):
                    return len(lengths)
                case Const(tuple() as numbers):
                    return len(numbers)
                case Attr(Var() as model, "shape") if model in self.seen:
                    return self.seen[model].rank
        return 1 if named and self.program.value(named[0]).only(kinds.SCALAR) else None

    @cached_property
    def _ranks_indexed(self) -> dict[Expr, int]:
        ranks: dict[Expr, int] = {}
        for part in all_subexpressions(self.statements):
            if isinstance(part, Op) and part.name == "getitem":
                base, index = part.args
                count = len(index.args) if isinstance(index, Op) and index.name == "tuple" else 1
                ranks[base] = max(count, ranks.get(base, 0))
        return ranks

    @cached_property
    def _counts(self) -> set[Var]:
        """Find the variables that lead to an index or a length, and so must be integers."""
        found: set[Var] = set()
        for part in all_subexpressions(self.statements):
            if isinstance(part, Op) and part.name == "getitem":
                found.update(variables(part.args[1]))
            elif (
                isinstance(part, Call) and isinstance(part.function, Ref) and part.function.name in _COUNTS_OF
            ):
                found.update(
                    var for each in part.args[_COUNTS_OF[part.function.name]] for var in variables(each)
                )
        for stmt in reversed(self.statements):
            plain = stmt.primal if isinstance(stmt, ir.Wrapper) else stmt
            if isinstance(plain, ir.Assign) and plain.target in found:
                value = plain.value
                if isinstance(value, Var) or (isinstance(value, Op) and value.name in _ON_COUNTS):
                    found.update(variables(value))
                elif isinstance(value, Op) and value.name == "getitem":
                    found.update(variables(value.args[0]))
            elif isinstance(stmt, ir.Invoke):
                pairs = zip(self.program.functions[stmt.callee].parameters, stmt.arguments)
                found.update(
                    var for parameter, argument in pairs if parameter in found for var in variables(argument)
                )
        return found


def _likely_dtype(possible: int) -> Dtype:
    for kind, dtype in ((kinds.FLOAT, FLOAT), (kinds.COMPLEX, COMPLEX), (kinds.INT, INT), (kinds.BOOL, BOOL)):
        if possible & kind:
            return dtype
    return FLOAT
