"""Compiles a target whole, so that one call of one kernel gives its value and its derivative.

    def vjp(seed, x):                     def vjp(seed, x):
        _require_scalar_kind(x, ...)          _require_scalar_kind(x, ...)
        T1 = -x                     ->        compiled = _KERNELS.f_763318e6_vjp(seed, x)
        ...                                   if compiled is not None:
                                                  return compiled
                                              T1 = -x
                                              ...

The Python lines stay, and run if the kernel declines.
"""

from collections.abc import Sequence
from dataclasses import replace

from codelist.backends.c.pieces import Piece
from codelist.backends.c.surroundings import Surroundings
from codelist.backends.loops.interface import Kernel
from codelist.backends.loops.lower.attempts import Attempt, settled
from codelist.backends.loops.lower.cells import buffers_of
from codelist.backends.loops.lower.symbolic import require
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import (
    NONE,
    Const,
    Expr,
    Var,
    fresh,
    method,
    op,
    substitute,
    variables,
)


def lower_whole(surroundings: Surroundings, wrt: Sequence[str]) -> Piece:
    """Lower the target, with the arguments in `wrt` as its first inputs. Raises `Obstacle`."""
    function, parameters = surroundings.program.functions[0], surroundings.analysed.parameters

    def run(attempt: Attempt) -> Kernel:
        interpreter = attempt.interpreter
        attempt.writer.where = function.where
        for name in wrt:
            count = len(attempt.inputs.found)
            interpreter.look_up(parameters[name])
            require(len(attempt.inputs.found) == count + 1, "a differentiated container")
        interpreter.block(function.body)
        result = interpreter.evaluate(function.result)
        require(
            all(buffer.role != "input" for buffer in buffers_of(result)),
            "a result that is part of an argument",
        )
        structure = attempt.output(result, is_active=True)
        for position in attempt.changed_inputs():
            attempt.output(attempt.new_contents(position), is_active=False, name="changed")
            attempt.outputs[-1] = replace(attempt.outputs[-1], place=position)
        return attempt.kernel(structure)

    surroundings.liveness.solve(0)
    active = surroundings.active
    surroundings.bound, surroundings.active = set(function.parameters), {parameters[name] for name in wrt}
    surroundings.is_whole = True
    try:
        return Piece(
            function.name, settled(surroundings, run, has_checked_samples=surroundings.arguments is not None)
        )
    finally:
        surroundings.active, surroundings.is_whole = active, False


def role_for(piece: Piece, derivative: str, *, is_of_gradient: bool) -> str | None:
    """Name the kernel that stands in for a sweep function, if there is one."""
    lowered = piece.lowered
    if not is_of_gradient and derivative != "value_and_grad":
        return derivative if any(each.is_active for each in lowered.outputs) else None
    result = lowered.outputs[lowered.structure].port if isinstance(lowered.structure, int) else None
    if result is None or result.form == "array" or result.dtype.kind not in "if":
        return None
    if not is_of_gradient:
        return derivative
    is_real = all(each.port.dtype.kind != "c" for each in lowered.inputs if each.is_active)
    has_lists = any(each.is_active_list for each in lowered.inputs)
    return "hvp" if is_real and not has_lists and not lowered.is_first_order else None


class ShortCut:
    """Makes the lines with which a sweep function tries its kernel first."""

    def __init__(self, piece: Piece, role: str, parameters: tuple[Var, ...], own_count: int) -> None:
        """Prepare the call. The last `own_count` of the function's parameters are the target's."""
        self.piece, self.role, self.name = piece, role, piece.kernel_name(role)
        self.leading, own = (
            parameters[: len(parameters) - own_count],
            parameters[len(parameters) - own_count :],
        )
        by_name: dict[str, Expr] = {var.name: var for var in own}
        self.inputs: list[Expr] = []
        for each in piece.lowered.inputs:
            assert each.expr
            self.inputs.append(
                substitute(each.expr, {var: by_name[var.name] for var in variables(each.expr)})
            )
        self.has_lists = any(each.is_active_list for each in piece.lowered.inputs)
        self.count = sum(each.is_active for each in piece.lowered.inputs)

    def _derivatives(self) -> list[Expr]:
        """Spell the directions or the seeds, as the kernel's first arguments."""
        if not self.leading:
            return []
        (given,), structure = self.leading, self.piece.lowered.structure
        if self.role == "vjp":
            return [
                given if isinstance(structure, int) else op("star", helpers.seeds_in(given, Const(structure)))
            ]
        return [given if self.count == 1 else op("star", helpers.directions(given, Const(self.count)))]

    def at_one_point(self) -> ir.Block:
        call = method(helpers.KERNELS, self.name, *self._derivatives(), *self.inputs)
        if self.has_lists and self.role != "jvp":
            call = helpers.gradient_in_lists(call, *self.inputs[: self.count])
        return _returning(call)

    def on_plain_numbers(self) -> tuple[str, tuple[str, ...]] | None:
        """Name the kernel and its inputs, if those are all parameters of the function that hold numbers."""
        names = tuple(each.name for each in self.inputs if isinstance(each, Var))
        are_numbers = all(each.port.form in ("python", "numpy") for each in self.piece.lowered.inputs)
        is_plain = are_numbers and len(names) == len(self.inputs) and not self.leading
        return (self.name, names) if is_plain else None

    def for_lanes(self) -> ir.Block:
        common: tuple[Expr, ...] = (*self.leading, Const(self.count), op("tuple", *self.inputs))
        if any(each.port.form == "changed" for each in self.piece.lowered.inputs):
            return ()  # The lanes run one after another, and each would change the argument again.
        if self.has_lists:
            return ()
        if self.role != "vjp":
            return _returning(helpers.forward_lanes(helpers.KERNELS, Const(self.name), *common))
        names = Const(self.piece.kernel_name("value")), Const(self.piece.kernel_name("adjoint"))
        return _returning(helpers.reverse_lanes(helpers.KERNELS, *names, *common))

    def for_batch(self) -> ir.Block:
        stacked = op("tuple", *self._derivatives(), *self.inputs[: self.count])
        return _returning(
            helpers.over_batch(
                helpers.KERNELS, Const(self.name), stacked, op("tuple", *self.inputs[self.count :])
            )
        )


def _returning(call: Expr) -> ir.Block:
    result = fresh("compiled")
    return ir.Assign(result, call), ir.If(op("is_not", result, NONE), (ir.Jump("return", result),))
