"""Builds the function itself, on other numbers. Only the Python API asks for this mode."""

from codelist.driver.module_builder import ModuleBuilder
from codelist.driver.pipeline import prepare
from codelist.driver.stated_rules import StatedRules
from codelist.driver.units import Mode, Prepared
from codelist.frontend.reader import Reader
from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, Expr, Ref, Var
from codelist.request import Request
from codelist.transform.generated import generated
from codelist.transform.lifting.functions import LiftedFunctions
from codelist.transform.lifting.lines import Lifting
from codelist.transform.lifting.reading import reading_passive_calls, to_every_order

FUNCTIONS = {
    "lifted": "Return the result, in the arithmetic of the arguments.",
    "expanded": "Return the result as a series, and leave plain values in arguments and globals.",
}


def liftable(builder: ModuleBuilder, request: Request, *, for_any_number: bool = False) -> Prepared:
    """Returns the code list, in which whatever cannot be lifted is a refusal.

    `request` may know more kinds than the builder's own.
    """
    interpreter = reading_passive_calls if for_any_number else to_every_order
    prepared = prepare(request, Reader(), Mode.LIFTED, interpreter=interpreter)
    builder.analyses.append(prepared)
    return prepared


class LiftedTarget:
    """Holds what is needed to lift the target: its code list, and the functions and rules that it applies."""

    def __init__(self, builder: ModuleBuilder, request: Request, *, for_any_number: bool = False) -> None:
        self.builder = builder
        self.prepared = liftable(builder, request, for_any_number=for_any_number)
        program = self.prepared.program
        self.elementary = LiftedFunctions()
        self.rules = StatedRules(builder, self.prepared, self.elementary)
        self.lifting = Lifting(program, self.elementary, self.rules.partials)
        self.function = program.functions[0]

    def add(self, name: str, leading: tuple[Var, ...], body: ir.Block, result: Expr) -> None:
        """Adds the lifted function to the module, with all that it calls. `leading` are extra parameters."""
        parameters, lines = (*leading, *self.function.parameters), (*body, ir.Jump("return", result))
        main = generated(self.lifting.program, 0, Ref(GENERATED, name), parameters, lines)
        callees = self.lifting.callees()
        self.builder.add([main, *callees, *self.rules.functions, *self.elementary.functions], self.prepared)


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    for name in wanted:
        target = LiftedTarget(builder, builder.request, for_any_number=name == "lifted")
        checks, body = (
            builder.entry(target.prepared).checks,
            target.lifting.main_body(leaves_plain=name == "expanded"),
        )
        target.add(name, (), (*checks, *body), target.function.result)
