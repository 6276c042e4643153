"""Carries calls and expressions into the derivative without reading them, and assumes the worst of them."""

from collections.abc import Iterable, MutableMapping, MutableSequence
from dataclasses import replace

from codelist.analysis.core.frame import Frame, Residual, subject_of
from codelist.analysis.core.heap import can_change
from codelist.analysis.core.losses import lost, unsupported
from codelist.analysis.core.progress import GrowingRelation, GrowingSet, Progress
from codelist.analysis.core.state import Findings
from codelist.analysis.unread.footprints import changes_what_it_captures, names_in
from codelist.analysis.unread.io_escapes import may_read_back
from codelist.analysis.unread.keepers import (
    Keepers,
    Routes,
    functions_reached,
    keepers_of_line,
    note_bound,
    writes_by_keyword,
)
from codelist.analysis.unread.libraries import is_users_object
from codelist.frontend.source.importing import module_name_of
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Expr, Ref, Var, children, is_star
from codelist.ir.position import Problem, or_mark_constant
from codelist.ir.values import Site, Value, reachable

NO_RULE_HELP = or_mark_constant("give it one with @codelist.rule")
_FROM_A_FILE = Problem(
    "this may read back a differentiated value that was written to a file or given to another program",
    or_mark_constant("give the function that does both a @codelist.rule"),
)


class UnreadCode(Findings):
    """Records what is known about the calls that are left unread, and about their results."""

    def __init__(self, progress: Progress) -> None:
        self.origins = GrowingRelation[Site, Site](progress)  # What each result was made from.
        self.generators = GrowingSet[Site](progress)  # Iterators that may change things as they go.
        self.plain_managers = GrowingSet[Site](progress)  # They change nothing, and swallow no exception.
        self.tainting = GrowingSet[object](progress)  # The calls that run, and so may keep a derivative.


def note_handed_out(frame: Frame, item: Value, sources: Iterable[Site]) -> None:
    """Notes that unread code may have taken the unknown `item` from inside these, rather than made it."""
    stores = {site for site in reachable(sources) if _holds_users_data(site)}
    frame.heap.note_overlap(item, stores)
    for site in item.sites:
        frame.heap.holders.link(site, stores)


def _holds_users_data(site: Site) -> bool:
    if site.kinds != kinds.OBJECT:
        return site.kinds in (kinds.ARRAY, kinds.LIST, kinds.DICT)
    return is_users_object(site) or issubclass(site.cls or object, MutableMapping | MutableSequence)


def operands_of(expr: Expr) -> list[Expr]:
    """Returns the atoms of a call or other line, with the receiver in place of a method."""
    if isinstance(expr, Call | Attr) or is_star(expr):
        return [atom for child in children(expr) for atom in operands_of(child)]
    return [expr]


def carry(frame: Frame, stmt: ir.Assign, problem: Problem, *, pure: bool, aliases: bool = True) -> Residual:
    """Runs a line as it is, and refuses it with `problem` if its derivative is needed.

    `pure` says that it changes no argument, and `aliases` that it may return one.
    """
    expr = stmt.value
    pure = pure and not writes_by_keyword(expr)
    operands = operands_of(expr) if isinstance(expr, Call | Attr) else list(children(expr))
    values = [frame.value(operand) for operand in operands]
    sites = {site for value in values for site in value.sites}
    within_reach = reachable(sites)
    frame.spend(len(within_reach))
    callbacks = {site for site in within_reach if site.code and changes_what_it_captures(site.code)}
    varied = any(value.is_varied for value in values) or (not pure and _may_read_globals(frame, values))

    if may_read_back(frame, expr):
        varied, problem = True, _FROM_A_FILE

    result = frame.unknown(stmt)
    frame.analysis.findings(UnreadCode).origins.link(next(iter(result.sites)), sites)
    note_bound(frame, expr, values, next(iter(result.sites)))
    owners = _owners_of_result(frame, expr, values)
    frame.heap.holders.link(next(iter(result.sites)), owners)
    if any(value.holds_printed for value in values):
        result = result.join(Value(kinds.PRINTED))
    changed = set() if pure else frame.heap.escape(values, frame.unknown((stmt, "stored")))
    captured = {site for site in reachable(callbacks) if can_change(site) or "cell_contents" in site.fields}
    for site in captured:
        if site.kinds != kinds.ARRAY:
            frame.heap.store(site, None, frame.unknown((stmt, "stored")))
    effects = (
        [ir.Touch(frozenset(changed | captured), anything_outside=True)] if callbacks or not pure else []
    )

    if not varied:
        if aliases or not pure:
            frame.heap.note_overlap(frame.unknown(stmt), within_reach)
        shared = frozenset(site for site in sites if aliases and not site.code and site.kinds != kinds.OBJECT)
        frame.bind(stmt.target, replace(result, sites=result.sites | shared))
        return [stmt, *effects]

    keepers = keepers_of_line(frame, expr, values, changed, pure=pure)
    keepers.whole |= captured
    if not pure and not stmt.is_fallback and isinstance(expr, Call) and isinstance(expr.function, Attr):
        # A method that changes a part changes the whole.
        keepers.whole |= {owner for site in values[0].sites for owner in frame.heap.holders.of(site)}
    line = unsupported_with(frame, stmt, problem, keepers)
    if isinstance(expr, Call) and _is_numpy_class(subject_of(values[0])):  # `np.nditer` hands out views.
        owners |= {site for site in within_reach if site.kinds == kinds.ARRAY}
    for site in frame.value(stmt.target).sites if stmt.target and owners else ():
        if site.opaque:
            frame.heap.holders.link(site, owners)
    found = replace(line.problem, unexpected=line.problem.unexpected or problem.unexpected)
    if problem.where.line:
        found = replace(problem, callers=(line.problem.where, *line.problem.callers))
    watched = tuple(
        operand
        for operand, value in zip(operands, values)
        if not pure and isinstance(operand, Var | Ref) and not value.sites <= keepers.whole
        if value.may_be(kinds.ARRAY | kinds.SEQUENCE | kinds.DICT)
    )
    return [replace(line, problem=found, watched=watched), *effects]


def unsupported_with(frame: Frame, stmt: ir.Stmt, problem: Problem, keepers: Keepers) -> ir.Unsupported:
    """Marks a line as having no derivative, and taints the places where it may leave one."""
    if keepers and (frame, stmt) not in frame.analysis.findings(UnreadCode).tainting:
        # Most such lines are refused for their result, and then leave nothing anywhere.
        return replace(unsupported(frame, stmt, problem.message, problem.help), withholds=(frame, stmt))
    frame.analysis.findings(Routes).tainted.update(site for site in keepers.whole if not site.varied)
    line = unsupported(frame, stmt, problem.message, problem.help, keepers.whole)
    for site, name in keepers.attributes:
        frame.heap.store(site, name, lost(frame, stmt))
    owners = [site for site, _ in keepers.attributes]
    # An instance reads what was left on its class, although the class is not among its sites.
    return replace(line, taints=line.taints.union(owners, lost(frame, stmt).sites if owners else ()))


def abandoned_call(frame: Frame, stmt: ir.Assign, title: str) -> Residual:
    """Carries a call that an earlier attempt followed too far."""
    way_out = "keep differentiated values out of it, or give it a @codelist.rule"
    return carry(frame, stmt, Problem(f"{title} leads too far into another package", way_out), pure=False)


def _owners_of_result(frame: Frame, expr: Expr, values: list[Value]) -> set[Site]:
    """Returns the objects that the result may be a part of, so that a store into it changes them."""
    is_getter = isinstance(expr, Call) and expr.function in frame.rewrites.pinned and len(expr.args) == 1
    is_vars = isinstance(expr, Call) and expr.function == Ref("builtins", "vars")
    if isinstance(expr, Call) and isinstance(subject_of(values[0]), type):  # A wrapper, such as `frame.loc`.
        return {
            site
            for value in values[1:]
            for site in value.sites
            if site.kinds == kinds.OBJECT and can_change(site)
        }
    if not (isinstance(expr, Attr) or is_getter or is_vars):
        return set()
    return {site for site in values[-1].sites if site.kinds == kinds.OBJECT and (is_vars or can_change(site))}


def _is_numpy_class(subject: object) -> bool:
    return isinstance(subject, type) and module_name_of(subject).startswith("numpy")


def _may_read_globals(frame: Frame, values: list[Value]) -> bool:
    """Says whether an unread callee may see a global that holds a derivative."""
    names = frame.heap.varied_globals
    if not names or not values:
        return False
    if values[0].may_be(kinds.OBJECT) and any(site.opaque for site in values[0].sites):
        return True
    sites = [site for value in values for site in value.sites]
    if any(not names.isdisjoint(names_in(each.__code__)) for each in functions_reached(sites)):
        return True
    return any(site.code and not site.subjects for site in sites)
