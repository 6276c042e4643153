"""The lines with which a generated function checks what analysis assumed of its arguments and globals."""

import sys
from collections.abc import Mapping
from types import FunctionType

from codelist.analysis.activity import changed_sites
from codelist.analysis.entry import Analysed
from codelist.frontend.builder import is_fixed
from codelist.frontend.declared import Declared
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Const, Expr, Ref, Var, helper, op
from codelist.ir.values import Value, reachable
from codelist.ir.walk import all_statements, all_subexpressions
from codelist.rules.registry import name_of, reference_to


def entry_checks(analysed: Analysed, declared: Mapping[str, Declared] | None) -> ir.Block:
    """Without `declared` the Python API checks the kinds itself, and generates anew if need be."""
    checks = _separation(analysed)
    if declared is not None:
        checks = [
            *_argument_kinds(declared, analysed),
            *_global_kinds(analysed),
            *_aliases(analysed),
            *checks,
        ]
    return tuple(ir.Assign(None, check) for check in checks)


def _require_kind(subject: Expr, kind: Declared, name: str) -> Expr:
    # A module for scalars should not need NumPy.
    check = "require_kind" if kind.form in ("array", "list", "tuple") else "require_scalar_kind"
    return helper(check, subject, Const(str(kind)), Const(name))


def _argument_kinds(stated: Mapping[str, Declared], analysed: Analysed) -> list[Expr]:
    checks = []
    for var in analysed.program.functions[0].parameters:
        name, declared = var.name, stated.get(var.name, Declared())
        if declared.is_checked:
            checks.append(_require_kind(var, declared, name))
        elif var in analysed.assumed_scalar and analysed.updates_in_place:
            # An array of rank zero passes for a scalar everywhere but in `x += y`.
            is_real = analysed.program.value(var).only(kinds.REAL)
            checks.append(_require_kind(var, Declared("float" if is_real else "complex"), name))
    return checks


def _declared_as(value: Value) -> Declared | None:
    if value.only(kinds.SCALAR):
        return Declared("float" if value.only(kinds.REAL) else "complex")
    if value.kinds == kinds.ARRAY:
        return Declared("array", Declared("complex" if value.may_be_complex else "float"), value.rank)
    return {kinds.LIST: Declared("list"), kinds.TUPLE: Declared("tuple"), kinds.TEXT: None}.get(value.kinds)


def _global_kinds(analysed: Analysed) -> list[Expr]:
    parts = all_subexpressions(all_statements(analysed.program))
    checks = []
    for ref in dict.fromkeys(part for part in parts if isinstance(part, Ref) and part.name):
        declared = None if is_fixed(ref.module) else _declared_as(analysed.program.value(ref))
        if declared and hasattr(sys.modules.get(ref.module), ref.name):
            checks.append(_require_kind(ref, declared, f"{ref.module}.{ref.name}"))
    return checks


def _aliases(analysed: Analysed) -> list[Expr]:
    """A global such as `activation = np.tanh` is a setting, and may be switched."""
    checks: list[Expr] = []
    for ref, callee in analysed.analysis.callees.items():
        own_name = getattr(callee, "__name__", ref.name)
        if is_fixed(ref.module) or own_name == ref.name:
            continue
        if name := name_of(callee):
            expected = reference_to(name)
        elif isinstance(callee, FunctionType) and (namespace := callee.__globals__).get(own_name) is callee:
            expected = Ref(namespace["__name__"], own_name)
        else:
            continue
        if expected.name != ref.name:
            checks.append(helper("require_same", ref, expected, Const(f"{ref.module}.{ref.name}")))
    return checks


def changed_parameters(analysed: Analysed) -> list[Var]:
    """Those whose contents the function is seen to change."""
    program, statements = analysed.program, all_statements(analysed.program)
    touches = (stmt for stmt in statements if isinstance(stmt, ir.Touch))
    touched = {site for touch in touches for site in touch.sites if site.written}
    touched |= {site for stmt in statements for site in changed_sites(program, stmt)}
    return [var for var in program.functions[0].parameters if touched & reachable(program.value(var).sites)]


def _separation(analysed: Analysed) -> list[Expr]:
    """Analysis took it that arguments share no storage, which matters only where one is changed."""
    program, changed = analysed.program, changed_parameters(analysed)
    mutable = [var for var in program.functions[0].parameters if not program.value(var).is_scalar]
    others = [var for var in mutable if var not in changed]
    is_one_array = len(mutable) == 1 and program.value(mutable[0]).is_array
    if not changed or is_one_array:
        return []
    return [
        helper(
            "require_separate",
            op("tuple", *changed),
            op("tuple", *others),
            Const(str(program.functions[0].where)),
        )
    ]
