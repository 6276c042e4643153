"""Adds sweeps to a module, each with a leaner copy for the kinds that undeclared arguments likely have.

The target is analysed again with those kinds, and the general function hands the calls that fit over:

    def jvp(direction, /, x):          def jvp(direction, /, x):
        ...  # For any kind of x.          if _is_real_array(x, 'f'):
                                               return _jvp_for_arrays(direction, x)
                                           ...  # For any kind of x.
"""

from dataclasses import replace

from codelist.analysis.guessed_kinds import guess_kinds, meeting_arrays
from codelist.driver.module_builder import ModuleBuilder
from codelist.driver.pipeline import prepare
from codelist.driver.units import LeanCopy, Prepared, Sweep
from codelist.errors import CodelistError
from codelist.frontend.source.declared import Declared
from codelist.guards.assumptions import entry_checks
from codelist.ir import helpers
from codelist.ir.expressions import GENERATED, Const, Expr, Ref, Var, op
from codelist.transform.ad.directions import Directions

# Of analysis. Beyond it, a second copy costs more to generate and to read than it is worth.
_MOST_WORK = 30_000


def add_sweeps(
    builder: ModuleBuilder,
    prepared: Prepared,
    derivative: str,
    name: str = "",
    directions: Directions | None = None,
    *,
    scalar_result: bool = False,
) -> None:
    """Adds a derivative function to the module, after a lean copy of it if the back end wants one.

    `derivative` is "jvp", "vjp" or "value_and_grad", and is also the function's name unless one is given.
    """
    entry = replace(
        builder.entry(prepared, check_result=scalar_result), directions=directions or Directions()
    )
    sweep = Sweep(derivative, Ref(GENERATED, name or derivative), entry)
    if builder.backend.adds_lean_copy:
        sweep = replace(sweep, lean_copy=_add_lean_copy(builder, prepared, sweep))
    builder.add_sweep(sweep, prepared)


def _add_lean_copy(builder: ModuleBuilder, prepared: Prepared, general: Sweep) -> LeanCopy | None:
    """Adds the lean copy of a sweep, if it gets one, and returns its name with the test for calling it."""
    scalar_result = general.entry.check_result
    likely = _for_likely_kinds(builder, prepared, scalar_result=scalar_result)
    if likely is None:
        return None
    guesses, lean = likely
    name = Ref(GENERATED, f"{general.name.name}_for_arrays")
    checks = entry_checks(lean.analysed, prepared.request.declared)
    entry = replace(
        builder.entry(lean, check_result=scalar_result), checks=checks, directions=general.entry.directions
    )
    builder.add_sweep(Sweep(general.derivative, name, entry), lean)
    tests = [_test(prepared.analysed.parameters[parameter], kind) for parameter, kind in guesses.items()]
    fits = tests.pop()
    for test in reversed(tests):
        fits = op("and", test, fits)
    return LeanCopy(name, fits)


def _for_likely_kinds(
    builder: ModuleBuilder, prepared: Prepared, *, scalar_result: bool
) -> tuple[dict[str, Declared], Prepared] | None:
    """Returns the guessed kinds and the code list for them, or None if a lean copy is not worth having."""
    request, analysed = prepared.request, prepared.analysed
    analysis = analysed.analysis
    if (
        request.arguments is not None
        or analysis.effort.work > _MOST_WORK
        or analysis.heap.shared_state_varied
    ):
        return None
    guesses = {
        name: replace(kind, item=Declared("inexact"))
        if kind.form == "array" and name in request.wrt
        else kind
        for name, kind in guess_kinds(analysed, sure_ranks=True).items()
        if _is_open(builder, analysed.parameters[name], prepared)
    }
    if not any(kind.form == "array" for kind in guesses.values()):
        return None

    def with_guesses() -> Prepared:
        guessing = replace(request, declared={**request.declared, **guesses}, strict=False)
        return prepare(
            guessing,
            analysis.settings.reader,
            prepared.mode,
            scalar_result=scalar_result,
            of_gradient=prepared.is_of_gradient,
        )

    try:
        lean = with_guesses()
        if wider := meeting_arrays(lean.analysed) & guesses.keys():
            guesses.update(dict.fromkeys(wider, Declared("numeric")))
            lean = with_guesses()
    except CodelistError:
        return None
    if not lean.program.value(lean.program.functions[0].result).kinds:  # With those kinds it never returns.
        return None
    builder.analyses.append(replace(lean, warnings=[]))
    return guesses, lean


def _is_open(builder: ModuleBuilder, parameter: Var, prepared: Prepared) -> bool:
    """Says whether a parameter's kind may be guessed: none is stated, and any default is a number."""
    default = builder.signature.parameters[parameter.name].default
    is_number = default is builder.signature.empty or type(default) in (int, float)
    return is_number and prepared.request.declared.get(parameter.name, Declared()).form == "any"


def _test(parameter: Var, kind: Declared) -> Expr:
    """Returns the test that an argument has the kind that was guessed."""
    if kind.form == "float":
        return helpers.is_plain_real(parameter)
    letters = Const("f" if kind.item == Declared("inexact") else "fiu")
    rank = [Const(kind.rank)] if kind.rank else []
    is_array = helpers.is_real_array(parameter, letters, *rank)
    return is_array if kind.form == "array" else op("or", helpers.is_plain_real(parameter), is_array)
