"""Writes the public functions, which take in directions or seeds, run the sweeps and hand out results.

Before              After
def f(x, y):        def vjp(seed, x, y):
    T1 = x * y          ...  # Checks on the arguments.
    return T1           T1 = x * y
                        # Reverse sweep.
                        bT1 = _as_scalar(seed)
                        ...
                        return (T1, (float(bx), float(by)))
"""

from dataclasses import dataclass, field
from functools import cached_property

from codelist.dataflow.demand import spreading_lines
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.effects import accumulating
from codelist.ir.expressions import GENERATED, ONE, Const, Expr, Ref, Var, builtin, fresh, op
from codelist.ir.position import Problem
from codelist.ir.values import Value, reachable
from codelist.ir.walk import all_statements, assigned_in, expressions, walk
from codelist.transform.ad.accumulators import Lines, adjoint_of, shadowed_variables
from codelist.transform.ad.adjoint import Adjoint, adjoint_callees
from codelist.transform.ad.converted import converted_parameters
from codelist.transform.ad.directions import Directions
from codelist.transform.ad.tangent import Tangent, tangent_function, tangent_of
from codelist.transform.ad.values_only import value_function
from codelist.transform.generated import Generated, generated, involves_numpy, quietly


@dataclass(frozen=True)
class Entry:
    """Holds all that is needed to write a public function for a program."""

    program: ir.Program
    wrt: tuple[Var, ...]
    checks: ir.Block  # On the arguments, before anything else runs.
    check_result: bool = False  # It is not known to be a scalar.
    directions: Directions = field(default_factory=Directions)
    # What the back end needs or allows; see `codelist.backends.base.Backend`.
    has_short_helpers: bool = False
    shadows_every_array: bool = False
    binds_every_variable: bool = False

    @property
    def function(self) -> ir.Function:
        return self.program.functions[0]

    def is_bare(self, var: Var) -> bool:
        """Tells whether a variable's derivative is one number, and needs no copy."""
        return self.program.value(var).only(kinds.REAL) and not self.directions.are_many

    @cached_property
    def converted(self) -> set[Var]:
        """Returns the arguments that may be lists, but need no shadow for that."""
        return converted_parameters(self.program) if self._uses_numeric_shadows else set()

    def holds_only_numbers(self, var: Var) -> bool:
        """Tells whether the helpers of numeric_shadows.py can stand in for the general ones."""
        return self._uses_numeric_shadows and (self.program.value(var).is_numeric or var in self.converted)

    def taken_in(self, given: Expr, var: Var, name: str) -> Expr:
        """Returns a direction or a seed from the caller, converted to the shadow of a variable."""
        if self.is_bare(var):  # It may be an array without axes, which `+=` would change in place.
            return helpers.as_scalar(given) if self.has_short_helpers else given
        copier = helpers.numeric_shadow if self.holds_only_numbers(var) else helpers.as_shadow
        return self.directions.call(copier, given, var, Const(name))

    @property
    def _uses_numeric_shadows(self) -> bool:
        return self.has_short_helpers and not self.directions.are_many


def no_gradient(program: ir.Program) -> Problem | None:
    """Returns the reason to refuse a gradient, if the result is never a real scalar."""
    function = program.functions[0]
    result = program.value(function.result)
    if result.may_be(kinds.REAL) or (result.may_be(kinds.ARRAY) and not result.rank) or not result.kinds:
        return None
    return Problem(
        "a gradient needs a real scalar result, and this function's never is one",
        "use vjp with a seed of the result's structure, or sum the result",
        function.where,
    )


def _several(items: list[Expr]) -> Expr:
    return items[0] if len(items) == 1 else op("tuple", *items)


def jvp_functions(entry: Entry) -> list[Generated]:
    """Returns `jvp`, followed by the tangent of each callee."""
    program, function = entry.program, entry.function
    direction = fresh("direction")
    lines = list(entry.checks)
    given = [direction]
    if len(entry.wrt) > 1:
        given = [tangent_of(var) for var in entry.wrt]
        lines.append(ir.Unpack(tuple(given), helpers.directions(direction, Const(len(given)))))
    for var, part in zip(entry.wrt, given):
        tangent = entry.taken_in(part, var, var.name)
        lines.append(ir.Assign(tangent_of(var), tangent, pure=entry.is_bare(var)))
    transform = Tangent(program, entry.directions)
    others = [var for var in function.parameters if var in program.active and var not in entry.wrt]
    lines += [ir.Assign(tangent_of(var), transform.zero(var), pure=True) for var in others]
    lines += [ir.Boundary(), *transform.block(function.body)]
    result, tangent = function.result, transform.shadow(function.result)
    exported = _exported(entry, tangent, result, program.value(result))
    lines.append(ir.Jump("return", op("tuple", result, exported)))
    main = generated(program, 0, Ref(GENERATED, "jvp"), (direction, *function.parameters), lines)
    callees = [tangent_function(program, key, entry.directions) for key in program.functions if key]
    return entry.directions.finished([main, *callees])


def _exported(entry: Entry, tangent: Expr, result: Expr, value: Value) -> Expr:
    """Returns a tangent in the structure of its result, as `mirrored` would.

    It is spelled out as far as the kinds are known.
    """
    if entry.directions.are_many:
        return entry.directions.call(helpers.mirrored, tangent, result)
    if value.kinds and value.only(kinds.REAL):
        return op("float", tangent)
    if entry.has_short_helpers and value.is_numeric:
        return helpers.mirrored_numbers(tangent, result)
    site = next(iter(value.sites)) if value.kinds == kinds.TUPLE and len(value.sites) == 1 else None
    if site and site.cls is None and not site.rest and list(site.fields) == list(range(site.length or 0)):
        items = (
            (op("getitem", tangent, Const(k)), op("getitem", result, Const(k)), held)
            for k, held in site.fields.items()
        )
        return op("tuple", *(_exported(entry, *item) for item in items))
    return helpers.mirrored(tangent, result)


def adjoint_entry_functions(entry: Entry, name: str) -> list[Generated]:
    """Returns a public function in reverse mode, followed by the parts of its callees.

    `name` is "vjp", which takes a seed, or "value_and_grad".
    """
    program, function = entry.program, entry.function
    shadowed = shadowed_variables(program, shadows_every_array=entry.shadows_every_array) - entry.converted
    seed = fresh("seed") if name == "vjp" else None
    sweep = Adjoint(program, shadowed, 0, entry.directions, None if seed else spreading_lines(function))
    result = function.result
    seeding = _seeding(entry, sweep, seed)
    forward, reverse = sweep.block(function.body)
    start, gradients = _gradients(entry, sweep, reverse)

    value = result
    if result in assigned_in(reverse):
        seeding.insert(0, ir.Assign(value := fresh("value"), result, pure=True))
    everything = [*(stmt for each in program.functions.values() for stmt in each.body), *reverse]
    if any(involves_numpy(program, expressions(stmt)) for stmt in walk(everything)):
        reverse = list(quietly(tuple(reverse)))
    parameters = (seed, *function.parameters) if seed else function.parameters
    forward = sweep.complete(start + forward, parameters, binds_every_variable=entry.binds_every_variable)
    lines = [*entry.checks, ir.Boundary(), *forward]
    if entry.check_result and not seed:
        is_float = builtin("isinstance", result, Ref("builtins", "float"))
        lines.append(
            ir.If(
                is_float, (), (ir.Assign(None, helpers.require_scalar(result, Const(str(function.where)))),)
            )
        )
    lines += [
        ir.Comment("Reverse sweep."),
        *seeding,
        *reverse,
        ir.Jump("return", op("tuple", value, _several(gradients))),
    ]
    main = generated(program, 0, Ref(GENERATED, name), parameters, lines)
    callees = adjoint_callees(program, shadowed, entry.directions)
    has_checkpoints = any(isinstance(stmt, ir.Checkpointed) for stmt in all_statements(program))
    replayed = [value_function(program, key) for key in program.functions if key and has_checkpoints]
    return entry.directions.finished([main, *callees, *replayed])


def _seeding(entry: Entry, sweep: Adjoint, seed: Var | None) -> Lines:
    """Returns the lines that start the result's adjoint from the seed, or from 1 if there is none."""
    result, value = entry.function.result, entry.program.value(entry.function.result)
    if result not in entry.program.active:
        return []
    given = seed or ONE
    copied = entry.taken_in(given, result, "seed")
    if result not in sweep.shadowed:
        return sweep.sums.add(result, ONE if value.is_scalar and not seed else copied)
    if entry.holds_only_numbers(result):
        return [accumulating(adjoint_of(result), copied)]
    return [ir.Assign(None, entry.directions.call(helpers.add_seed, adjoint_of(result), given, result))]


def _gradients(entry: Entry, sweep: Adjoint, reverse: Lines) -> tuple[Lines, list[Expr]]:
    """Returns the lines that give the arguments their shadows, and the gradient for each of `wrt`."""
    program, start, gradients = entry.program, Lines(), list[Expr]()
    for var in entry.function.parameters:
        if var in sweep.shadowed:
            start.append(
                ir.Assign(
                    adjoint_of(var),
                    entry.directions.call(helpers.input_cells if var in entry.wrt else helpers.cells, var),
                    pure=True,
                )
            )
    rebound = assigned_in(entry.function.body)

    def at_entry(expr: Expr, *, is_rearranged: bool) -> Var:
        start.append(
            ir.Assign(kept := fresh("initial"), helpers.layout(expr) if is_rearranged else expr, pure=True)
        )
        return kept

    for var in entry.wrt:
        value, adjoint = program.value(var), adjoint_of(var)
        is_rearranged = any(site.written and site.kinds != kinds.ARRAY for site in reachable(value.sites))
        is_lost = var in rebound or is_rearranged
        if var not in sweep.shadowed:
            reverse += sweep.sums.materialise([var])
        if entry.is_bare(var) and value.origins != kinds.NUMPY:
            gradients.append(op("float", adjoint))
        else:
            kept = (
                at_entry(adjoint, is_rearranged=is_rearranged)
                if is_lost and var in sweep.shadowed
                else adjoint
            )
            model = at_entry(var, is_rearranged=is_rearranged) if is_lost else var
            has_cells = var in sweep.shadowed and not value.is_array
            exporter = (
                helpers.mirrored_numbers
                if entry.holds_only_numbers(var) and not has_cells
                else helpers.mirrored
            )
            gradients.append(entry.directions.call(exporter, kept, model))
    return start, gradients
