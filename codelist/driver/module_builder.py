"""Collects the functions of one module, and writes its text."""

import hashlib
import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from codelist.analysis.core.frame import TARGET
from codelist.analysis.core.observations import Observations
from codelist.backends import backend_named
from codelist.driver.passes import run_output_passes
from codelist.driver.severing_marks import severing_marks
from codelist.driver.units import Output, Prepared, Sweep
from codelist.emit.module import ModuleWriter, Public, forwarding_call
from codelist.errors import refusal
from codelist.guards.assumptions import entry_checks
from codelist.ir import helpers
from codelist.ir.expressions import Call, Const, Expr, Ref, Var, fresh
from codelist.ir.position import Problem
from codelist.ir.values import UNKNOWN, Path, Value
from codelist.request import Request
from codelist.transform.ad.entry_points import Entry
from codelist.transform.generated import Generated

_SWEEPS_OF_MATRICES = ("forward_sweep", "reverse_sweep")


@dataclass
class Module:
    """Holds a generated module's text, with what its callers need to know about it."""

    text: str
    warnings: list[Problem] = field(default_factory=list)
    observations: Observations = field(default_factory=dict)  # What it is right for.
    supplied: dict[str, Path] = field(default_factory=dict)  # Globals to set before it runs, for the API.
    rules: set[object] = field(default_factory=set)  # Those that were applied.
    result: Value = UNKNOWN  # The kind that analysis found for the value.
    c_source: str = ""  # The kernels that the text calls, if the C back end made any.
    severing_marks: list[Problem] = field(default_factory=list)  # Warnings that the derivative is all zero.


class Prepare(Protocol):
    """Returns the target's analysed code list, which several modes may share."""

    def __call__(self, *, scalar_result: bool, of_gradient: bool) -> Prepared: ...


class ModuleBuilder:
    """Collects the functions that a mode's recipe adds. Those named in `docstrings` are public."""

    def __init__(self, request: Request, prepare: Prepare, docstrings: Mapping[str, str]) -> None:
        self.request, self._prepare, self.docstrings = request, prepare, docstrings
        self.signature, self.backend = request.signature, backend_named(request.backend)
        self.public: dict[str, Public] = {}
        self.private: list[Generated] = []
        self.direct: dict[str, tuple[str, tuple[str, ...]]] = {}  # See `Output.direct_kernel`.
        self.analyses: list[Prepared] = []  # The module is right for as long as what they observed holds.

    def prepared(self, *, scalar_result: bool = False, of_gradient: bool = False) -> Prepared:
        """Returns the code list of the target. Other modes share it, so it must not be changed."""
        self.analyses.append(self._prepare(scalar_result=scalar_result, of_gradient=of_gradient))
        return self.analyses[-1]

    def entry(self, prepared: Prepared, *, check_result: bool = False) -> Entry:
        """Returns the description of a derivative by the request's `wrt`, with the checks it starts with."""
        analysed = prepared.analysed
        wrt = tuple(analysed.parameters[each] for each in prepared.request.wrt)
        declared = prepared.request.declared if prepared.request.arguments is None else None
        return prepared.entry(wrt, entry_checks(analysed, declared), check_result=check_result)

    def add_sweep(self, sweep: Sweep, prepared: Prepared) -> None:
        """Differentiates the code list, and adds the function that results, with its callees."""
        takes_points = sweep.name.name in self.docstrings or sweep.name.name in _SWEEPS_OF_MATRICES
        self._finish(Output(prepared, sweep=sweep, is_batched=self.request.batch and takes_points))

    def add(self, functions: list[Generated], prepared: Prepared) -> None:
        """Adds a function that lifting has made, and its callees."""
        self._finish(Output(prepared, functions))

    def _finish(self, output: Output) -> None:
        """Runs the remaining passes. The first function is public if the mode has a docstring for it."""
        run_output_passes(output)
        main, *callees = output.functions
        if main.name.name in self.docstrings:
            self.publish(main)
            self.direct |= {main.name.name: output.direct_kernel} if output.direct_kernel else {}
        else:
            self.private.append(main)
        self.private += callees

    def parameters(self) -> tuple[Var, ...]:
        """Returns a new variable for each of the target's parameters."""
        return tuple(map(fresh, self.signature.parameters))

    def call(self, function: Ref, parameters: tuple[Var, ...], *leading: Expr) -> Call:
        """Returns a call of a public function that passes on every parameter."""
        return forwarding_call(function, self.signature, {var.name: var for var in parameters}, *leading)

    def publish(self, function: Generated) -> None:
        """Makes a finished function public, with the target's signature and the mode's docstring."""
        listed = self.signature.parameters.values()
        defaults = {each.name: self._default(each) for each in listed if each.default is not each.empty}
        name = function.name.name
        self.public[name] = Public(
            function, self.signature, defaults, self.docstrings[name], function.decorators
        )

    def _default(self, parameter: inspect.Parameter) -> Expr:
        """Returns a default as a literal, or else as a call that reads it from the target."""
        if _is_literal(parameter.default):
            return Const(parameter.default)
        return helpers.default_of(
            Ref(*self.request.home) if self.request.home else TARGET, Const(parameter.name)
        )

    def _c_source(self) -> str:
        pieces = [piece for analysis in self.analyses for piece in analysis.pieces]
        if not pieces:
            return ""
        from codelist.backends.c.pieces import source_for

        return source_for([*(each.function for each in self.public.values()), *self.private], pieces)

    def _why_nothing_is_compiled(self) -> list[Problem]:
        obstacle = self.analyses[0].obstacle
        if obstacle is None:
            return []
        message = f"this module is all Python, since the C back end cannot compile {obstacle.message}"
        return [Problem(message, "state the types of the arguments, or see docs/c.md", obstacle.where)]

    def module(self, mode: str) -> Module:
        """Writes the module's text, and gathers the warnings and observations of all its analyses."""
        request, inner = self.request, [each for analysis in self.analyses for each in analysis.inner]
        writer = ModuleWriter(
            [self.public[name] for name in self.docstrings if name in self.public], self.private + inner
        )
        c_source = self._c_source()
        text = writer.text(
            f"{mode}.py.jinja",
            target=request.label,
            command=request.command,
            wrt=", ".join(request.wrt),
            c_direct=self.direct,
            c_digest=c_source and hashlib.sha256(c_source.encode()).hexdigest()[:16],
        )
        warnings = [each for analysis in self.analyses for each in analysis.warnings]
        warnings += [] if c_source else self._why_nothing_is_compiled()
        module = Module(text, list(dict.fromkeys(warnings)), c_source=c_source)
        module.severing_marks = severing_marks(self.analyses[0])
        first = self.analyses[0].program
        module.result = first.value(first.functions[0].result)
        for analysis in self.analyses:
            heap = analysis.analysed.analysis.heap
            module.observations |= heap.observations
            module.rules |= analysis.analysed.analysis.rules_used
            paths = {name: (*path, ("globals",)) for name, path in heap.namespace_paths.items()}
            paths |= {name: path for name, (path, _) in heap.reader.supplied.items()}
            paths[TARGET.module] = (("target",),)
            module.supplied |= {
                alias: paths[name]
                for name, alias in writer.names.modules.items()
                if name[0] == "<" and name in paths
            }
        if module.supplied and request.home:
            message = "it needs the globals of a function whose module cannot be imported"
            way_out = "define that function in a module, or use the Python API"
            raise refusal(Problem(f"{request.label}: {message}", way_out, first.functions[0].where))
        return module


def _is_literal(value: object) -> bool:
    if type(value) is tuple:
        return all(map(_is_literal, value))
    return (
        value is None
        or type(value) in (bool, int, str, bytes)
        or (type(value) is float and math.isfinite(value))
    )
