"""Lifts the user's own rules. Each is analysed apart, with its arguments as the variables."""

from dataclasses import replace

from codelist.analysis.core.frame import TARGET
from codelist.analysis.core.observations import qualified_name
from codelist.driver.module_builder import ModuleBuilder
from codelist.driver.pipeline import prepare
from codelist.driver.units import Mode, Prepared
from codelist.errors import CodelistError
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, Const, Ref, fresh
from codelist.ir.values import Path
from codelist.ir.walk import all_statements, all_subexpressions
from codelist.request import Request
from codelist.transform.generated import Generated, generated
from codelist.transform.lifting.functions import LiftedFunctions
from codelist.transform.lifting.liftable import RuledCall
from codelist.transform.lifting.lines import Lifting
from codelist.transform.lifting.reading import to_every_order


class StatedRules:
    """Lifts each rule that the target applies, once for each set of varied arguments."""

    def __init__(self, builder: ModuleBuilder, main: Prepared, elementary: LiftedFunctions) -> None:
        self.builder, self.elementary = builder, elementary
        self.reader = main.analysed.analysis.settings.reader
        self.functions: list[Generated] = []
        self._made: dict[tuple[object, tuple[str, ...]], Ref] = {}

    def partials(self, call: RuledCall) -> Ref:
        """Returns the name of the lifted rule, a function that takes all the rule's parameters by position.

        If the rule cannot be lifted, that function refuses when it is called.
        """
        key = call.partials, call.varied
        if key not in self._made:
            name = self._made[key] = Ref(
                GENERATED, f"{call.partials.__name__.strip('_<>')}#rule {len(self._made)}"
            )
            try:
                self._lift(call, name)
            except CodelistError as error:
                reason = f"{call.partials.__name__} cannot be lifted, so its rule stops at order 1: {error}"
                raising = ir.Raise(helpers.Refusal(Const(reason)))
                self.functions.append(Generated(name, tuple(map(fresh, call.arguments)), (raising,)))
        return self._made[key]

    def _lift(self, call: RuledCall, name: Ref) -> None:
        request = Request(call.partials, call.varied, label=qualified_name(call.partials))
        prepared = prepare(request, self.reader, Mode.RULE, interpreter=to_every_order)
        program = prepared.program
        if TARGET in all_subexpressions(all_statements(program)):
            raise CodelistError("it captures variables or defines functions; move those to its module")

        def from_outside(path: Path) -> Path:
            return (*call.path, ("rule",), *path[1:]) if path[0] == ("target",) else path

        heap = prepared.analysed.analysis.heap
        heap.observations = {from_outside(path): found for path, found in heap.observations.items()}
        heap.namespace_paths = {key: from_outside(path) for key, path in heap.namespace_paths.items()}
        self.builder.analyses.append(replace(prepared, warnings=[]))

        def nested(inner: RuledCall) -> Ref:
            return self.partials(replace(inner, path=from_outside(inner.path)))

        lifting, function = Lifting(program, self.elementary, nested, name.name), program.functions[0]
        checks = self.builder.entry(prepared).checks
        body = (*checks, *lifting.block(function.body), ir.Jump("return", function.result))
        self.functions += [generated(program, 0, name, function.parameters, body), *lifting.callees()]
