"""Handles NumPy's `out`, by which a call that looks pure changes an array.

np.exp(x, out=y)      ->      T1 = np.exp(x)
                              y[...] = T1
"""

import inspect
from dataclasses import replace

import numpy as np

from codelist.analysis.core.cases import chain
from codelist.analysis.core.frame import Frame, Residual, of_kinds, subject_of
from codelist.analysis.unread.carrying import carry
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import NONE, Call, Const, Expr, Ref, Var, fresh, is_star, op
from codelist.ir.position import Problem

# NumPy 2.0 gives no signature for what it writes in C.
_WRITTEN_IN_C = {
    "dot": ("a", "b", "out"),
    "concatenate": ("arrays", "axis", "out"),
    "reduce": ("array", "axis", "dtype", "out", "keepdims", "initial", "where"),
    "accumulate": ("array", "axis", "dtype", "out"),
    "reduceat": ("array", "indices", "axis", "dtype", "out"),
}


def _positional_names(function: object) -> tuple[str, ...]:
    """Returns the positional parameters of one of NumPy's functions, any ufunc, or a method of a ufunc."""
    if isinstance(function, np.ufunc):
        return ("x",) * function.nin + ("out",)
    is_numpy = str(getattr(function, "__module__", "")).partition(".")[0] == "numpy"
    if not is_numpy and not isinstance(getattr(function, "__self__", None), np.ufunc):
        return ()
    name = getattr(function, "__name__", "")
    if name in _WRITTEN_IN_C or not callable(function):
        return _WRITTEN_IN_C.get(name, ())
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ()
    return tuple(each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD)


def takes_out(function: object) -> bool:
    return "out" in _positional_names(function)


def may_be_given_out(call: Expr, namesake: object) -> bool:
    """Says whether a method call would fill `out` by position or by a star, if its receiver were an array."""
    names = _positional_names(namesake)[1:]
    if "out" not in names or not isinstance(call, Call):
        return False
    is_unpacked = any(map(is_star, call.args)) or any(name is None for name, _ in call.keywords)
    return is_unpacked or len(call.args) > names.index("out")


def with_out_by_keyword(
    frame: Frame, stmt: ir.Assign, call: Call, function: object, *, has_receiver: bool = False
) -> Residual:
    """Names `out` and the arguments after it, `overwrite_input` among them. Returns nothing without them."""
    names = _positional_names(function)[has_receiver:]
    if "out" not in names or any(map(is_star, call.args)):
        return []
    start = names.index("out")
    given = call.args[start:]
    lines: list[ir.Stmt] = []
    if isinstance(function, np.ufunc) and given and function.nout > 1:
        buffers = fresh()
        lines.append(ir.Assign(buffers, op("tuple", *given, *[NONE] * (function.nout - len(given)))))
        given = (buffers,)
    if not given or len(given) > len(names) - start:
        return []
    named = replace(call, args=call.args[:start], keywords=(*zip(names[start:], given), *call.keywords))
    return list(frame.spell_out(stmt, "out by keyword", lambda: [*lines, ir.Assign(stmt.target, named)]))


def through_out(frame: Frame, stmt: ir.Assign, title: str) -> Residual:
    """Spells `f(..., out=buffer, where=mask)` as a plain call and a store. Returns nothing without `out`."""
    call = stmt.value
    out = dict(call.keywords).get("out") if isinstance(call, Call) else None
    if out is None or not isinstance(call, Call):
        return []
    function = subject_of(frame.value(call.function)) if isinstance(call.function, Ref) else None
    given = frame.value(out)
    if given.only(kinds.SLICE) or (isinstance(function, np.ufunc) and function.nout > 1):
        problem = Problem(f"the derivative rule for {title} does not handle this 'out='", "leave it out")
        return carry(frame, stmt, problem, pure=False)
    if given.only(kinds.TUPLE):
        buffer = fresh()
        unpacked = replace(call, keywords=(*_without(call, "out").keywords, ("out", buffer)))
        lines = [ir.Assign(buffer, op("getitem", out, Const(0))), ir.Assign(stmt.target, unpacked)]
        return frame.choice(stmt, "out in a tuple", lambda: lines)
    # In a reduction `where` picks the terms. Elsewhere it picks the elements of `out` that are replaced.
    masks_result = isinstance(function, np.ufunc) or function is np.clip
    may_be_absent, may_be_given = given.may_be(kinds.NOTHING), not given.only(kinds.NOTHING)

    def spelled_out() -> list[ir.Stmt]:
        without_buffer: list[ir.Stmt] = [ir.Assign(stmt.target, _without(call, "out"))]
        if not may_be_given:
            return without_buffer
        stored = _stored(frame, stmt.target, call, out, masks_result=masks_result)
        return chain(frame, [(op("is", out, NONE), without_buffer)], stored) if may_be_absent else stored

    return frame.choice(stmt, ("out", may_be_absent, may_be_given), spelled_out)


def _without(call: Call, *names: str) -> Call:
    return replace(call, keywords=tuple(each for each in call.keywords if each[0] not in names))


def _stored(frame: Frame, target: Var | None, call: Call, out: Expr, *, masks_result: bool) -> list[ir.Stmt]:
    held = frame.narrowed(out, of_kinds(~kinds.NOTHING))
    buffer, result, chosen, quiet = held.target or out, fresh(), fresh(), fresh()
    mask = dict(call.keywords).get("where") if masks_result else None
    computed: list[ir.Stmt] = [ir.Assign(chosen, _without(call, "out"))]
    if mask is not None:
        computed = [
            ir.Assign(quiet, Call(Ref("numpy", "errstate"), (), (("all", Const("ignore")),))),
            ir.With(quiet, None, (ir.Assign(result, _without(call, "out", "where")),)),
            ir.Assign(chosen, Call(Ref("numpy", "where"), (mask, result, buffer))),
        ]
    return [held, *computed, ir.Store(op("getitem", buffer, Const(...)), chosen), ir.Assign(target, buffer)]
