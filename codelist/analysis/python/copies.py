"""Analyses copies of objects: `copy.copy`, `copy.deepcopy`, and `replace` on dataclasses and named tuples."""

import dataclasses
import inspect

from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.heap import holding
from codelist.analysis.core.moves import blank_for, mirror
from codelist.analysis.primitives.rule_calls import has_stars
from codelist.analysis.python.arguments import expand_stars
from codelist.analysis.python.attributes import one_class
from codelist.analysis.python.constructors import SET_ATTRIBUTE
from codelist.analysis.unread.libraries import is_library
from codelist.frontend.source.importing import module_name_of
from codelist.frontend.source.signatures import read_signature
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    RESULT,
    WHERE,
    Attr,
    Call,
    Const,
    Ref,
    Shadow,
    builtin,
    fresh,
)
from codelist.ir.values import Site
from codelist.templates.helpers.core.shadows import stored_attributes


def replace_fields(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    """Spells `dataclasses.replace(record, ...)` or `record._replace(...)` as a call of its class."""
    record = call.args[0] if call.args else Const(None)
    sites = one_class(frame.value(record))
    cls = frame.heap.class_of(sites[0]) if sites else None
    if cls is None or len(call.args) != 1:
        return None
    if has_stars(call):
        return expand_stars(frame, stmt, call, None)
    kept = [name for name in read_signature(cls.subjects[0]).parameters if name not in dict(call.keywords)]

    def spelled_out() -> list[ir.Stmt]:
        maker, old = frame.looked_up(builtin("type", record), holding(cls)), {name: fresh() for name in kept}
        loads = [ir.Assign(var, Attr(record, name)) for name, var in old.items()]
        return [
            maker,
            *loads,
            ir.Assign(stmt.target, Call(maker.target or record, (), (*old.items(), *call.keywords))),
        ]

    return frame.choice(stmt, cls, spelled_out)


def _copyable(frame: Frame, call: Call) -> tuple[list[Site], Site] | None:
    """Returns the sites and the class of an object that `copy` treats in the default way."""
    sites = one_class(frame.value(call.args[0])) if len(call.args) == 1 and not has_stars(call) else []
    cls = frame.heap.class_of(sites[0]) if sites and sites[0].kinds == kinds.OBJECT else None
    if cls is None or is_library(module_name_of(cls.subjects[0])):
        return None
    hooks = ("__copy__", "__deepcopy__", "__reduce__", "__reduce_ex__")
    return (
        None
        if any(hook in vars(each) for each in cls.subjects[0].__mro__[:-1] for hook in hooks)
        else (sites, cls)
    )


def copy_object(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    if not (found := _copyable(frame, call)):
        return None
    sites, cls = found
    made = frame.site(stmt, kinds.OBJECT, cls.subjects[0])
    frame.heap.classes[made] = cls
    for site in sites:
        for name in [
            *site.fields,
            *(name for subject in site.subjects for name in stored_attributes(subject)),
        ]:
            frame.heap.store(made, name, frame.heap.load(site, name))
        frame.heap.store(made, None, site.rest or kinds.UNREACHED)
    blank = blank_for(frame, kinds.join_all(made.fields.values()))
    shadow = helpers.copied_fields(Shadow(call.args[0]), call.args[0], RESULT, blank, WHERE)
    return mirror(frame, stmt, holding(made), shadow)


def deep_copy_dataclass(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    frame.heap.deep_copies.update(frame.unknown(stmt).sites)  # In case it is left unread.
    found = _copyable(frame, call)
    if not found or not dataclasses.is_dataclass(found[1].subjects[0]):
        return None
    state_hooks = (getattr(found[1].subjects[0], name, None) for name in ("__getstate__", "__setstate__"))
    if any(inspect.isfunction(hook) and not is_library(hook.__module__) for hook in state_hooks):
        return None
    (original,), made = call.args, fresh()
    names = [field.name for field in dataclasses.fields(found[1].subjects[0])]
    if any(
        site.fields.keys() - names or any(stored_attributes(each).keys() - names for each in site.subjects)
        for site in found[0]
    ):
        return None

    def spelled_out() -> list[ir.Stmt]:
        line = Const(str(frame.position_of(stmt)))
        lines: list[ir.Stmt] = [ir.Assign(None, helpers.require_distinct(original, line))]
        maker = frame.looked_up(builtin("type", original), holding(found[1]))
        lines += [maker, ir.Assign(made, helpers.new_object(maker.target or original))]
        for name in names:
            old, new = fresh(), fresh()
            lines += [
                ir.Assign(old, Attr(original, name)),
                ir.Assign(new, Call(Ref("copy", "deepcopy"), (old,))),
            ]
            lines.append(ir.Assign(None, Call(SET_ATTRIBUTE, (made, Const(name), new))))
        return [*lines, ir.Assign(stmt.target, made)]

    return frame.choice(stmt, found[1], spelled_out)
