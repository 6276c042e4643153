"""Handles what a lifted function does to storage that outlives it.

    Before                                After
    def f(x, out):                        given_out = out
        ...  # It stores into `out`.      lifted_out = _stand_in_for(out)
                                          out = lifted_out
                                          try:
                                              ...
                                          finally:
                                              _write_back(given_out, lifted_out)

The caller's arrays of floats cannot hold lifted numbers, so arrays of objects stand in during the call.
"""

from collections.abc import Iterable

from codelist.analysis.core.frame import TARGET
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Const, Expr, Ref, Var, fresh
from codelist.ir.values import Site, reachable, sites_in_order


def is_buffer(site: Site) -> bool:
    """Tells whether a site is an array in which differentiated values are stored."""
    return site.kinds == kinds.ARRAY and site.written and site.varied


def with_effects(program: ir.Program, body: ir.Block, *, leaves_plain: bool) -> ir.Block:
    """Returns the body between lines that lend it stand-ins and lines that write them back.

    With `leaves_plain`, the caller gets series only where they are returned, and plain values elsewhere.
    """
    function = program.functions[0]
    before: list[ir.Stmt] = []
    after: list[ir.Stmt] = []
    for var in function.parameters:
        start, end = _for_argument(program, var, leaves_plain=leaves_plain)
        before, after = before + start, after + end
    start, end = _for_target(program, leaves_plain=leaves_plain)
    before, after = before + start, after + end
    for ref, value in program.globals.items():
        if leaves_plain and ref.name and value.is_varied:
            after.append(ir.Assign(None, helpers.leave_global_plain(Ref(ref.module), Const(ref.name))))
    if not after:
        return body
    if leaves_plain:  # The result may be the very list that is stripped.
        body = (*body, ir.Assign(function.result, helpers.layout(function.result)))
    return (*before, ir.Try(body, final=tuple(after)))


def _changed(sites: Iterable[Site]) -> list[Site]:
    found = (site for site in reachable(sites) if site.written and site.varied)
    return sites_in_order(found)


def _steps_to(site: Site, root: tuple[str, ...]) -> Const | None:
    """Returns the attributes, items and cells that lead from `root` to a site, if only such steps do."""
    first, *steps = site.path or [()]
    is_direct = first == root and steps and all(step[0] in ("attribute", "item", "cell") for step in steps)
    return Const(tuple(steps)) if is_direct else None


def _lend(root: Expr, steps: Const, before: list[ir.Stmt], after: list[ir.Stmt]) -> None:
    before.append(ir.Assign(loan := fresh("loan"), helpers.lend_stand_in(root, steps)))
    after.append(ir.Assign(None, helpers.end_loan(loan)))


def _for_target(program: ir.Program, *, leaves_plain: bool) -> tuple[list[ir.Stmt], list[ir.Stmt]]:
    """Returns the lines before and after the body for a bound method's object and a closure's cells."""
    before: list[ir.Stmt] = []
    after: list[ir.Stmt] = []
    stripped: list[ir.Stmt] = []
    for site in _changed(site for value in program.values.values() for site in value.sites):
        if (steps := _steps_to(site, ("target",))) and is_buffer(site):
            _lend(TARGET, steps, before, after)
        elif steps and leaves_plain:
            stripped.append(ir.Assign(None, helpers.leave_plain(helpers.reached(TARGET, steps))))
    return before, after + stripped


def _for_argument(
    program: ir.Program, var: Var, *, leaves_plain: bool
) -> tuple[list[ir.Stmt], list[ir.Stmt]]:
    """Returns the lines before and after the body for an argument that it changes."""
    value = program.value(var)
    changed = _changed(value.sites)
    if not changed:
        return [], []
    given = fresh(f"given_{var.name}")
    before: list[ir.Stmt] = [ir.Assign(given, var)]
    after: list[ir.Stmt] = []
    if value.may_be(kinds.ARRAY) and not value.sites.isdisjoint(changed):
        room = fresh(f"lifted_{var.name}")
        before += [ir.Assign(room, helpers.stand_in_for(var)), ir.Assign(var, room)]
        after.append(ir.Assign(None, helpers.write_back(given, room)))
    for site in filter(is_buffer, changed):
        if steps := _steps_to(site, ("argument", var.name)):
            _lend(given, steps, before, after)
    if leaves_plain and not value.is_array:
        after.append(ir.Assign(None, helpers.leave_plain(given)))
    return before, after
