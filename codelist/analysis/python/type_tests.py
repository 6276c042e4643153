"""Answers tests of a value's class from its kinds, where that can be done before the code runs."""

import numbers
from dataclasses import replace
from types import UnionType

import numpy as np

from codelist.analysis.core.frame import Frame, Intrinsic, Residual, subject_of
from codelist.analysis.core.heap import holding
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Call, Const
from codelist.ir.values import Value, constant_value
from codelist.templates.helpers.core import shadows

_CLASS_OF_KIND = {kinds.ARRAY: np.ndarray, kinds.LIST: list, kinds.DICT: dict, kinds.NOTHING: type(None)}


def union_of_classes(frame: Frame, stmt: ir.Assign, operands: list[Value]) -> Residual:
    """Analyses a union such as `float | int`. Returns nothing if the operands are not classes."""
    if not all(_classes(frame, operand) and operand.only(kinds.OBJECT) for operand in operands):
        return []
    site = frame.site(stmt, kinds.OBJECT, UnionType)
    for position, operand in enumerate(operands):
        frame.heap.store(site, position, operand)
    frame.bind(stmt.target, holding(site))
    return [replace(stmt, pure=True)]


def _isinstance(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    classes = _classes(frame, frame.value(call.args[1])) if len(call.args) == 2 else None
    return _answer(frame, stmt, _possible_answers(frame.value(call.args[0]), classes) if classes else set())


def _is_only(mask: int) -> Intrinsic:
    def test(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
        value = frame.value(call.args[0])
        if _is_obscure(value):
            return None
        return _answer(frame, stmt, {value.only(mask), value.may_be(mask)})

    return test


def _answer(frame: Frame, stmt: ir.Assign, answers: set[bool]) -> Residual | None:
    if len(answers) != 1:
        return None
    frame.bind(stmt.target, constant_value(Const(answers.pop())))
    return [replace(stmt, pure=True)]


def _classes(frame: Frame, value: Value) -> tuple[type, ...] | None:
    site = next(iter(value.sites)) if len(value.sites) == 1 else None
    if site and (site.kinds == value.kinds == kinds.TUPLE or (site.cls is UnionType and not site.subjects)):
        parts = [_classes(frame, frame.heap.load(site, k)) for k in range(site.length or len(site.fields))]
        return tuple(cls for part in parts for cls in part or ()) if all(parts) else None
    found = subject_of(value)
    return (found,) if isinstance(found, type) and not getattr(found, "_is_protocol", False) else None


def _is_obscure(value: Value) -> bool:
    """Says whether a value is the outcome of a failed dispatch, or stands for an object of another class."""
    return value.may_be(kinds.LAZY) or (value.may_be(kinds.NOTHING) and value.varied)


def _possible_answers(value: Value, classes: tuple[type, ...]) -> set[bool]:
    if value.may_be(kinds.TEXT | kinds.SLICE | kinds.RANGE) or _is_obscure(value):
        return set()
    possible = [cls for kind, cls in _CLASS_OF_KIND.items() if value.may_be(kind)]
    objects = [site for site in value.sites if site.kinds in (kinds.OBJECT, kinds.TUPLE)]
    possible += [site.cls or tuple for site in objects]
    answers = {issubclass(cls, classes) for cls in possible}
    if value.may_be(kinds.SCALAR):
        if not value.may_be(kinds.COMPLEX):
            classes = tuple(cls for cls in classes if not issubclass(cls, complex | np.complexfloating))
        related = issubclass(float, classes) or any(
            issubclass(cls, numbers.Number | np.generic) for cls in classes
        )
        answers |= {True, False} if related else {False}
    return answers


TYPE_TESTS = {
    id(isinstance): _isinstance,
    id(shadows.is_array): _is_only(kinds.ARRAY),
    id(shadows.is_sequence): _is_only(kinds.SEQUENCE),
    id(shadows.is_dict): _is_only(kinds.DICT),
    id(shadows.is_number): _is_only(kinds.SCALAR),
}
