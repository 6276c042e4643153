"""Builds the function on intervals, its constant parts too. Only `codelist.enclose` asks for this mode."""

from codelist.analysis.variants.for_intervals import IntervalInterpreter
from codelist.driver.module_builder import ModuleBuilder
from codelist.driver.pipeline import prepare
from codelist.driver.units import Mode
from codelist.errors import refusal
from codelist.frontend.reader import Reader
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, Ref
from codelist.ir.position import Problem
from codelist.ir.values import reachable
from codelist.transform.generated import generated
from codelist.transform.lifting.functions import LiftedFunctions
from codelist.transform.lifting.liftable import RuledCall
from codelist.transform.lifting.lines import Lifting

FUNCTIONS = {"on_intervals": "Return the result, in interval arithmetic."}


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    prepared = prepare(
        builder.request, Reader(), Mode.ENCLOSURE, scalar_result=True, interpreter=IntervalInterpreter()
    )
    builder.analyses.append(prepared)
    if prepared.analysed.analysis.heap.shared_state_varied:
        message = "this function would leave intervals in a global"
        raise refusal(Problem(message, "keep its results in locals", prepared.program.functions[0].where))
    program = prepared.program
    elementary, function = LiftedFunctions(), program.functions[0]
    lifting = Lifting(program, elementary, _refuse_rule)
    changed = [
        var
        for var in function.parameters
        if any(site.written for site in reachable(program.value(var).sites))
    ]
    copies = [ir.Assign(var, helpers.with_room(var)) for var in changed]
    body = (*copies, *lifting.block(function.body), ir.Jump("return", function.result))
    main = generated(program, 0, Ref(GENERATED, "on_intervals"), function.parameters, body)
    callees = lifting.callees()
    builder.add([main, *callees, *elementary.functions], prepared)


def _refuse_rule(call: RuledCall) -> Ref:
    message = f"the rule {call.partials.__name__} gives derivatives, but no bounds on its function's value"
    raise refusal(Problem(message, "write that function with ones that have an interval form"))
