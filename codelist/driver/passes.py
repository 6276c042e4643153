"""Holds the one table of passes, in the order in which they run, for every mode and back end.

A pass runs in every mode unless its row says otherwise, and then the row gives the reason.
"""

import importlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from codelist.backends import Backend, CBackend, NumbaBackend, PythonBackend
from codelist.driver import code_list_passes as before
from codelist.driver import output_passes as after
from codelist.driver.units import AS_WRITTEN, Mode, Output, Prepared
from codelist.transform.ad.runtime_checks import add_checks
from codelist.transform.optimise.simplify import simplify_source
from codelist.transform.optimise.tuples import split_tuples

Unit = TypeVar("Unit", Prepared, Output)


@dataclass(frozen=True)
class Modes:
    """Says which modes use a pass, and why the others do not."""

    members: frozenset[Mode]
    reason: str = ""


def only(*modes: Mode, because: str) -> Modes:
    return Modes(frozenset(modes), because)


def all_but(*modes: Mode, because: str) -> Modes:
    return Modes(frozenset(Mode) - frozenset(modes), because)


@dataclass(frozen=True)
class Pass(Generic[Unit]):
    """Describes one pass, as a row of the table."""

    name: str
    summary: str
    run: Callable[[Unit], None]
    modes: Modes = Modes(frozenset(Mode))
    backend: type[Backend] | None = None  # It runs only for this back end, and for its subclasses.
    when: Callable[[Unit], bool] | None = None  # A further condition.

    def applies_to(self, unit: Unit) -> bool:
        if unit.mode not in self.modes.members:
            return False
        if self.backend and not isinstance(unit.backend, self.backend):
            return False
        return self.when is None or self.when(unit)


def _for_c(name: str) -> Callable[[Any], None]:
    """Finds a pass of the C back end when it runs, so that the other back ends need not import them."""
    return lambda unit: getattr(importlib.import_module("codelist.driver.c_passes"), name)(unit)


CODE_LIST_PASSES: tuple[Pass[Prepared], ...] = (
    Pass(
        "smooth-lengths",
        "give functions of a length, such as abs(x) ** 2, one rule",
        before.smooth,
        only(Mode.INNER, because="the chain rule is right for their first derivatives"),
    ),
    Pass(
        "c-regions",
        "lower the target to the loop form, whole or region by region",
        _for_c("choose_kernels"),
        only(Mode.DERIVATIVE, because="the others are read again, or do not compute with floats alone"),
        CBackend,
    ),
    Pass(
        "handlers",
        "spell out calls whose handlers might catch a failure of lifted numbers",
        before.show_handlers,
        only(
            Mode.LIFTED, Mode.ENCLOSURE, because="the passive lines of the others see the user's own numbers"
        ),
    ),
    Pass("keep-active", "put back as written whatever has no derivative", before.prune),
    Pass("refusals", "refuse what every call would meet, and warn of the rest", before.report_refusals),
    Pass("inline", "inline small callees, or all if the back end needs that", before.inline),
    Pass("split-tuples", "take apart tuples that are only unpacked", before.on_each_function(split_tuples)),
    Pass(
        "tally",
        "follow each rounding by a line that counts its error",
        before.tally,
        only(Mode.ERROR, because="the bound is the gradient by the tally"),
    ),
    Pass(
        "checks",
        "check what analysis assumed, and keep handlers off refusals",
        before.on_each_function(add_checks),
        all_but(Mode.LISTING, because="a listing is never run"),
    ),
    Pass(
        "simplify",
        "fold constants, share repeated lines and drop dead ones",
        before.on_each_function(simplify_source),
        all_but(*AS_WRITTEN, because="folding and sharing would hide roundings"),
    ),
    Pass(
        "inline-all",
        "inline the callees that are left",
        before.inline_all,
        only(Mode.COUNT, because="a callee counts once for each place that calls it"),
    ),
    Pass(
        "unliftable",
        "turn lines whose rules stop at the first derivative into refusals",
        before.mark_unliftable,
        only(Mode.LIFTED, Mode.RULE, Mode.ENCLOSURE, because="the others need only first derivatives"),
    ),
    Pass(
        "intervals",
        "keep arithmetic that reaches the result out of floats",
        before.use_intervals,
        only(Mode.ENCLOSURE, because="no other arithmetic has to bound its constants"),
    ),
    Pass(
        "lifting-refusals",
        "refuse or warn again, for the lines that cannot be lifted",
        before.report_unliftable,
        only(Mode.LIFTED, Mode.ENCLOSURE, because="a rule is refused only when a higher order needs it"),
    ),
)

_IN_MODULES = all_but(Mode.INNER, Mode.COUNT, because="their functions do not stand in a module as they are")
_FOR_SPEED = only(Mode.DERIVATIVE, because="the others are read again, or do not compute with floats alone")

OUTPUT_PASSES: tuple[Pass[Output], ...] = (
    Pass(
        "checkpoints",
        "make marked loops resumable at any step",
        after.checkpoint,
        only(Mode.DERIVATIVE, because="a replay cannot be differentiated again, tallied or counted"),
        when=after.is_reverse,
    ),
    Pass("tangent", "follow each active line by its derivative", after.tangent, when=after.is_forward),
    Pass("adjoint", "record a forward sweep, and add the reverse one", after.adjoint, when=after.is_reverse),
    Pass(
        "tune",
        "spell array code as Python runs it fastest",
        after.tune,
        _FOR_SPEED,
        PythonBackend,
        when=after.is_worth_tuning,
    ),
    Pass(
        "floats",
        "try loops over elements on Python's floats first",
        after.use_floats,
        _FOR_SPEED,
        PythonBackend,
        when=after.may_use_floats,
    ),
    Pass(
        "c-kernel", "try the whole target's kernel first", _for_c("call_whole_kernel"), _FOR_SPEED, CBackend
    ),
    Pass(
        "lean-copy", "hand likely calls over to a leaner function", after.hand_over_to_lean_copy, _FOR_SPEED
    ),
    Pass("link", "name the target and the callees as the module knows them", after.link, _IN_MODULES),
    Pass("simplify-output", "share, drop and nest the generated lines", after.simplify),
    Pass(
        "batch",
        "run the function over an array of points",
        after.batch,
        only(Mode.DERIVATIVE, because="the others take no batch"),
        when=lambda output: output.is_batched,
    ),
    Pass(
        "c-batch",
        "try the whole target's kernel on all the points first",
        _for_c("call_kernel_on_batch"),
        _FOR_SPEED,
        CBackend,
        when=lambda output: output.is_batched,
    ),
    Pass(
        "numba-inner",
        "leave only what Numba can type once it is differentiated again",
        after.ready_for_outer_kernel,
        only(Mode.INNER, because="it becomes part of its caller's kernel"),
        NumbaBackend,
    ),
    Pass(
        "numba-kernel",
        "move the sweeps into a kernel, and fuse their loops",
        after.make_kernel,
        _IN_MODULES,
        NumbaBackend,
        when=lambda output: not output.is_batched,  # A batch has made kernels of its own.
    ),
    Pass("spell", "write tapes, accumulations and products as plain Python", after.spell),
)

AnyPass = Pass[Prepared] | Pass[Output]
PASSES: tuple[AnyPass, ...] = (*CODE_LIST_PASSES, *OUTPUT_PASSES)
ANALYSIS = "analysis"  # The stage before the first pass.

Observer = Callable[[str, Prepared | Output], None]
_observers: list[Observer] = []


@contextmanager
def observing(observer: Observer) -> Iterator[None]:
    """Calls `observer` after analysis and after each pass, with the stage's name and what it left."""
    _observers.append(observer)
    try:
        yield
    finally:
        _observers.remove(observer)


def stages_before(name: str) -> list[str]:
    stages = [ANALYSIS, *(row.name for row in PASSES)]
    return stages[: stages.index(name)]


def run_code_list_passes(prepared: Prepared) -> None:
    """Takes a program that has just been analysed to where it can be differentiated or lifted."""
    _announce(ANALYSIS, prepared)
    _run(CODE_LIST_PASSES, prepared)


def run_output_passes(output: Output) -> None:
    """Differentiates, if the output has a sweep, and takes its functions to where they can be printed."""
    _run(OUTPUT_PASSES, output)


def _run(rows: Sequence[Pass[Unit]], unit: Unit) -> None:
    for row in rows:
        if row.applies_to(unit):
            row.run(unit)
            _announce(row.name, unit)


def _announce(stage: str, unit: Prepared | Output) -> None:
    for observer in _observers:
        observer(stage, unit)
