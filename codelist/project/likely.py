"""Without types, a module gets a second, leaner function for the kinds that its arguments likely have."""

from collections.abc import Callable
from dataclasses import replace

from codelist.analysis.guesses import guess_kinds, meeting_arrays
from codelist.emit.module import renamed
from codelist.errors import CodelistError
from codelist.frontend.declared import Declared
from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, Call, Const, Expr, Ref, Var, helper, op
from codelist.project.assumptions import entry_checks
from codelist.project.builder import ModuleBuilder
from codelist.project.pipeline import Prepared, prepare
from codelist.transform.directions import Directions
from codelist.transform.elements import on_python_floats
from codelist.transform.entry_points import Entry
from codelist.transform.generated import Generated
from codelist.transform.tuning import tuned

# Of analysis. Beyond it, a second copy costs more to generate and to read than it is worth.
_MOST_WORK = 30_000

Sweeps = Callable[[Entry], list[Generated]]


def add_sweeps(
    builder: ModuleBuilder,
    prepared: Prepared,
    sweeps: Sweeps,
    scalar_result: bool = False,
    directions: Directions | None = None,
) -> None:
    """Adds a function and its callees, tuned for the Python back end if that is the one in use."""
    entry = replace(
        builder.entry(prepared, scalar_result),
        directions=directions or Directions(),
        is_plain_python=not builder.is_compiled,
    )
    main, *callees = functions = sweeps(entry)
    if builder.is_compiled:
        return builder.add(functions, prepared)
    likely = _for_likely_kinds(builder, prepared, scalar_result)
    if likely is None:
        return builder.add(_for_python(entry, functions), prepared)
    guesses, lean = likely
    name = Ref(GENERATED, f"{main.name.name}_for_arrays")
    checks = entry_checks(lean.analysed, prepared.request.declared)
    own = replace(
        builder.entry(lean, scalar_result), checks=checks, directions=entry.directions, is_plain_python=True
    )
    first, *others = sweeps(own)
    builder.add(_for_python(own, [renamed(first, {first.name: name}), *others]), lean)
    tests = [_test(prepared.analysed.parameters[parameter], kind) for parameter, kind in guesses.items()]
    fits = tests.pop()
    for test in reversed(tests):
        fits = op("and", test, fits)
    shortcut = ir.If(fits, (ir.Jump("return", Call(name, main.parameters)),))
    builder.add([replace(main, body=(shortcut, *main.body)), *callees], prepared)


def _for_python(entry: Entry, functions: list[Generated]) -> list[Generated]:
    functions = tuned(entry.program, functions)
    return functions if entry.directions.are_many else on_python_floats(entry.program, functions)


def _for_likely_kinds(
    builder: ModuleBuilder, prepared: Prepared, scalar_result: bool
) -> tuple[dict[str, Declared], Prepared] | None:
    request, analysed = prepared.request, prepared.analysed
    analysis = analysed.analysis
    if request.arguments is not None or analysis.work > _MOST_WORK or analysis.heap.shared_state_varied:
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
        return prepare(guessing, analysis.reader, scalar_result, of_gradient=prepared.is_of_gradient)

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
    """Whether nothing is said of its kind, and nothing suggests that it is other than numbers."""
    default = builder.signature.parameters[parameter.name].default
    is_number = default is builder.signature.empty or type(default) in (int, float)
    return is_number and prepared.request.declared.get(parameter.name, Declared()).form == "any"


def _test(parameter: Var, kind: Declared) -> Expr:
    if kind.form == "float":
        return helper("is_plain_real", parameter)
    letters = Const("f" if kind.item == Declared("inexact") else "fiu")
    rank = [Const(kind.rank)] if kind.rank else []
    is_array = helper("is_real_array", parameter, letters, *rank)
    return is_array if kind.form == "array" else op("or", helper("is_plain_real", parameter), is_array)
