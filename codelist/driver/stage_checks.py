"""Runs the verifier on whatever a pass has left."""

from codelist.driver.passes import stages_before
from codelist.driver.units import Output, Prepared
from codelist.ir.verifier import InvalidCode, verify_generated, verify_kinds, verify_program

_UNPRUNED = stages_before("keep-active")


def verify_stage(stage: str, unit: Prepared | Output) -> None:
    """Raises `InvalidCode`, naming the stage, if the unit breaks an invariant. It is for `observing`."""
    try:
        if isinstance(unit, Prepared):
            verify_program(unit.program, is_pruned=stage not in _UNPRUNED)
        elif unit.functions:
            arities = {function.name: len(function.parameters) for function in unit.functions}
            for function in unit.functions:
                verify_generated(function.parameters, function.body, arities)
                verify_kinds(unit.program, function.body)
        elif unit.sweep:
            verify_program(unit.sweep.entry.program, is_pruned=True)
    except InvalidCode as error:
        raise InvalidCode(f"after {stage}: {error}") from None
