"""Analyses calls of functions that the user has given partial derivatives, or an equation.

T1 = f(x)      ->      T2 = constant(f(x))
                       T3 = partials_of_f(x)
                       T1 = add_derivative(T2, x, pick_partial(T3, ...))
"""

import sys
from dataclasses import replace
from types import FunctionType

from codelist.analysis.calls.call_frames import Calls
from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.losses import unsupported
from codelist.frontend.source.signatures import read_signature
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import Attr, Call, Const, Expr, Ref, Var, fresh, op
from codelist.ir.values import Site
from codelist.rules import user


def apply_user_rule(frame: Frame, stmt: ir.Assign, call: Call, site: Site) -> Residual:
    if user.is_implicit(site.subjects[0]):
        return _apply_equation(frame, stmt, call, site)
    (partials,) = user.sources_for(site.subjects[0])
    signature = read_signature(partials)
    try:
        given = signature.bind(*call.args, **{name or "": value for name, value in call.keywords}).arguments
    except TypeError as error:
        message = f"this call does not fit the rule {partials.__qualname__}: {error}"
        return [unsupported(frame, stmt, message, "give the rule the same parameters as the function")]
    positions = {name: position for position, name in enumerate(signature.parameters)}
    varied = tuple(name for name, value in given.items() if frame.value(value).is_varied)

    def spelled_out() -> list[ir.Stmt]:
        lines: list[ir.Stmt] = []

        def held(value: Expr) -> Var:
            lines.append(ir.Assign(target := fresh(), value))
            return target

        value = held(op("constant", call))
        args = tuple(held(op("constant", each)) for each in call.args)
        keywords = tuple((name, held(op("constant", each))) for name, each in call.keywords)
        function = frame.looked_up(_reference(frame, site, partials), frame.heap.follow(site, ("rule",)))
        lines.append(function)
        slopes = held(replace(call, function=function.target or value, args=args, keywords=keywords))
        # The rule's module imports codelist, so its code is copied in rather than called.
        frame.analysis.findings(Calls).must_read.add(slopes)
        for name in varied:
            position, count = Const(positions[name]), Const(len(positions))
            slope = held(helpers.pick_partial(slopes, position, count, Const(str(stmt.where))))
            value = held(helpers.add_derivative(value, given[name], slope))
        return [*lines, ir.Assign(stmt.target, value)]

    return frame.choice(stmt, varied, spelled_out)


def _apply_equation(frame: Frame, stmt: ir.Assign, call: Call, site: Site) -> Residual:
    solver = site.subjects[0]
    (residual,) = user.sources_for(solver)
    try:
        read_signature(residual).bind(None, *call.args, **{name or "": arg for name, arg in call.keywords})
    except TypeError as error:
        message = f"this call does not fit the residual {residual.__qualname__}: {error}"
        return [unsupported(frame, stmt, message, "give it the solution, and then the solver's parameters")]

    def spelled_out() -> list[ir.Stmt]:
        is_beside_solver = hasattr(solver, user.RESIDUAL) and solver.__module__ == residual.__module__
        is_attached = is_beside_solver and not _is_importable(residual)
        place = Attr(call.function, user.RESIDUAL) if is_attached else _reference(frame, site, residual)
        function = frame.looked_up(place, frame.heap.follow(site, ("rule",)))
        assert function.target
        solution = fresh("solution")
        moved = Call(helpers.implicit_solution, (solution, function.target, *call.args), call.keywords)
        return [ir.Assign(solution, op("constant", call)), function, ir.Assign(stmt.target, moved)]

    return frame.choice(stmt, "implicit", spelled_out)


def _is_importable(function: FunctionType) -> bool:
    return getattr(sys.modules.get(function.__module__), function.__qualname__, None) is function


def _reference(frame: Frame, site: Site, partials: FunctionType) -> Ref:
    """Returns the name by which generated code finds a rule, which it needs only for the rule's cells.

    One that cannot be imported is supplied by the Python API.
    """
    if _is_importable(partials):
        return Ref(partials.__module__, partials.__qualname__)
    assert site.path
    supplied = frame.heap.reader.supplied
    name = next((key for key, (_, held) in supplied.items() if held is partials), f"<rule {len(supplied)}>")
    supplied[name] = (*site.path, ("rule",)), partials
    return Ref(name)
