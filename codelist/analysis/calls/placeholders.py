"""Calls a partial whose arguments include `functools.Placeholder`, which Python has since 3.14.

p = partial(f, Placeholder, 2.0)
T1 = p(x, y)                  ->      T1 = p.func(x, p.args[1], y)
"""

import functools
import itertools
from collections.abc import Iterable
from dataclasses import replace

from codelist.analysis.core.cases import chain, fallback
from codelist.analysis.core.frame import Frame
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Call, Const, Expr, Ref, builtin, fresh, op
from codelist.ir.values import Site, Value

Gaps = tuple[bool, ...]  # For each of a partial's arguments: is it a placeholder?
_PLACEHOLDER = getattr(functools, "Placeholder", None)
_MOST_WAYS = 16  # Each gets a branch. Any other is refused if it comes up.


def possible_gaps(frame: Frame, callee: Expr) -> tuple[Gaps, ...]:
    """Returns each way in which placeholders may lie among a partial's arguments, or none if it has none."""
    if _PLACEHOLDER is None:
        return ()
    partials = (site for site in frame.value(callee).sorted_sites() if site.cls is functools.partial)
    found: set[Gaps] = set()
    for presets in (each for site in partials for each in frame.heap.load(site, "args").sorted_sites()):
        found.update(_gaps_in(frame, presets))
    return tuple(sorted(found)) if any(map(any, found)) else ()


def _gaps_in(frame: Frame, presets: Site) -> Iterable[Gaps]:
    """Returns the ways for one tuple of arguments. Its items are loaded, so that the guards watch them."""
    length = max(map(len, presets.subjects), default=presets.length or 0)
    items = [frame.heap.load(presets, position) for position in range(length)]
    if presets.subjects:
        return [tuple(item is _PLACEHOLDER for item in subject) for subject in presets.subjects]
    return itertools.islice(itertools.product(*map(_may_be_a_gap, items)), _MOST_WAYS)


def _may_be_a_gap(item: Value) -> set[bool]:
    """Returns the answers that are possible for one argument."""
    answers = {site.cls is type(_PLACEHOLDER) for site in item.sites}
    return answers if item.only(kinds.OBJECT) else answers | {False}


def fill_gaps(
    frame: Frame, stmt: ir.Assign, inner: Call, presets: Expr, ways: tuple[Gaps, ...]
) -> list[ir.Stmt]:
    """Returns a branch for each way. The arguments of `inner`, none starred, fill the gaps in `presets`."""

    def arm(gaps: Gaps) -> tuple[Expr, list[ir.Stmt]]:
        test: Expr = op("eq", builtin("len", presets), Const(len(gaps)))
        lines: list[ir.Stmt] = []
        given, arguments = iter(inner.args), []
        for position, is_gap in enumerate(gaps):
            item = op("getitem", presets, Const(position))
            test = op("and", test, op("is" if is_gap else "is_not", item, Ref("functools", "Placeholder")))
            if is_gap:
                arguments.append(next(given))
            else:
                lines.append(ir.Assign(preset := fresh(), item))
                arguments.append(preset)
        return test, [*lines, ir.Assign(stmt.target, replace(inner, args=(*arguments, *given)))]

    fitting = (gaps for gaps in ways if sum(gaps) <= len(inner.args))
    return chain(frame, map(arm, fitting), [fallback(stmt)])
