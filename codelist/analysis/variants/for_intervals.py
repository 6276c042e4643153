"""Adapts analysis to intervals."""

from dataclasses import replace

from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.primitives.result_kinds import rank_of
from codelist.analysis.variants.varying import VaryingInterpreter, rule_name
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Call, Ref, builtin, fresh, is_atom, op

_ON_ARRAYS = {"builtins.max": Ref("numpy", "max"), "builtins.min": Ref("numpy", "min")}


class IntervalInterpreter(VaryingInterpreter):
    """Spells the built-in `max` and `min`, which would compare, as NumPy's, which take a hull."""

    def statement(self, frame: Frame, stmt: ir.Stmt) -> Residual:
        match stmt:
            case ir.For() | ir.While() if stmt.mark.is_fixed_point:
                message = "no number of steps encloses a fixed point"
                problem = frame.problem(
                    stmt, message, "drop the mark, to enclose the steps as they are written"
                )
                return [ir.Refuse(problem, where=stmt.where)]
            case ir.Assign(value=Call(keywords=()) as call) if len(call.args) != 2:
                function = _ON_ARRAYS.get(rule_name(frame, call) or "")
                if function and _takes_varied_numbers(frame, call):
                    items = fresh()
                    listed = builtin("list", *call.args) if len(call.args) == 1 else op("list", *call.args)
                    lines = [ir.Assign(items, listed), replace(stmt, value=Call(function, (items,)))]
                    return list(frame.spell_out(stmt, "extreme", lambda: lines))
        return super().statement(frame, stmt)


def _takes_varied_numbers(frame: Frame, call: Call) -> bool:
    if not all(map(is_atom, call.args)):
        return False
    values = [frame.value(argument) for argument in call.args]
    if len(values) == 1:
        are_numbers = rank_of(frame, replace(values[0], kinds=values[0].kinds & ~kinds.LAZY)) == 1
    else:
        are_numbers = all(value.only(kinds.REAL) for value in values)
    return are_numbers and any(value.is_varied for value in values)
