"""Analyses the construction of objects inside the differentiated code.

T1 = Tank(volume)      ->      T2 = new_object(Tank)
                               T2.__init__(volume)
                               T1 = T2
"""

import dataclasses
import inspect
from types import FunctionType, SimpleNamespace

from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.heap import holding
from codelist.analysis.core.moves import mirror
from codelist.analysis.primitives.result_kinds import instance_of
from codelist.analysis.primitives.rule_calls import bind_arguments, has_stars
from codelist.analysis.python.arguments import expand_stars, is_varied_call
from codelist.analysis.python.members import class_member
from codelist.analysis.unread.carrying import abandoned_call, operands_of
from codelist.analysis.unread.libraries import is_library
from codelist.frontend.source.importing import module_name_of
from codelist.frontend.source.signatures import read_signature
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    Attr,
    Call,
    Const,
    Expr,
    Ref,
    Shadow,
    fresh,
    method,
    op,
)
from codelist.ir.values import Site

SET_ATTRIBUTE = Ref("builtins", "object.__setattr__")


def construct(frame: Frame, stmt: ir.Assign, call: Call, cls_site: Site) -> Residual:
    """Spells out a call of a class. Returns nothing for a class whose construction cannot be followed."""
    cls = cls_site.subjects[0]
    is_named_tuple = _only_fills_its_fields(cls)
    is_plain = (
        cls.__new__ is object.__new__
        and type(cls).__call__ is type.__call__
        and not is_library(module_name_of(cls))
    )
    if not (is_named_tuple or is_plain or cls is SimpleNamespace):
        return _library_object(frame, stmt, cls_site)
    if stmt.where in frame.analysis.effort.abandoned and is_varied_call(frame, stmt):
        return abandoned_call(frame, stmt, cls.__qualname__)  # Its methods would lead as far.
    initialiser = class_member(frame, cls_site, "__init__")[0]
    has_source = isinstance(initialiser, FunctionType) and not _is_generated(initialiser)
    if has_stars(call) and not has_source:
        return expand_stars(frame, stmt, call, None if cls is SimpleNamespace else read_signature(cls))
    if is_named_tuple:
        return _named_tuple(frame, stmt, call, cls_site)

    made = fresh()
    lines: list[ir.Stmt] = [ir.Assign(made, helpers.new_object(call.function))]
    if has_source:
        lines.append(ir.Assign(None, Call(Attr(made, "__init__"), call.args, call.keywords)))
    elif cls is SimpleNamespace and not call.args:
        lines += [ir.Store(Attr(made, name or ""), value) for name, value in call.keywords]
    elif dataclasses.is_dataclass(cls):
        filled = _fill_dataclass(made, call, cls_site.subjects[0])
        if filled is None:
            return []
        lines += filled
    elif call.args or call.keywords:
        return []
    return frame.choice(stmt, cls_site, lambda: [*lines, ir.Assign(stmt.target, made)])


def _library_object(frame: Frame, stmt: ir.Assign, cls_site: Site) -> Residual:
    """Analyses one of SciPy's objects that is made from constants.

    Knowing its class is enough to find the rules for its methods.
    """
    cls = cls_site.subjects[0]
    if (
        not module_name_of(cls).startswith("scipy.")
        or is_varied_call(frame, stmt)
        or cls.__new__ is not object.__new__
    ):
        return []
    made = instance_of(frame, stmt, cls_site)
    for operand in operands_of(stmt.value)[1:]:  # It may keep the arrays that it is given.
        frame.heap.store(next(iter(made.sites)), None, frame.value(operand))
    frame.bind(stmt.target, made)
    return [stmt]


def _only_fills_its_fields(cls: type) -> bool:
    """Says whether a class is a named tuple that is made as `collections.namedtuple` makes them."""
    fields = getattr(cls, "_fields", None)
    if not issubclass(cls, tuple) or fields is None or not _is_generated(cls.__new__):
        return False
    has_initialiser = inspect.getattr_static(cls, "__init__") is not object.__init__
    return not has_initialiser and list(read_signature(cls).parameters) == list(fields)


def _is_generated(function: object) -> bool:
    code = getattr(function, "__code__", None)
    return code is not None and code.co_filename == "<string>"


def new_object(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    """Analyses the helper that makes an instance without attributes."""
    cls = frame.value(call.args[0])
    for cls_site in cls.sorted_sites():
        if not cls_site.subjects:
            return None
        site = frame.site((stmt, cls_site), kinds.OBJECT, cls_site.subjects[0])
        frame.heap.classes[site] = cls_site
        frame.bind(stmt.target, holding(site))
    return [stmt]


def _named_tuple(frame: Frame, stmt: ir.Assign, call: Call, cls_site: Site) -> Residual:
    cls = cls_site.subjects[0]
    arguments = bind_arguments(read_signature(cls), call)
    given = {id(value) for value in (*call.args, *(value for _, value in call.keywords))}
    if arguments is None:
        return []
    site = frame.site(stmt, kinds.TUPLE, cls)
    site.length = len(arguments)
    frame.heap.classes[site] = cls_site
    shadows: list[Expr] = []
    for position, argument in enumerate(arguments.values()):
        is_given = id(argument) in given
        frame.heap.store(site, position, frame.value(argument) if is_given else frame.unknown(stmt))
        default = op("getitem", Attr(call.function, "_field_defaults"), Const(cls._fields[position]))
        shadows.append(Shadow(argument if is_given else default))
    return mirror(frame, stmt, holding(site), op("tuple", *shadows))


def _fill_dataclass(made: Expr, call: Call, cls: type) -> list[ir.Stmt] | None:
    """Returns the lines of a dataclass's generated `__init__`, which has no source."""
    signature = read_signature(cls)
    try:
        given = signature.bind(*call.args, **{name or "": value for name, value in call.keywords}).arguments
    except TypeError:
        return None
    lines: list[ir.Stmt] = []
    declared = cls.__dataclass_fields__  # type: ignore[attr-defined]

    def value_of(name: str) -> Expr:
        default = vars(cls).get("__dataclass_fields__", {}).get(name)
        if name in given:
            return given[name]  # type: ignore[no-any-return]
        if default and (default.default is None or type(default.default) in (bool, int, float, str)):
            return Const(default.default)
        # A helper that chose at run time would make the result look as if it might be the global MISSING.
        has_factory = declared[name].default_factory is not dataclasses.MISSING
        make = helpers.field_from_factory if has_factory else helpers.field_default
        lines.append(ir.Assign(target := fresh(), make(call.function, Const(name))))
        return target

    fields = dataclasses.fields(cls)
    for field in fields:
        if (
            field.init
            or field.default_factory is not dataclasses.MISSING
            or field.default is not dataclasses.MISSING
        ):
            value = value_of(field.name)
            if cls.__dataclass_params__.frozen:  # type: ignore[attr-defined]
                lines.append(ir.Assign(None, Call(SET_ATTRIBUTE, (made, Const(field.name), value))))
            else:
                lines.append(ir.Store(Attr(made, field.name), value))
    decorated = next(base for base in cls.__mro__ if "__init__" in vars(base))
    if hasattr(decorated, "__post_init__"):
        only_for_init = [
            value_of(name) for name in signature.parameters if name not in {each.name for each in fields}
        ]
        lines.append(ir.Assign(None, method(made, "__post_init__", *only_for_init)))
    return lines
