"""The one function behind the command line and the Python API: from a request to the text of a module."""

import inspect
import math
from dataclasses import dataclass, field, replace

from codelist.analysis.entry import Analysed
from codelist.analysis.frame import TARGET
from codelist.analysis.observations import Observations
from codelist.emit.module import ModuleWriter, Public, forwarding_call, redirected
from codelist.emit.numba import compile_with_numba
from codelist.errors import refusal
from codelist.frontend.reader import Reader
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import GENERATED, HELPERS, Const, Expr, Ref, Var, fresh, helper, op
from codelist.ir.position import Problem
from codelist.ir.values import UNKNOWN, Path, Value
from codelist.project.assumptions import entry_checks
from codelist.project.guards import holds
from codelist.project.pipeline import Prepared, prepare, room_to_recurse
from codelist.project.request import Request
from codelist.transform.entry_points import Entry, adjoint_entry_functions, jvp_functions
from codelist.transform.generated import Generated
from codelist.transform.simplify import simplify_output

FUNCTIONS = {"tangent": ("jvp",), "adjoint": ("vjp", "value_and_grad", "grad")}
_DOCSTRINGS = {
    "jvp": "Return the value, and its derivative along `direction`.",
    "vjp": "Return the value, and `seed` times its Jacobian.",
    "value_and_grad": "Return the value, which must be a scalar, and its gradient.",
    "grad": "Return the gradient.",
}

# The last analysis is kept if it was slow, since the other mode is often asked for next.
_COSTLY_WORK = 10_000
_costly: list["Generator"] = []


@dataclass
class Module:
    text: str
    warnings: list[Problem] = field(default_factory=list)
    observations: Observations = field(default_factory=dict)  # What it is right for.
    supplied: dict[str, Path] = field(default_factory=dict)  # Globals to set before it runs, for the API.
    rules: set[object] = field(default_factory=set)  # Those that were applied.
    result: Value = UNKNOWN  # The kind that analysis found for the value.


def generate(request: Request, mode: str, only: str | None = None) -> Module:
    """`only` asks for one function of the mode, where the others would not be used."""
    with room_to_recurse():
        generator = _costly.pop() if _costly else None
        if generator and generator.serves(request):
            generator.request = request
        else:
            generator = Generator(request)
        module = generator.module(mode, only)
        if generator.prepared(scalar_result=False).analysed.analysis.work > _COSTLY_WORK:
            _costly.append(generator)
        return module


class Generator:
    """Generates several modes from one analysis."""

    def __init__(self, request: Request) -> None:
        self.request, self.reader = request, Reader()
        self._prepared: dict[bool, Prepared] = {}

    def prepared(self, scalar_result: bool) -> Prepared:
        if scalar_result not in self._prepared:
            self._prepared[scalar_result] = prepare(self.request, self.reader, scalar_result)
        return self._prepared[scalar_result]

    def serves(self, request: Request) -> bool:
        """Whether its analyses are right for another call of the Python API."""
        own = self.request
        if own.arguments is None or request.arguments is None or own.function is not request.function:
            return False
        observed = [each.analysed.analysis.heap.observations for each in self._prepared.values()]
        same_options = (own.wrt, own.backend) == (request.wrt, request.backend)
        return same_options and all(holds(each, request.function, request.arguments) for each in observed)

    def module(self, mode: str, only: str | None = None) -> Module:
        with room_to_recurse():
            builder = _Builder(self)
            if mode == "tangent":
                builder.add("jvp", builder.prepared())
            else:
                builder.add_adjoints((only,) if only else FUNCTIONS[mode])
            return builder.module(mode)


class _Builder:
    """Collects the functions of one module."""

    def __init__(self, generator: Generator) -> None:
        self.generator, self.request = generator, generator.request
        self.signature = self.request.signature
        self.public: dict[str, Public] = {}
        self.private: list[Generated] = []
        self.analyses: list[Prepared] = []

    def prepared(self, scalar_result: bool = False) -> Prepared:
        self.analyses.append(self.generator.prepared(scalar_result))
        return self.analyses[-1]

    def add_adjoints(self, wanted: tuple[str, ...]) -> None:
        general = self.prepared()
        function = general.program.functions[0]
        result = general.program.value(function.result)
        if "vjp" in wanted:
            if result.only(kinds.REAL) and len(wanted) > 1:
                self._add_vjp_from_gradient(general.analysed)
            else:
                self.add("vjp", general)
        if wanted == ("vjp",):
            return
        if result.only(kinds.REAL):
            self.add("value_and_grad", general)
        elif _may_be_real_scalar(result):
            self.add("value_and_grad", self.prepared(scalar_result=True), check_result=True)
        else:
            problem = Problem(
                "a gradient needs a real scalar result, and this function's never is one",
                "use vjp with a seed of the result's structure, or sum the result",
                function.where,
            )
            if "vjp" not in wanted:
                raise refusal(problem)
            self._publish(
                Generated(Ref(GENERATED, "value_and_grad"), self._parameters(), (_raising(problem),))
            )
        if "grad" in wanted:
            self._add_grad()

    def add(self, name: str, prepared: Prepared, check_result: bool = False) -> None:
        analysed, compiled = prepared.analysed, self.request.backend == "numba"
        wrt = tuple(analysed.parameters[each] for each in self.request.wrt)
        entry = Entry(analysed.program, wrt, entry_checks(prepared.request, analysed), check_result)
        functions = jvp_functions(entry) if name == "jvp" else adjoint_entry_functions(entry, name, compiled)
        # Each public function has callees of its own, which are merged later if their text is the same.
        own = {each.name: Ref(GENERATED, f"{each.name.name} {name}") for each in functions[1:]}
        if self.request.home:
            own[TARGET] = Ref(*self.request.home)
        functions = [replace(redirected(each, own), name=own.get(each.name, each.name)) for each in functions]
        main, *callees = map(simplify_output, functions)
        if compiled:
            main, *callees = compile_with_numba(main)
        shares = analysed.analysis.heap.shared_state_varied
        self._publish(main, (Ref(HELPERS, "sharing_shadows"),) if shares else ())
        self.private += callees

    def _parameters(self) -> tuple[Var, ...]:
        return tuple(map(fresh, self.signature.parameters))

    def _call_of_gradient(self) -> tuple[tuple[Var, ...], Expr]:
        parameters = self._parameters()
        named = {var.name: var for var in parameters}
        return parameters, forwarding_call(Ref(GENERATED, "value_and_grad"), self.signature, named)

    def _add_grad(self) -> None:
        parameters, call = self._call_of_gradient()
        self._publish(
            Generated(Ref(GENERATED, "grad"), parameters, (ir.Jump("return", op("getitem", call, Const(1))),))
        )

    def _add_vjp_from_gradient(self, analysed: Analysed) -> None:
        parameters, call = self._call_of_gradient()
        seed, value, gradient = fresh("seed"), fresh("value"), fresh("gradient")
        are_scalars = all(
            analysed.program.value(analysed.parameters[name]).only(kinds.REAL) for name in self.request.wrt
        )
        adjoint = helper("scaled_numbers" if are_scalars else "scaled", gradient, seed)
        body = (ir.Unpack((value, gradient), call), ir.Jump("return", op("tuple", value, adjoint)))
        self._publish(Generated(Ref(GENERATED, "vjp"), (seed, *parameters), body))

    def _publish(self, function: Generated, decorators: tuple[Expr, ...] = ()) -> None:
        listed = self.signature.parameters.values()
        defaults = {each.name: self._default(each) for each in listed if each.default is not each.empty}
        name = function.name.name
        self.public[name] = Public(function, self.signature, defaults, _DOCSTRINGS[name], decorators)

    def _default(self, parameter: inspect.Parameter) -> Expr:
        if _is_literal(parameter.default):
            return Const(parameter.default)
        return helper(
            "default_of", Ref(*self.request.home) if self.request.home else TARGET, Const(parameter.name)
        )

    def module(self, mode: str) -> Module:
        request = self.request
        writer = ModuleWriter(
            [self.public[name] for name in FUNCTIONS[mode] if name in self.public], self.private
        )
        text = writer.text(
            f"{mode}.py.jinja", target=request.label, command=request.command, wrt=", ".join(request.wrt)
        )
        module = Module(
            text, list(dict.fromkeys(each for analysis in self.analyses for each in analysis.warnings))
        )
        first = self.analyses[0].program
        module.result = first.value(first.functions[0].result)
        for analysis in self.analyses:
            heap = analysis.analysed.analysis.heap
            module.observations |= heap.observations
            module.rules |= analysis.analysed.analysis.rules_used
            paths = {name: (*path, ("globals",)) for name, path in heap.namespace_paths.items()}
            paths[TARGET.module] = (("target",),)
            module.supplied |= {
                alias: paths[name]
                for name, alias in writer.names.modules.items()
                if name[0] == "<" and name in paths
            }
        if module.supplied and request.home:
            message = "it needs the globals of a function whose module cannot be imported"
            raise refusal(
                Problem(
                    f"{request.label}: {message}", "define that function in a module, or use the Python API"
                )
            )
        return module


def _may_be_real_scalar(result: Value) -> bool:
    return result.may_be(kinds.REAL) or (result.may_be(kinds.ARRAY) and not result.rank) or not result.kinds


def _raising(problem: Problem) -> ir.Stmt:
    return ir.Raise(helper("Refusal", Const(problem.one_line())))


def _is_literal(value: object) -> bool:
    if type(value) is tuple:
        return all(map(_is_literal, value))
    return (
        value is None
        or type(value) in (bool, int, str, bytes)
        or (type(value) is float and math.isfinite(value))
    )
