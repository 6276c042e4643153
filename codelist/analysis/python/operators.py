"""Analyses operators: on numbers and arrays, on lists, on objects that overload them, and in place."""

import operator
from dataclasses import replace

from codelist.analysis.core.cases import chain, class_cases, kind_case, object_sites, split, split_off
from codelist.analysis.core.frame import Frame, Residual, of_kinds
from codelist.analysis.core.moves import mirror, through_hidden_aliases
from codelist.analysis.primitives.result_kinds import result_of
from codelist.analysis.primitives.rule_calls import apply_rules
from codelist.analysis.python.attributes import has_python_method, one_class
from codelist.analysis.python.items import elements, index_parts, whole, whole_slice
from codelist.analysis.python.type_tests import union_of_classes
from codelist.analysis.unread.carrying import carry
from codelist.analysis.unread.special_methods import stores_in_passing
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Shadow,
    Var,
    builtin,
    fresh,
    method,
    op,
)
from codelist.ir.opcodes import BITWISE, COMPARISON
from codelist.ir.position import Problem
from codelist.ir.values import Value, constant_value
from codelist.rules.model import Constant
from codelist.rules.registry import rules_named

_BOOL = Value(kinds.BOOL)
_TEST = Constant("op.compare", "*args", "elementwise", "bool")
_BITS = Constant("op.bits", "*args", "elementwise")
_MIRROR_IMAGES = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}
_TEXT = Constant("op.text", "*args", "text")


def apply_operator(frame: Frame, stmt: ir.Assign, expr: Op) -> Residual:
    values = [frame.value(operand) for operand in expr.args]
    named = {str(position): value for position, value in enumerate(values)}
    if expr.name in COMPARISON or expr.name == "not":
        outcome = _test(frame, stmt, expr.name, named)
        frame.bind(stmt.target, outcome)
        if outcome.constant:
            return [replace(stmt, value=outcome.constant, pure=True)]
        return [
            *stores_in_passing(frame, stmt, values, expr.name),
            stmt,
            *_truth_checked(frame, stmt, expr.name, values),
        ]
    if overloaded := _overloaded(frame, stmt, expr, values):
        return overloaded
    texts = [value.only(kinds.TEXT | kinds.PRINTED) for value in values]
    if texts[0] or (any(texts) and expr.name != "mod"):
        frame.bind(stmt.target, result_of(frame, stmt, _TEXT, named, varied=False))
        return [stmt]
    if expr.name == "bitor" and (union := union_of_classes(frame, stmt, values)):
        return union
    has_object = any(value.only(kinds.OBJECT) for value in values)
    if has_object and any(value.is_varied for value in values) and expr.name in (*BITWISE, "floordiv"):
        problem = Problem(
            "this operator has no derivative rule for such an object", "call its method by name"
        )
        return carry(frame, stmt, problem, pure=True)
    if expr.name in BITWISE:
        if expr.name == "bitor" and (merged := _on_dicts(frame, stmt, expr, values)):
            return merged
        frame.bind(stmt.target, result_of(frame, stmt, _BITS, named, varied=False))
        return [stmt]
    if on_lists := _on_sequences(frame, stmt, expr, values):
        return on_lists
    return apply_rules(
        frame, stmt, rules_named(f"op.{expr.name}"), Call(expr, expr.args), f"the operator {expr.name}"
    )


def _on_dicts(frame: Frame, stmt: ir.Assign, expr: Op, values: list[Value]) -> Residual:
    """Analyses `left | right` on dicts. Returns nothing where that has no derivative to pass on."""
    left, right = expr.args
    if values[0].kinds & ~kinds.NOTHING == kinds.DICT:
        merged = fresh()
        lines = [ir.Assign(merged, method(left, "copy")), ir.Assign(None, method(merged, "update", right))]
        return frame.choice(stmt, "merge", lambda: [*lines, ir.Assign(stmt.target, merged)])
    if not all(value.may_be(kinds.DICT) for value in values) or not any(value.is_varied for value in values):
        return []
    if stmt.is_fallback:
        problem = Problem("this operator has no derivative rule for such an object", "use a plain dict")
        return carry(frame, stmt, problem, pure=True)
    is_plain = op("is", builtin("type", left), Ref("builtins", "dict"))
    cases = [replace(kind_case(left, kinds.DICT), test=is_plain)]
    if values[0].may_be(kinds.NUMERIC):
        cases.append(kind_case(left, kinds.NUMERIC))
    return split(frame, stmt, left, cases)


def _test(frame: Frame, stmt: ir.Stmt, name: str, named: dict[str, Value]) -> Value:
    """Returns the outcome of a comparison, which is a constant where the kinds decide it."""
    values = list(named.values())
    constants = [value.constant.value for value in values if value.constant]
    if name in ("is", "is_not"):
        nothing = [value for value in values if value.only(kinds.NOTHING) and not value.varied]
        if len(nothing) == 2 or (nothing and not all(value.may_be(kinds.NOTHING) for value in values)):
            return constant_value(Const((len(nothing) == 2) == (name == "is")))
        if len(constants) == 2 and all(isinstance(each, bool) for each in constants):
            return constant_value(Const((constants[0] is constants[1]) == (name == "is")))
    elif len(constants) == len(values) and name in ("not", "eq", "ne"):
        return constant_value(Const(getattr(operator, "not_" if name == "not" else name)(*constants)))
    if name in ("not", "is", "is_not", "in", "not_in"):
        return _BOOL
    if any(value.may_be(kinds.ARRAY | kinds.OBJECT) for value in values):
        return result_of(frame, stmt, _TEST, named, varied=False)
    has_numpy_scalar = any(value.may_be(kinds.SCALAR) and value.origins & kinds.NUMPY for value in values)
    if has_numpy_scalar and any(value.may_be(kinds.SEQUENCE | kinds.RANGE) for value in values):
        return _BOOL.join(
            result_of(frame, stmt, _TEST, named, varied=False)
        )  # NumPy compares it with each item.
    return _BOOL


def _truth_checked(frame: Frame, stmt: ir.Assign, name: str, values: list[Value]) -> Residual:
    """Returns a check that an overloaded comparison gave a truth value.

    A class may make it return a number, whose derivative would be lost.
    """
    if name not in _MIRROR_IMAGES or not stmt.target or not any(value.is_varied for value in values):
        return []
    methods = zip(values, (name, _MIRROR_IMAGES[name]))
    if not any(has_python_method(frame, value, f"__{each}__") for value, each in methods):
        return []
    line = Const(frame.problem(stmt, "", "").place)
    return [ir.Assign(None, helpers.require_truth(stmt.target, line), where=stmt.where)]


def _between_classes(frame: Frame, stmt: ir.Assign, expr: Op, name: str, values: list[Value]) -> Residual:
    """Spells an operator for which both operands have a method.

    A subclass's own goes first, and the other's follows if that one declines.
    """
    left, right = (one_class(value)[0].cls or object for value in values)
    calls = [
        method(expr.args[0], f"__{name}__", expr.args[1]),
        method(expr.args[1], f"__r{name}__", expr.args[0]),
    ]
    if issubclass(right, left) and getattr(right, f"__r{name}__") is not getattr(left, f"__r{name}__", None):
        calls.reverse()

    def spelled_out() -> list[ir.Stmt]:
        first = fresh()
        accepted = frame.narrowed(first, _without_not_implemented)
        declined = op("is", first, Ref("builtins", "NotImplemented"))
        otherwise: list[ir.Stmt] = [accepted, ir.Assign(stmt.target, accepted.target or first)]
        return [
            ir.Assign(first, calls[0]),
            *chain(frame, [(declined, [ir.Assign(stmt.target, calls[1])])], otherwise),
        ]

    return frame.choice(stmt, tuple(calls), spelled_out)


def _without_not_implemented(value: Value) -> Value:
    sites = frozenset(site for site in value.sites if site.cls is not type(NotImplemented))
    if sites == value.sites or any(site.kinds & kinds.OBJECT for site in sites):
        return replace(value, sites=sites)
    return replace(value, kinds=value.kinds & ~kinds.OBJECT or kinds.NOTHING, sites=sites)


def _overloaded(frame: Frame, stmt: ir.Assign, expr: Op, values: list[Value]) -> Residual:
    name = expr.name.removeprefix("bit")
    has_reflection = len(values) == 2 and has_python_method(frame, values[1], f"__r{name}__")
    if has_python_method(frame, values[0], f"__{name}__"):
        if has_reflection and one_class(values[0])[0].cls is not one_class(values[1])[0].cls:
            return _between_classes(frame, stmt, expr, name, values)
        call = method(expr.args[0], f"__{name}__", *expr.args[1:])
    elif has_reflection and values[0].is_scalar:
        call = method(expr.args[1], f"__r{name}__", expr.args[0])
    else:
        for operand, value in zip(expr.args, values):
            is_mixed = not value.only(kinds.OBJECT) and not one_class(value)
            if object_sites(value) and value.is_varied and is_mixed and not stmt.is_fallback:
                return split(frame, stmt, operand, class_cases(frame, operand, value))
        return []
    return frame.choice(stmt, call, lambda: [ir.Assign(stmt.target, call)])


def _on_sequences(frame: Frame, stmt: ir.Assign, expr: Op, values: list[Value]) -> Residual:
    """Analyses the joining and repeating of lists and tuples.

    Returns nothing where the operator is arithmetic.
    """
    if stmt.target in frame.proven or stmt.is_fallback:
        return []
    if expr.name == "add" and all(value.may_be(kinds.SEQUENCE) for value in values):
        lists, counts = list(expr.args), []
    elif expr.name == "mul":
        options = [k for k in (0, 1) if values[k].may_be(kinds.SEQUENCE) and values[1 - k].may_be(kinds.INT)]
        certain = [
            k
            for k in options
            if values[k].only(kinds.SEQUENCE | kinds.NOTHING) or values[1 - k].only(kinds.INT)
        ]
        if not certain:
            return []
        lists, counts = [expr.args[certain[0]]], [expr.args[1 - certain[0]]]
    else:
        return []
    if not _suggests_lists([frame.value(each) for each in lists]):
        return []
    unsure = [each for each in lists if not frame.value(each).only(kinds.SEQUENCE | kinds.NOTHING)]
    unsure_count = [each for each in counts if frame.value(each).may_be(kinds.ARRAY)]
    if not unsure and not unsure_count:
        shadows = (Shadow(operand) if operand in lists else operand for operand in expr.args)
        return mirror(
            frame,
            stmt,
            _joined(frame, stmt, [frame.value(each) for each in lists], repeated=bool(counts)),
            op(expr.name, *shadows),
        )
    if not any(value.is_varied for value in values) and not frame.is_filled_later(stmt):
        return carry(frame, stmt, Problem(""), pure=True)
    subject = (unsure or unsure_count)[0]
    case = kind_case(subject, kinds.SEQUENCE if unsure else kinds.SCALAR)
    return split(frame, stmt, subject, [case])


def _suggests_lists(values: list[Value]) -> bool:
    """Says whether something suggests that the operands are lists.

    Other unknown operands are taken for numbers, which generated code checks.
    """
    is_list = [any(site.kinds in (kinds.LIST, kinds.TUPLE) for site in value.sites) for value in values]
    is_argument = [
        any(site.path and site.path[0][0] == "argument" for site in value.sites) for value in values
    ]
    return any(is_list) or all(is_argument)


def _joined(frame: Frame, stmt: ir.Stmt, parts: list[Value], *, repeated: bool) -> Value:
    sites = [site for part in parts for site in part.sorted_sites()]
    if (
        not repeated
        and len(sites) == 2
        and all(site.kinds == kinds.TUPLE and site.length is not None for site in sites)
    ):
        items = [frame.heap.load(site, k) for site in sites for k in range(site.length or 0)]
        if len(items) <= 16:
            return frame.display((stmt, len(items)), kinds.TUPLE, items)
    held = kinds.join_all(elements(frame, stmt, part) for part in parts)
    forms = [form for form in (kinds.LIST, kinds.TUPLE) if all(part.may_be(form) for part in parts)]
    return kinds.join_all(frame.collection(stmt, form, held) for form in forms)


def update(frame: Frame, stmt: ir.Update) -> Residual:
    """Analyses `place op= value`, which changes an array or a list in place and rebinds a number."""
    if isinstance(stmt.place, Op):
        return _update_item(frame, stmt, stmt.place)
    left, name = frame.value(stmt.place), stmt.operator
    rebinding = ir.Assign(stmt.target, op(name, stmt.place, stmt.value))
    if not left.may_be(kinds.MUTABLE & ~kinds.TUPLE):
        return list(frame.spell_out(stmt, "rebinding", lambda: [rebinding]))
    in_place = f"__i{name.removeprefix('bit')}__"
    if has_python_method(frame, left, in_place):
        return frame.choice(
            stmt, "method", lambda: [ir.Assign(stmt.target, method(stmt.place, in_place, stmt.value))]
        )
    if by_class := split_off(frame, stmt, stmt.place, lambda each: has_python_method(frame, each, in_place)):
        return by_class
    masks = [kinds.ARRAY]
    if stmt.target not in frame.proven and name in ("add", "mul", "bitor"):
        needed = {"add": kinds.CONTAINER | kinds.RANGE | kinds.TEXT, "mul": kinds.INT}.get(name, kinds.DICT)
        masks += (
            [kinds.DICT if name == "bitor" else kinds.LIST] if frame.value(stmt.value).may_be(needed) else []
        )
    masks = [mask for mask in masks if left.may_be(mask)]
    may_add_array = kinds.LIST in masks and frame.value(stmt.value).may_be(kinds.ARRAY)
    variant = (left.kinds, may_add_array, *masks)
    lines = frame.choice(
        stmt, variant, lambda: _update_cases(frame, stmt, masks, left, may_add_array=may_add_array)
    )
    # A library's object, such as a sparse matrix, changes itself by code that is not read.
    changed = [site for site in left.sites if site.kinds == kinds.OBJECT and hasattr(site.cls, in_place)]
    return [*lines, ir.Touch(frozenset(kinds.reachable(changed)))] if changed else lines


def _update_cases(
    frame: Frame, stmt: ir.Update, masks: list[int], left: Value, *, may_add_array: bool
) -> list[ir.Stmt]:
    def in_place(mask: int, base: Expr) -> list[ir.Stmt]:
        keep = ir.Assign(stmt.target, base)
        if mask != kinds.ARRAY and stmt.operator != "mul":
            grow = method(base, "extend" if mask == kinds.LIST else "update", stmt.value)
            grown: list[ir.Stmt] = [ir.Assign(None, grow), keep]
            if mask == kinds.DICT or not may_add_array:
                return grown
            # Given an array, NumPy takes over and adds element by element, into a new array.
            added = ir.Assign(stmt.target, Call(Ref("numpy", "add"), (base, stmt.value)))
            return chain(frame, [(kind_case(stmt.value, kinds.ARRAY).test, [added])], grown)
        outcome = fresh()
        place = whole(base) if mask == kinds.ARRAY else whole_slice(base)
        return [ir.Assign(outcome, op(stmt.operator, base, stmt.value)), ir.Store(place, outcome), keep]

    def narrowed(mask: int) -> tuple[ir.Assign, Var]:
        copy = frame.narrowed(stmt.place, of_kinds(mask))
        return copy, copy.target or fresh()

    if len(masks) == 1 and left.only(masks[0] | kinds.NOTHING):
        return in_place(masks[0], stmt.place)
    arms = []
    for mask in masks:
        copy, base = narrowed(mask)
        arms.append((kind_case(stmt.place, mask).test, [copy, *in_place(mask, base)]))
    return chain(frame, arms, [ir.Assign(stmt.target, op(stmt.operator, stmt.place, stmt.value))])


def _update_item(frame: Frame, stmt: ir.Update, place: Op) -> Residual:
    container, amount = frame.value(place.args[0]), frame.value(stmt.value)
    is_array = container.is_array
    is_basic = all(
        part.only(kinds.REAL | kinds.SLICE) and not part.only(kinds.BOOL)
        for part in index_parts(frame, place.args[1])
    )
    if is_array and is_basic and amount.is_numeric and stmt.operator in ("add", "sub"):
        if amount.is_varied:
            for site in container.sites:
                frame.heap.mark(site, "varied")
        line = ir.Write(stmt, where=stmt.where) if amount.is_varied else stmt
        return [*through_hidden_aliases(frame, stmt, container), line, frame.heap.touch(container.sites)]

    def spelled_out() -> list[ir.Stmt]:
        old, new = fresh(), fresh()
        combine = (
            ir.Assign(new, op(stmt.operator, old, stmt.value))
            if is_array
            else ir.Update(new, stmt.operator, old, stmt.value)
        )
        return [ir.Assign(old, place), combine, ir.Store(place, new)]

    return frame.choice(stmt, is_array, spelled_out)
