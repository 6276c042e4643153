"""Holds the passes between analysis and differentiation. Each changes a `Prepared` in place.

The table in `passes.py` says what each is for. The rewriting itself is in `transform/` and `dataflow/`.
"""

from collections.abc import Callable
from dataclasses import replace

from codelist.dataflow.activity import keep_active
from codelist.dataflow.refusals import always_refuses, problems_in
from codelist.driver.units import AS_WRITTEN, Prepared
from codelist.errors import refusal
from codelist.ir import statements as ir
from codelist.ir.position import Problem
from codelist.transform.ad.rounding_bound import add_tally
from codelist.transform.lifting.enclosing import for_intervals
from codelist.transform.lifting.handlers import expose_handlers
from codelist.transform.lifting.liftable import with_refusals
from codelist.transform.optimise.inline import inline_calls
from codelist.transform.optimise.lengths import smooth_lengths


def on_each_function(change: Callable[[ir.Program, ir.Function], ir.Function]) -> Callable[[Prepared], None]:
    """Makes a pass from a change to one function."""

    def run(prepared: Prepared) -> None:
        program = prepared.program
        for key, function in program.functions.items():
            program.functions[key] = change(program, function)

    return run


def smooth(prepared: Prepared) -> None:
    smooth_lengths(prepared.program)


def show_handlers(prepared: Prepared) -> None:
    expose_handlers(prepared.program)


def prune(prepared: Prepared) -> None:
    keep_active(prepared.program, keep_passive_calls=prepared.backend.inlines_every_call)


def report_refusals(prepared: Prepared) -> None:
    problems = problems_in(prepared.program)
    if prepared.mode in AS_WRITTEN:  # There, a line needs no derivative to be refused.
        problems = [replace(problem, label="reaches the result") for problem in problems]
    _refuse_or_warn(prepared, problems)


def report_unliftable(prepared: Prepared) -> None:
    _refuse_or_warn(prepared, problems_in(prepared.program))


def _refuse_or_warn(prepared: Prepared, problems: list[Problem]) -> None:
    """Refuses if every call would meet a problem or the request is strict, and else warns of them."""
    if problems and (prepared.request.strict or always_refuses(prepared.program)):
        raise refusal(*problems)
    prepared.warnings += [problem for problem in problems if problem not in prepared.warnings]


def inline(prepared: Prepared) -> None:
    inline_calls(prepared.program, whatever_their_size=prepared.backend.inlines_every_call)


def inline_all(prepared: Prepared) -> None:
    inline_calls(prepared.program, whatever_their_size=True)


def tally(prepared: Prepared) -> None:
    prepared.tallied_lines = add_tally(prepared.program)


def mark_unliftable(prepared: Prepared) -> None:
    prepared.program.functions = with_refusals(prepared.program).functions


def use_intervals(prepared: Prepared) -> None:
    prepared.program.functions = for_intervals(prepared.program).functions
