"""Writes what `codelist show --stage` prints: the code as one pass leaves it."""

from dataclasses import replace
from difflib import get_close_matches

from codelist.backends.loops.listing import listing
from codelist.backends.loops.passes import LOOP_STAGES, watching
from codelist.backends.loops.statements import Block
from codelist.driver.generate import Generator
from codelist.driver.passes import ANALYSIS, PASSES, AnyPass, observing
from codelist.driver.show_code_list import cost_of
from codelist.driver.units import Mode, Output, Prepared
from codelist.emit.stage_listing import functions_text, program_text
from codelist.errors import CodelistError, refusal
from codelist.ir.position import Problem
from codelist.request import MODES, Request

# What to generate so that a pass of that mode runs, in order of preference.
_GENERATED_FOR = {
    Mode.DERIVATIVE: "adjoint",
    Mode.INNER: "hessian",
    Mode.ERROR: "error",
    Mode.LIFTED: "lifted",
    Mode.ENCLOSURE: "enclosure",
    Mode.COUNT: "count",
}
_SHOWN_MODES = tuple(dict.fromkeys((*MODES, *_GENERATED_FOR.values())))
_ONLY = {"adjoint": "vjp", "hessian": "hvp", "lifted": "lifted"}  # One function of the mode is enough.
_NAME_WIDTH = 18


def list_of_stages() -> str:
    """Returns a line for each stage in order, and beneath it the modes and back ends that it is kept to."""
    lines = [f"{ANALYSIS:<{_NAME_WIDTH}}find kinds, aliases, callees and activity"]
    for row in PASSES:
        lines.append(f"{row.name:<{_NAME_WIDTH}}{row.summary}")
        lines += [f"{'':<{_NAME_WIDTH + 2}}{limit}" for limit in _limits(row)]
    lines += ["", "Then, for each kernel of the c back end:"]
    lines += [f"{name:<{_NAME_WIDTH}}{summary}" for name, summary in LOOP_STAGES.items()]
    return "\n".join(lines)


def _limits(row: AnyPass) -> list[str]:
    """Returns a line for each limit on where a pass runs."""
    limits = [f"only for the {row.backend.name} back end"] if row.backend else []
    using = [mode.value for mode in Mode if mode in row.modes.members]
    skipping = [mode.value for mode in Mode if mode not in row.modes.members]
    if skipping:
        scope = (
            f"only for {', '.join(using)}" if len(using) < len(skipping) else f"not for {', '.join(skipping)}"
        )
        limits.append(f"{scope}: {row.modes.reason}")
    return limits


def stage_text(request: Request, stage: str, mode: str | None = None, backend: str | None = None) -> str:
    """Returns the code after a stage. The mode and the back end default to ones in which it runs."""
    row = _row_named(stage)
    mode = mode or ("tangent" if stage in ("tangent", "loop-tangent") else _default_mode(row))
    if mode not in _SHOWN_MODES:
        raise refusal(Problem(f"unknown mode {mode!r}", f"choose from {', '.join(_SHOWN_MODES)}"))
    if stage in LOOP_STAGES:
        return _loop_stage_text(replace(request, backend=backend or "c"), stage, mode)
    backend = backend or (row.backend.name if row and row.backend else request.backend)
    request = replace(request, backend=backend, batch=stage in ("batch", "c-batch"))
    found: list[tuple[Prepared | Output, str]] = []

    def keep_text(name: str, unit: Prepared | Output) -> None:
        if name == stage:
            found.append((unit, unit_text(unit)))

    try:
        with observing(keep_text):
            if mode == "count":
                cost_of(request)
            else:
                Generator(request).module(mode, _ONLY.get(mode))
    except CodelistError:
        if not found:  # Otherwise the stage was reached, and may well show the reason for the refusal.
            raise
    if not found:
        message = (
            f"the pass {stage} does not run for this function in mode {mode}, with the {backend} back end"
        )
        raise refusal(Problem(message, "see --stage list, and choose another --mode or --backend"))
    return _of_the_target(found)


def _loop_stage_text(request: Request, stage: str, mode: str) -> str:
    """Returns the loop form of each kernel after a stage, with a blank line between kernels."""
    texts: list[str] = []

    def keep_text(name: str, body: Block) -> None:
        if name == stage:
            texts.append(listing(body))

    with watching(keep_text):
        Generator(request).module(mode, _ONLY.get(mode))
    if not texts:
        message = f"no kernel goes through {stage} in mode {mode}, with the {request.backend} back end"
        raise refusal(Problem(message, "give --types, or see what `codelist diff --backend c` warns of"))
    return "\n".join(texts)


def unit_text(unit: Prepared | Output) -> str:
    """Returns the generated functions if there are any yet, and else the code list."""
    if isinstance(unit, Output) and unit.functions:
        return functions_text(unit.program, unit.functions)
    return program_text(unit.sweep.entry.program if isinstance(unit, Output) and unit.sweep else unit.program)


def _of_the_target(found: list[tuple[Prepared | Output, str]]) -> str:
    """Picks the target's own text, from all the times that a pass ran.

    A pass also runs on inner derivatives, on the user's rules, and on a lean copy of the function.
    """
    own = [(unit, text) for unit, text in found if unit.mode not in (Mode.INNER, Mode.RULE)] or found
    # A lean copy is analysed after the general function, and generated before it.
    return own[0][1] if isinstance(own[0][0], Prepared) else own[-1][1]


def _row_named(stage: str) -> AnyPass | None:
    """Returns a stage's row, or None for analysis and the steps of the loop form. Refuses unknown names."""
    rows = {row.name: row for row in PASSES}
    stages = [ANALYSIS, *rows, *LOOP_STAGES]
    if stage not in stages:
        close = get_close_matches(stage, stages, 1)
        way_out = f"did you mean '{close[0]}'?" if close else "--stage list names them"
        raise refusal(Problem(f"unknown stage {stage!r}", way_out))
    return rows.get(stage)


def _default_mode(row: AnyPass | None) -> str:
    if row is None:
        return "adjoint"
    return next(name for mode, name in _GENERATED_FOR.items() if mode in row.modes.members)
