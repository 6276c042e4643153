"""Finds where it would show that a list stands for an iterator, or for a view, of differentiated items."""

import ast
import itertools
from functools import lru_cache

import numpy as np

from codelist.analysis.core.cases import object_sites
from codelist.analysis.core.frame import Frame, Residual, subject_of
from codelist.analysis.core.losses import unsupported
from codelist.analysis.unread.carrying import UnreadCode, operands_of
from codelist.analysis.unread.libraries import is_library
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Const, Expr, Ref, Var, Verbatim, fresh
from codelist.ir.values import Site, reachable
from codelist.ir.walk import all_subexpressions, assigned_in, blocks, reads, targets, walk
from codelist.rules.registry import name_of

_READ_AT_ONCE = (itertools.combinations, itertools.permutations, itertools.product)
_MAY_STOP = (any, all, next, zip, itertools.islice, itertools.takewhile)


def changing_view(frame: Frame, iterable: Expr) -> tuple[str, Var] | None:
    """Recognises a loop over `items()`, `values()` or `ndenumerate` of something that is written to.

    Returns which of the three it is, and of what.
    """
    if not isinstance(iterable, Var) or iterable.name or not frame.value(iterable).may_be(kinds.LAZY):
        return None
    match _values_assigned(frame.function).get(iterable):
        case [Call(Attr(Var() as source, "items" | "values" as name), (), ())]:
            value = frame.value(source)
            return (name, source) if value.is_written and not object_sites(value) else None
        case [Call(Ref() as function, (Var() as source,), ())]:
            value = frame.value(source)
            if subject_of(frame.value(function)) is np.ndenumerate and value.is_written:
                return "ndenumerate", source
    return None


@lru_cache(maxsize=16)
def _values_assigned(function: ir.Function) -> dict[Var | None, list[Expr]]:
    found: dict[Var | None, list[Expr]] = {}
    for stmt in walk(function.body):
        if isinstance(stmt, ir.Assign):
            found.setdefault(stmt.target, []).append(stmt.value)
    return found


def guard_stand_ins(frame: Frame, block: Residual) -> Residual:
    """Refuses an iterator that is read twice, and checks one whose source may change before it is used up."""
    before: dict[int, Residual] = {}
    after: dict[int, Residual] = {}
    for position, stmt in enumerate(block):
        if not isinstance(stmt, ir.Choice) or not isinstance(made := stmt.primal, ir.Assign):
            continue
        value = frame.value(made.target) if made.target else kinds.UNREACHED
        if not made.target or not value.may_be(kinds.LAZY):
            continue
        changed = _changed_by_items(frame, stmt, made)
        _note_effects(frame, value, changed)
        if changed and _may_not_be_used_up(frame, made, changed):
            message = "an iterator that changes other values may not be used up"
            block[position] = unsupported(
                frame, made, message, "write a loop", (s for s in changed if s.varied)
            )
            continue
        if not value.is_varied:
            continue
        if _is_read_again(frame, made, made.target):
            message = "an iterator that is read more than once has no derivative rule"
            block[position] = unsupported(frame, made, message, "make it a list with list()")
            continue
        sources = {var: frame.value(var).sites for var in _read_later(frame, stmt, made.value)}
        captured = reachable(site for sites in sources.values() for site in sites if site.code)
        if not any(site.written for site in captured.union(*sources.values())):
            continue
        end = _last_use(frame, block, position, made.target)
        changed = _changed_by(frame, block[position + 1 : end + 1])
        if changed & captured:
            message = "what this iterator's function reads is changed before the iterator is used up"
            block[position] = unsupported(frame, made, message, "write a loop")
        for source in (var for var, sites in sources.items() if changed & sites):
            lines = _unchanged(frame, made, source)
            before.setdefault(position, []).extend(lines[:2])
            after.setdefault(end, []).extend(lines[2:])
    if not before:
        return block
    return [line for k, stmt in enumerate(block) for line in (*before.get(k, ()), stmt, *after.get(k, ()))]


def _changed_by_items(frame: Frame, choice: ir.Choice, made: ir.Assign) -> set[Site]:
    """Returns what computing an iterator's items changes, other than what it makes itself."""
    given = reachable(site for var in reads(made) for site in frame.value(var).sites)
    return {site for site in _changed_by(frame, [choice]) if site in given or site.path}


def _note_effects(frame: Frame, iterator: kinds.Value, changed: set[Site]) -> None:
    """Notes the changes that a passive iterator makes.

    It stays lazy, so it makes them during the loop that reads it.
    """
    for site in changed:
        frame.heap.mark(site, "escaped")
    if changed:
        frame.analysis.findings(UnreadCode).generators.update(iterator.sites)


def _may_not_be_used_up(frame: Frame, made: ir.Assign, changed: set[Site]) -> bool:
    """Says whether an iterator goes to `any`, `zip` or a function of the user's.

    These may stop early, where a list computes every item.
    """
    if not frame.value(made.target).is_varied and not any(site.varied for site in changed):
        return False
    for call in all_subexpressions(walk(frame.function.body)):
        if isinstance(call, Call) and made.target in call.args and not isinstance(call.function, Attr):
            callee = frame.value(call.function)
            is_python = any(site.code and not is_library(site.namespace) for site in callee.sites)
            if is_python or any(subject_of(callee) is each for each in _MAY_STOP):
                return True
    return False


def _is_read_again(frame: Frame, made: ir.Assign, iterator: Var) -> bool:
    is_named_iterator = bool(iterator.name) and _built_in(frame, made.value) is not None
    return is_named_iterator and _most_reads(frame.function.body, iterator, 0)[0] > 1


def _built_in(frame: Frame, made: Expr) -> object:
    """Returns the function with a rule, such as `zip`, that an expression calls, or None."""
    if not isinstance(made, Call) or not isinstance(made.function, Ref):
        return None
    function = subject_of(frame.value(made.function))
    return function if name_of(function) else None


def _most_reads(block: ir.Block, var: Var, count: int) -> tuple[int, int]:
    """Returns the most reads of one value on any path, and how many the last value has had at the end."""
    most = count
    for stmt in block:
        if not isinstance(stmt, ir.Choice):
            count += reads(stmt).count(var)
            most = max(most, count)
            count = 0 if var in targets(stmt) else count
        if isinstance(stmt, ir.If):
            peaks, counts = zip(*(_most_reads(arm, var, count) for arm in blocks(stmt)))
            most, count = max(most, *peaks), max(counts)
        elif inner := tuple(line for part in blocks(stmt) for line in part):
            peak, end = _most_reads(inner, var, count)
            if isinstance(stmt, ir.For | ir.While) and end > count and var not in assigned_in(inner):
                peak += 1  # The next pass reads it again.
            most, count = max(most, peak), end
    return most, count


def _read_later(frame: Frame, choice: ir.Choice, made: Expr) -> list[Var]:
    """Returns the variables that an iterator would read item by item."""
    if isinstance(made, Verbatim) and isinstance(made.tree, ast.GeneratorExp):
        loops = (stmt for stmt in choice.body if isinstance(stmt, ir.For))
        inside = {var for loop in loops for stmt in walk(loop.body) for var in reads(stmt)}
        return [var for var in made.args if isinstance(var, Var) and var in inside]
    if not isinstance(made, Call) or _built_in(frame, made) in _READ_AT_ONCE:
        return []
    return [var for var in dict.fromkeys(operands_of(made)) if isinstance(var, Var)]


def _last_use(frame: Frame, block: Residual, start: int, iterator: Var) -> int:
    """Returns the position of the last line that reads the iterator, or another that is made from it."""
    iterators, last = {iterator}, start
    for position in range(start + 1, len(block)):
        for stmt in walk((block[position],)):
            if not iterators.isdisjoint(reads(stmt)):
                is_copy = isinstance(stmt, ir.Choice) and isinstance(getattr(stmt.primal, "value", None), Var)
                iterators.update(v for v in targets(stmt) if is_copy or frame.value(v).may_be(kinds.LAZY))
                last = position
    return last


def _changed_by(frame: Frame, block: Residual) -> set[Site]:
    changed: set[Site] = set()
    seen: set[int] = set()
    pending = list(walk(block))
    while pending:
        stmt = pending.pop()
        if isinstance(stmt, ir.Touch):
            changed |= stmt.sites
        elif isinstance(stmt, ir.Invoke) and stmt.callee not in seen:
            seen.add(stmt.callee)
            pending += walk(frame.analysis.frames[stmt.callee].visit.residual)
    return changed


def _unchanged(frame: Frame, made: ir.Assign, source: Var) -> ir.Block:
    """Returns two lines that remember the items of `source`, and two that compare them."""
    held, then, now = fresh(), fresh(), fresh()
    keys_only, line = (
        Const(_built_in(frame, made.value) is not None),
        Const(frame.problem(made, "", "").place),
    )
    lines = [
        ir.Assign(held, source),
        ir.Assign(then, helpers.outline(held, keys_only)),
        ir.Assign(now, helpers.outline(held, keys_only)),
        ir.Assign(None, helpers.require_same_outline(now, then, line)),
    ]
    return frame.spell_out(made, ("unchanged", source), lambda: lines)
