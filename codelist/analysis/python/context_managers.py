"""Analyses `with` statements."""

import dis
from dataclasses import replace
from types import FunctionType

from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.losses import unsupported
from codelist.analysis.python.attributes import has_python_method
from codelist.analysis.python.members import class_member
from codelist.analysis.unread.carrying import UnreadCode, note_handed_out
from codelist.analysis.unread.libraries import is_users_object
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import NONE, Attr, Ref, builtin, fresh, method
from codelist.ir.values import Site, Value


def with_statement(frame: Frame, stmt: ir.With) -> Residual:
    """Reads a manager's methods if it holds a derivative, and otherwise keeps the statement."""
    manager = frame.value(stmt.context)
    if (manager.is_varied or frame.is_filled_later(stmt)) and _can_be_read(frame, manager):
        return list(frame.spell_out(stmt, "by its methods", lambda: _by_methods(stmt)))
    harmless = bool(manager.sites) and all(_never_suppresses(frame, site) for site in manager.sites)
    lines: Residual = []
    if manager.is_varied:
        message = "this context manager holds a differentiated value"
        (entering,) = frame.written_once(stmt, "enter", lambda: [ir.Assign(stmt.target, stmt.context)])
        lines.append(
            unsupported(frame, entering, message, "use try and finally", kinds.reachable(manager.sites))
        )
    if _can_be_read(frame, manager):
        frame.bind(stmt.target, frame.unknown(stmt))
    else:
        frame.bind(stmt.target, entered := frame.unknown((stmt, "unread")))
        made_from = [
            origin
            for site in manager.sites
            for origin in frame.analysis.findings(UnreadCode).origins.of(site)
        ]
        note_handed_out(frame, entered, [*manager.sites, *made_from])
    effects = []
    if not manager.sites <= frame.analysis.findings(UnreadCode).plain_managers:
        changed = frame.heap.escape([manager], frame.unknown((stmt, "stored")))
        effects.append(ir.Touch(frozenset(changed), anything_outside=True))
    return [*lines, *effects, replace(stmt, body=frame.run(stmt.body), suppresses=not harmless), *effects]


def _can_be_read(frame: Frame, manager: Value) -> bool:
    has_source = all(has_python_method(frame, manager, name) for name in ("__enter__", "__exit__"))
    return has_source and all(map(is_users_object, manager.sites))


def _by_methods(stmt: ir.With) -> list[ir.Stmt]:
    """Spells the statement as the calls that Python makes, around a `try`."""
    manager, caught, error, cls, trace, swallows = (fresh() for _ in range(6))
    on_exception = (
        ir.Assign(error, caught),
        ir.Assign(cls, builtin("type", error)),
        ir.Assign(trace, Attr(error, "__traceback__")),
        ir.Assign(swallows, method(manager, "__exit__", cls, error, trace)),
        ir.If(swallows, (), (ir.Raise(),)),
    )
    handler = ir.Handler(Ref("builtins", "BaseException"), caught, on_exception)
    leave = ir.Assign(None, method(manager, "__exit__", NONE, NONE, NONE))
    return [
        ir.Assign(manager, stmt.context),
        ir.Assign(stmt.target, method(manager, "__enter__")),
        ir.Try(stmt.body, (handler,), (leave,)),
    ]


def _never_suppresses(frame: Frame, site: Site) -> bool:
    cls = frame.heap.class_of(site) if site.kinds == kinds.OBJECT else None
    leave = class_member(frame, cls, "__exit__")[0] if cls else None
    if not isinstance(leave, FunctionType):
        return site in frame.analysis.findings(UnreadCode).plain_managers
    steps = list(dis.get_instructions(leave))
    returned = [
        step if step.opname == "RETURN_CONST" else last
        for last, step in zip(steps, steps[1:])
        if "RETURN" in step.opname
    ]
    return all(step.opname.endswith("_CONST") and not step.argval for step in returned)
