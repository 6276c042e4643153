"""Gives each operation its model of rounding error, and refuses one that has none."""

from dataclasses import dataclass

from codelist.analysis.core.frame import Frame
from codelist.analysis.core.losses import unsupported
from codelist.analysis.variants.varying import WAY_OUT, VaryingInterpreter
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.rules.accuracy import EXACT, FAITHFUL_BODIES, VALUES_OF_BODIES, model_of, only_moves
from codelist.rules.model import Rule


@dataclass(frozen=True, eq=False)
class Rounded(ir.Primitive):
    """Holds an operation, with its model of error from `rules/accuracy.py`."""

    model: str


class RoundingInterpreter(VaryingInterpreter):
    def primitive(self, frame: Frame, line: ir.Primitive, body: str) -> ir.Stmt:
        assert isinstance(line.rule, Rule)
        name, gives_value = line.rule.name, line.rule.helper == helpers.with_derivative.name
        model = model_of(name, {parameter: frame.value(value) for parameter, value in line.arguments})
        if body in VALUES_OF_BODIES:
            model = VALUES_OF_BODIES[body] if gives_value else EXACT
        elif body and body not in FAITHFUL_BODIES and (gives_value or not only_moves(name)):
            model = None
        if model is None:
            is_hidden = body or line.rule.helper
            title = "this call" if is_hidden else name.removeprefix("builtins.")
            return unsupported(
                frame, line.primal, f"no bound is known for the rounding error of {title}", WAY_OUT
            )
        return Rounded(line.primal, line.rule, line.arguments, model, where=line.where) if model else line
