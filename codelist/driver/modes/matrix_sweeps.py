"""Builds what the Jacobian and the Hessian have in common: private sweeps, and a helper that runs them."""

import importlib.util

from codelist.driver.batches import batched_arguments
from codelist.driver.lean_copies import add_sweeps
from codelist.driver.module_builder import ModuleBuilder
from codelist.driver.units import Prepared
from codelist.errors import refusal
from codelist.guards.assumptions import changed_parameters
from codelist.ir import helpers
from codelist.ir.expressions import GENERATED, Const, Expr, Ref, Var, op
from codelist.ir.position import Problem
from codelist.transform.ad.directions import Lanes


def add_sweep(builder: ModuleBuilder, prepared: Prepared, name: str, *, has_lanes: bool) -> Ref:
    """Adds a private sweep to the module and returns its name. `name` is "forward" or "reverse"."""
    sweep = Ref(GENERATED, f"{name}_sweeps" if has_lanes else f"{name}_sweep")
    derivative = "jvp" if name == "forward" else "vjp"
    add_sweeps(builder, prepared, derivative, sweep.name, directions=Lanes() if has_lanes else None)
    return sweep


def sweeps_of_call(
    builder: ModuleBuilder,
    prepared: Prepared,
    parameters: tuple[Var, ...],
    sweeps: tuple[Expr, Expr],
    skip: int = 0,
    *,
    has_lanes: bool,
) -> Expr:
    """Returns the expression for an object that runs the forward and reverse `sweeps` on a call's arguments.

    `skip` counts the leading numbers of the result that are no rows of the matrix, such as a gradient's
    value.
    """
    own = prepared.program.functions[0].parameters
    wrt = tuple(own.index(var) for var in builder.entry(prepared).wrt)
    changed = tuple(map(own.index, changed_parameters(prepared.analysed)))
    place = Const(builder.request.label)
    facts: list[Expr] = [op("tuple", *parameters), Const(wrt), Const(changed), place]
    if skip:
        facts.append(Const(skip))
    one_by_one = helpers.QuickSweeps if builder.backend.has_quick_sweeps else helpers.SingleSweeps
    return (helpers.Sweeps if has_lanes else one_by_one)(*sweeps, *facts)


def sweeps_of_batch(prepared: Prepared, parameters: tuple[Var, ...], sweeps: tuple[Expr, Expr]) -> Expr:
    """Returns the expression for an object that runs the forward and reverse `sweeps` on a batch."""
    return helpers.BatchSweeps(*sweeps, op("tuple", *parameters), Const(batched_arguments(prepared)))


def matrix_from(builder: ModuleBuilder, sweeps: Expr, *, dense: Ref) -> Expr:
    """Returns the call that assembles the matrix: of the helper `dense`, unless it is to be sparse."""
    if not builder.request.sparse:
        return dense(sweeps)
    if importlib.util.find_spec("scipy") is None:
        raise refusal(Problem("a sparse matrix needs SciPy", "install codelist with its 'scipy' extra"))
    return helpers.sparse_matrix(sweeps)
