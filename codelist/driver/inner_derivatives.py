"""Generates the derivatives that differentiated code calls, and makes them readable as source."""

from codelist.analysis.core.differentiator import Enclosing, InnerDerivative, Kernel
from codelist.analysis.core.state import Settings
from codelist.analysis.entry import Analysed, Inner, analyse
from codelist.analysis.interpret import interpret
from codelist.dataflow.activity import base_of, changed_sites
from codelist.dataflow.discontinuities import has_steps
from codelist.driver.passes import run_code_list_passes, run_output_passes
from codelist.driver.units import Mode, Output, Prepared, Sweep
from codelist.emit.module import readable_again, renamed
from codelist.errors import refusal
from codelist.frontend.reader import Reader
from codelist.guards.assumptions import changed_parameters, entry_checks
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import GENERATED, Ref
from codelist.ir.position import Problem
from codelist.ir.walk import walk
from codelist.request import Request
from codelist.transform.ad.entry_points import no_gradient
from codelist.transform.generated import Generated

_MAX_LEVELS = 12


class InnerDerivatives:
    """Serves analysis as its `Differentiator`, and keeps the functions that it generates for the module."""

    def __init__(self, request: Request, reader: Reader) -> None:
        self.request, self.reader = request, reader
        self.functions: list[Generated] = []
        self.warnings: dict[Problem, None] = {}
        self._level = 0

    def generate(self, derivative: InnerDerivative, enclosing: Enclosing) -> Kernel:
        analysed = self._analysed(derivative, enclosing)
        program, parameters = analysed.program, analysed.program.functions[0].parameters
        if analysed.analysis.heap.shared_state_varied:
            raise refusal(_kept_in_globals(analysed))
        may_jump = has_steps(program, analysed.analysis.rules_used)
        prepared = Prepared(self.request, analysed, Mode.INNER)
        run_code_list_passes(prepared)
        self.warnings.update(dict.fromkeys(prepared.warnings))
        wrt = tuple(parameters[derivative.function.parameters.index(var)] for var in derivative.wrt)
        checks = entry_checks(analysed, {} if self.request.arguments is None else None)
        result = program.value(program.functions[0].result)
        entry = prepared.entry(wrt, checks, check_result=not result.only(kinds.REAL))
        if derivative.name == "value_and_grad" and (problem := no_gradient(program)):
            raise refusal(problem)
        output = Output(prepared, sweep=Sweep(derivative.name, Ref(GENERATED, derivative.name), entry))
        run_output_passes(output)
        scalars = {parameters.index(var): program.value(var).kinds for var in analysed.assumed_scalar}
        name = self._add(output.functions, derivative.function.name.strip("_"))
        return Kernel(name, scalars, bool(changed_parameters(analysed)), may_jump)

    def _analysed(self, derivative: InnerDerivative, enclosing: Enclosing) -> Analysed:
        if self._level >= _MAX_LEVELS:
            message = f"derivatives are nested more than {_MAX_LEVELS} deep, or call themselves"
            raise refusal(Problem(message, "use codelist.taylor or codelist.tower for high orders"))
        self._level += 1
        try:
            subject, is_gradient = Inner(derivative, enclosing), derivative.name == "value_and_grad"
            settings = Settings(self.reader, self, interpret, read_everything=enclosing.read_everything)
            analysed = analyse(subject, settings)
            result = analysed.program.value(analysed.program.functions[0].result)
            if is_gradient and result.may_be(kinds.REAL) and not result.only(kinds.REAL):
                return analyse(subject, settings, scalar_result=True)
            return analysed
        finally:
            self._level -= 1

    def _add(self, functions: list[Generated], title: str) -> Ref:
        serial = len(self.reader.generated)
        names = {each.name: Ref(GENERATED, f"{each.name.name} {serial}") for each in functions[1:]}
        main = names[functions[0].name] = Ref(GENERATED, f"{title}_{functions[0].name.name}#{serial}")
        for function in functions:
            function = renamed(function, names)
            self.functions.append(function)
            self.reader.add_generated(function.name, *readable_again(function))
        return main


def _kept_in_globals(analysed: Analysed) -> Problem:
    """Returns the refusal of derivatives in lasting storage, at a line that stores one there."""
    message = "a derivative that keeps differentiated values in globals cannot be differentiated again"
    way_out = "pass them as arguments"
    for frame in analysed.analysis.frames:
        for stmt in walk(frame.visit.residual):
            changed = (
                frame.value(base_of(stmt)[0]).sites
                if isinstance(stmt, ir.Write)
                else changed_sites(analysed.program, stmt)
            )
            if any(site.is_lasting and site.varied for site in changed):
                return frame.problem(stmt, message, way_out)
    return Problem(message, way_out)  # The enclosing code stored it, and its call will be named.
