"""Holds differentiation and the passes after it. Each changes an `Output` in place.

The table in `passes.py` says what each is for. Most of the rewriting is in `transform/` and `backends/`.
"""

from dataclasses import replace

from codelist.analysis.core.frame import TARGET
from codelist.backends.numba.jitted_sweeps import compile_with_numba
from codelist.backends.numba.rereading import ready_for_numba
from codelist.backends.python.elements import on_python_floats
from codelist.backends.python.tuning import tuned
from codelist.driver.batches import over_points
from codelist.driver.units import Output, Sweep
from codelist.emit.module import renamed
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, Call, Ref
from codelist.ir.spelling import spelled_block
from codelist.transform.ad.checkpoints import with_checkpoints
from codelist.transform.ad.entry_points import adjoint_entry_functions, jvp_functions
from codelist.transform.generated import Generated
from codelist.transform.optimise.simplify import simplify_output


def is_forward(output: Output) -> bool:
    return output.sweep is not None and output.sweep.derivative == "jvp"


def is_reverse(output: Output) -> bool:
    return output.sweep is not None and output.sweep.derivative != "jvp"


def is_worth_tuning(output: Output) -> bool:
    """Says whether to tune a function.

    One that hands the likely calls to a lean copy is kept short instead.
    """
    return _sweep_of(output).lean_copy is None


def may_use_floats(output: Output) -> bool:
    return is_worth_tuning(output) and not _sweep_of(output).entry.directions.are_many


def _sweep_of(output: Output) -> Sweep:
    assert output.sweep is not None
    return output.sweep


def checkpoint(output: Output) -> None:
    sweep = _sweep_of(output)
    output.sweep = replace(sweep, entry=replace(sweep.entry, program=with_checkpoints(sweep.entry.program)))


def tangent(output: Output) -> None:
    _take(output, jvp_functions(_sweep_of(output).entry))


def adjoint(output: Output) -> None:
    sweep = _sweep_of(output)
    _take(output, adjoint_entry_functions(sweep.entry, sweep.derivative))


def _take(output: Output, functions: list[Generated]) -> None:
    """Makes these the output's functions, and gives the first the sweep's name."""
    main, *callees = functions
    output.functions = [replace(main, name=_sweep_of(output).name), *callees]


def tune(output: Output) -> None:
    output.functions = tuned(output.program, output.functions)


def use_floats(output: Output) -> None:
    output.functions = on_python_floats(output.program, output.functions)


def hand_over_to_lean_copy(output: Output) -> None:
    """Starts the function with `if test: return lean_copy(...)`, if it has a lean copy."""
    sweep, (main, *callees) = _sweep_of(output), output.functions
    if sweep.lean_copy:
        handing_over = ir.Jump("return", Call(sweep.lean_copy.name, main.parameters))
        main = replace(main, body=(ir.If(sweep.lean_copy.test, (handing_over,)), *main.body))
    output.functions = [main, *callees]


def link(output: Output) -> None:
    """Renames the target and the callees as the module knows them."""
    prepared, (main, *callees) = output.prepared, output.functions
    # Each function has callees of its own, which are merged later if their text is the same.
    names = {each.name: Ref(GENERATED, f"{each.name.name} {main.name.name}") for each in callees}
    if prepared.request.home:
        names[TARGET] = Ref(*prepared.request.home)
    if prepared.analysed.analysis.heap.shares_shadows:
        main = replace(main, decorators=(helpers.sharing_shadows,))
    output.functions = [renamed(each, names) for each in (main, *callees)]


def simplify(output: Output) -> None:
    output.functions = [simplify_output(each, output.program) for each in output.functions]


def batch(output: Output) -> None:
    main, *callees = output.functions
    output.functions = [*over_points(main, output.prepared), *callees]


def ready_for_outer_kernel(output: Output) -> None:
    output.functions = [ready_for_numba(each, output.program) for each in output.functions]


def spell(output: Output) -> None:
    output.functions = [replace(each, body=spelled_block(each.body)) for each in output.functions]


def make_kernel(output: Output) -> None:
    output.functions = compile_with_numba(output.functions[0], output.program)
