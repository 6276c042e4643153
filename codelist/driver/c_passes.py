"""Holds the C back end's passes: they choose what is compiled, and make the sweep functions call it.

If the whole target has a kernel, that is tried first, and the Python sweep serves the calls that it declines:

    def value_and_grad(x):        def value_and_grad(x):
        T1 = x * x                    compiled = _KERNELS.f_9d007684_value_and_grad(x)
        ...                           if compiled is not None:
                                          return compiled
                                      T1 = x * x
                                      ...
"""

from dataclasses import replace
from itertools import takewhile

from codelist.analysis.entry import Subject, analyse
from codelist.analysis.guessed_kinds import guess_kinds
from codelist.analysis.interpret import interpret
from codelist.backends.c.regions import compile_regions
from codelist.backends.c.surroundings import Surroundings
from codelist.backends.c.whole import ShortCut, lower_whole, role_for
from codelist.backends.loops.lower.attempts import Obstacle
from codelist.driver.units import Output, Prepared
from codelist.errors import CodelistError
from codelist.frontend.source.declared import Declared
from codelist.ir import statements as ir
from codelist.ir.position import Problem


def choose_kernels(prepared: Prepared) -> None:
    """Lowers the whole target if that can be done, and else its regions."""
    request = prepared.request
    own = Surroundings(prepared.analysed, request.function, request.arguments, request.declared)
    try:
        needs_analysis = prepared.is_of_gradient or _vague_parameters(prepared)
        prepared.whole = lower_whole(_analysed_anew(prepared) if needs_analysis else own, request.wrt)
        prepared.pieces = [prepared.whole]
    except Obstacle as obstacle:
        prepared.obstacle = Problem(obstacle.what, where=obstacle.where)
        prepared.pieces = [] if prepared.is_of_gradient else compile_regions(own)


def _vague_parameters(prepared: Prepared) -> list[str]:
    """Lists the parameters of which too little is known for a kernel."""

    def is_vague(kind: Declared) -> bool:
        return kind.form in ("any", "numeric") or (kind.form == "array" and not kind.rank)

    request = prepared.request
    return [name for name, kind in request.declared.items() if request.arguments is None and is_vague(kind)]


def _analysed_anew(prepared: Prepared) -> Surroundings:
    """Analyses the target itself, not its gradient, for the types that its arguments likely have."""
    request = prepared.request
    settings = replace(prepared.analysed.analysis.settings, interpret=interpret, read_everything=False)
    declared = dict(request.declared)

    def surroundings() -> Surroundings:
        subject = Subject(request.function, request.signature, request.wrt, request.arguments, declared)
        try:
            analysed = analyse(subject, settings)
        except CodelistError:
            raise Obstacle("arguments whose types are not known") from None
        return Surroundings(analysed, request.function, request.arguments, declared)

    if vague := _vague_parameters(prepared):
        guesses = guess_kinds(surroundings().analysed if prepared.is_of_gradient else prepared.analysed)
        for name in vague:
            stated, guess = declared[name], guesses[name]
            declared[name] = replace(stated, rank=guess.rank or 1) if stated.form == "array" else guess
    return surroundings()


def _short_cut(output: Output) -> ShortCut | None:
    """Returns the writer of calls to the whole target's kernel, if that can serve this function."""
    prepared, sweep = output.prepared, output.sweep
    if not prepared.whole or not sweep:
        return None
    role = role_for(prepared.whole, sweep.derivative, is_of_gradient=prepared.is_of_gradient)
    parameters = output.functions[0].parameters
    return ShortCut(prepared.whole, role, parameters, len(prepared.analysed.parameters)) if role else None


def _insert(output: Output, position: int, lines: ir.Block) -> None:
    main, *callees = output.functions
    output.functions = [replace(main, body=(*main.body[:position], *lines, *main.body[position:])), *callees]


def call_whole_kernel(output: Output) -> None:
    """Makes the function try the kernel as soon as the arguments and the globals have been checked."""
    short_cut = _short_cut(output)
    if not short_cut or not output.sweep:
        return
    entry, body = output.sweep.entry, output.functions[0].body
    checks = takewhile(lambda stmt: isinstance(stmt, ir.Assign) and not stmt.target, body)
    lines = short_cut.for_lanes() if entry.directions.are_many else short_cut.at_one_point()
    _insert(output, min(len(entry.checks), len(list(checks))), lines)
    if output.prepared.request.arguments is not None and not entry.checks and not output.is_batched:
        output.direct_kernel = short_cut.on_plain_numbers()


def call_kernel_on_batch(output: Output) -> None:
    """Makes the function try the kernel on all the points, ahead of the line that takes them one by one."""
    if short_cut := _short_cut(output):
        _insert(output, len(output.functions[0].body) - 1, short_cut.for_batch())
