"""The C back end's passes: they choose what is compiled, and make the sweep functions call it."""

from dataclasses import replace
from itertools import takewhile

from codelist.analysis.entry import Subject, analyse
from codelist.analysis.guesses import guess_kinds
from codelist.backends.c.regions import compile_regions
from codelist.backends.c.surroundings import Surroundings
from codelist.backends.c.whole import ShortCut, lower_whole, role_for
from codelist.backends.loops.lower.attempts import Obstacle
from codelist.driver.units import Output, Prepared
from codelist.errors import CodelistError
from codelist.ir import statements as ir
from codelist.ir.position import Problem


def choose_kernels(prepared: Prepared) -> None:
    """Lower the whole target if that can be done, and else its regions."""
    request = prepared.request
    own = Surroundings(prepared.analysed, request.function, request.arguments, request.declared)
    try:
        prepared.whole = lower_whole(_of_whole_target(prepared) or own, request.wrt)
        prepared.pieces = [prepared.whole]
    except Obstacle as obstacle:
        prepared.obstacle = Problem(obstacle.what, where=obstacle.where)
        prepared.pieces = [] if prepared.is_of_gradient else compile_regions(own)


def _of_whole_target(prepared: Prepared) -> Surroundings | None:
    """Analyse the target itself, for the types that its arguments likely have. None if that is at hand."""
    request, analysis = prepared.request, prepared.analysed.analysis
    declared = dict(request.declared)
    vague = [
        name
        for name, kind in declared.items()
        if kind.form in ("any", "numeric") or (kind.form == "array" and not kind.rank)
    ]
    if not prepared.is_of_gradient and (request.arguments is not None or not vague):
        return None

    def analysed_anew() -> Surroundings:
        subject = Subject(request.function, request.signature, request.wrt, request.arguments, declared)
        analysed = analyse(subject, analysis.reader, analysis.differentiate)
        return Surroundings(analysed, request.function, request.arguments, declared)

    try:
        if request.arguments is None and vague:
            guesses = guess_kinds(analysed_anew().analysed if prepared.is_of_gradient else prepared.analysed)
            for name in vague:
                stated, guess = declared[name], guesses[name]
                declared[name] = replace(stated, rank=guess.rank or 1) if stated.form == "array" else guess
        return analysed_anew()
    except CodelistError:
        raise Obstacle("arguments whose types are not known") from None


def _short_cut(output: Output) -> ShortCut | None:
    prepared, sweep = output.prepared, output.sweep
    role = (
        prepared.whole
        and sweep
        and role_for(prepared.whole, sweep.derivative, is_of_gradient=prepared.is_of_gradient)
    )
    if not role or not prepared.whole:
        return None
    return ShortCut(prepared.whole, role, output.functions[0].parameters, len(prepared.analysed.parameters))


def _with_lines(output: Output, position: int, lines: ir.Block) -> None:
    main, *callees = output.functions
    output.functions = [replace(main, body=(*main.body[:position], *lines, *main.body[position:])), *callees]


def call_whole_kernel(output: Output) -> None:
    """Try the kernel as soon as the arguments and the globals have been checked."""
    if (short_cut := _short_cut(output)) and output.sweep:
        entry = output.sweep.entry
        checks = takewhile(
            lambda stmt: isinstance(stmt, ir.Assign) and not stmt.target, output.functions[0].body
        )
        position = min(len(entry.checks), len(list(checks)))
        _with_lines(
            output, position, short_cut.for_lanes() if entry.directions.are_many else short_cut.at_one_point()
        )


def call_kernel_on_batch(output: Output) -> None:
    """Try the kernel on all the points, ahead of the line that takes them one by one."""
    if short_cut := _short_cut(output):
        _with_lines(output, len(output.functions[0].body) - 1, short_cut.for_batch())
