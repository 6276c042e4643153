"""Has the derivative of a call generated for the kinds of its arguments, and then reads it like other code.

Each level is plain source to the next, so their perturbations cannot be confused.
"""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from types import FunctionType

from codelist.analysis.core.differentiator import InnerDerivative, Kernel
from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.heap import holding
from codelist.analysis.core.progress import Progress
from codelist.analysis.core.state import Findings
from codelist.analysis.nested.transplant import outline
from codelist.analysis.unread.carrying import operands_of
from codelist.errors import CodelistError
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import GENERATED, Call, Const, Expr, Op, Var, fresh, op
from codelist.ir.position import Problem
from codelist.ir.values import Value

Places = tuple[int | str, ...]  # Of arguments in a call: positions and keywords.

# For each derivative, what is generated, and whether that differentiates the gradient instead of the call.
_KERNELS = {
    "jvp": ("jvp", False),
    "vjp": ("vjp", False),
    "value_and_grad": ("value_and_grad", False),
    "grad": ("value_and_grad", False),
    "jacobian": ("jvp", False),
    "hvp": ("jvp", True),
    "hessian": ("jvp", True),
}


class InnerKernels(Findings):
    """Keeps each inner derivative, or its refusal, by its place and the kinds of its arguments."""

    def __init__(self, progress: Progress) -> None:
        self.by_key: dict[Hashable, Kernel | Problem] = {}


def derivative_call(name: str, places: Places, call: Call, *leading: Expr) -> Call:
    """Returns the mark that stands for a derivative of `call`.

    `leading` is the direction or the seed, if that derivative takes one.
    """
    arguments = (Const(name), Const(places), *leading, call.function, *call.args)
    return Call(helpers.derivative_of_call, arguments, call.keywords)


def derivative_of_call(frame: Frame, stmt: ir.Assign, marked: Call) -> Residual:
    """Spells such a mark as a call of the generated derivative."""
    name, places = options_of_mark(frame, marked)
    start = 2 + (name in ("jvp", "vjp", "hvp"))
    leading, call = marked.args[2:start], Call(marked.args[start], marked.args[start + 1 :], marked.keywords)
    inner = inner_derivative(frame, name, places, call)
    kernel = kernel_for(frame, stmt, inner)
    by_columns = name in ("jacobian", "hessian")
    if isinstance(kernel, Kernel) and by_columns and kernel.changes_arguments:
        kernel = frame.problem(stmt, f"this {name} is of a function that changes its arguments", "use jvp")
    if isinstance(kernel, Problem):
        return _refused(frame, stmt, kernel)

    def spelled_out() -> list[ir.Stmt]:
        lines: list[ir.Stmt] = []
        given = dict(zip(inner.function.parameters, operands_of(call)))
        for position, mask in kernel.scalars.items():
            parameter = inner.function.parameters[position]
            copy = frame.narrowed(given[parameter], partial(_as_scalar, mask))
            lines.append(copy)
            given[parameter] = copy.target or parameter
        run = Call(kernel.function, (*leading, *given.values()))
        if by_columns:
            return lines + _by_columns(stmt.target, run, [given[var] for var in inner.wrt])
        if name in ("grad", "hvp"):
            return [*lines, ir.Assign(pair := fresh(), run), ir.Assign(stmt.target, _second(pair))]
        return [*lines, ir.Assign(stmt.target, run)]

    return list(frame.spell_out(stmt, kernel.function, spelled_out))


def specialised(frame: Frame, stmt: ir.Assign, marked: Call) -> Residual:
    name, places = options_of_mark(frame, marked)
    return as_value(frame, stmt, inner_derivative(frame, name, places, Call(marked.args[2], marked.args[3:])))


def as_value(frame: Frame, stmt: ir.Assign, inner: InnerDerivative, variant: Hashable = None) -> Residual:
    """Gives the generated function to the target of `stmt`. It will run more often than the original."""
    kernel = kernel_for(frame, (stmt, variant), inner)
    if isinstance(kernel, Kernel) and kernel.changes_arguments:
        message = "the function given to this solver changes its arguments, or variables that it captures"
        kernel = frame.problem(stmt, message, "make it return its results, and change nothing")
    if isinstance(kernel, Problem):
        return _refused(frame, stmt, kernel)
    # One site stands for it, however often the kinds grow and it is generated again.
    site = frame.site(stmt, kinds.OBJECT, FunctionType)
    frame.heap.set_code(site, frame.heap.reader.generated[kernel.function], GENERATED)
    frame.bind(stmt.target, holding(site))
    # A bare name would be read as a global of some module, when this line is differentiated again.
    return [replace(stmt, value=helpers.unchanged(kernel.function), pure=True)]


def options_of_mark(frame: Frame, marked: Call) -> tuple[str, Places]:
    name, places = (frame.value(each).constant for each in marked.args[:2])
    assert name and places, "a derivative inside a helper needs a literal name and place"
    return name.value, places.value if isinstance(places.value, tuple) else (places.value,)


def _second(pair: Expr) -> Expr:
    return op("getitem", pair, Const(1))


def _as_scalar(mask: int, value: Value) -> Value:
    return Value(value.kinds & mask or mask, value.is_varied, origins=value.origins)


def _refused(frame: Frame, stmt: ir.Assign, problem: Problem) -> Residual:
    frame.may_be_dead.add(stmt.target)
    outer = frame.problem(stmt, problem.message, problem.help)
    return [ir.Refuse(problem if problem.where.line else outer, where=stmt.where)]


def inner_derivative(frame: Frame, name: str, places: Places, call: Call) -> InnerDerivative:
    """Returns the request for a derivative of `call` by the arguments at `places`."""
    operands = operands_of(call)
    parameters = [fresh("function"), *(fresh(getattr(each, "name", "")) for each in operands[1:])]
    function, *rest = parameters
    args = tuple(op("star", var) if isinstance(each, Op) else var for each, var in zip(call.args, rest))
    keywords = tuple((keyword, var) for (keyword, _), var in zip(call.keywords, rest[len(args) :]))
    by_place: dict[int | str | None, Var] = dict([*enumerate(rest), *keywords])
    own = Call(function, args, keywords)
    kernel, is_of_gradient = _KERNELS[name]
    body = ir.Assign(result := fresh(), derivative_call("grad", places, own) if is_of_gradient else own)
    codes = [site.code for site in frame.value(call.function).sorted_sites() if site.code]
    title = codes[0].co_name if codes and codes[0].co_name.isidentifier() else "inner"
    return InnerDerivative(
        kernel,
        ir.Function(title, tuple(parameters), (body,), result),
        tuple(map(frame.value, operands)),
        tuple(by_place[place] for place in places),
    )


def kernel_for(frame: Frame, place: Hashable, inner: InnerDerivative) -> Kernel | Problem:
    """Has the inner derivative generated, unless it has been for arguments of these kinds."""
    analysis, kernels = frame.analysis, frame.analysis.findings(InnerKernels).by_key
    key = (place, inner.name, outline(frame.heap, inner.arguments))
    if key not in kernels:
        try:
            kernels[key] = analysis.settings.differentiator.generate(inner, analysis.as_enclosing())
        except CodelistError as error:
            kernels[key] = error.problems[0]
    return kernels[key]


def _by_columns(target: Var | None, run: Call, inputs: list[Expr]) -> list[ir.Stmt]:
    """Spells a Jacobian as one tangent for each input, which is the form that can be differentiated again."""
    point, units, unit, pair, tangent, columns = (fresh() for _ in range(6))
    body = (
        ir.Assign(pair, replace(run, args=(unit, *run.args))),
        ir.Assign(tangent, _second(pair)),
        ir.Assign(None, helpers.add_column(columns, tangent)),
    )
    is_several = Const(len(inputs) > 1)
    return [
        ir.Assign(point, op("tuple", *inputs) if len(inputs) > 1 else inputs[0]),
        ir.Assign(units, helpers.unit_directions(point)),
        ir.Assign(columns, op("list")),
        ir.For(unit, units, body),
        ir.Assign(target, helpers.from_tangents(columns, tangent, point, is_several)),
    ]
