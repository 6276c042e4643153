"""What a lifted function does to storage that outlives it.

The caller's arrays of floats cannot hold lifted numbers, so arrays of objects stand in during the call.
"""

from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Const, Ref, Var, fresh, helper
from codelist.ir.values import Site, reachable


def is_buffer(site: Site) -> bool:
    return site.kinds == kinds.ARRAY and site.written and site.varied


def with_effects(program: ir.Program, body: ir.Block, leaves_plain: bool) -> ir.Block:
    """`leaves_plain`: the series are the caller's business only where they are returned."""
    function = program.functions[0]
    before: list[ir.Stmt] = []
    after: list[ir.Stmt] = []
    for var in function.parameters:
        start, end = _for_argument(program, var, leaves_plain)
        before, after = before + start, after + end
    for ref, value in program.globals.items():
        if leaves_plain and ref.name and value.is_varied:
            after.append(ir.Assign(None, helper("leave_global_plain", Ref(ref.module), Const(ref.name))))
    if not after:
        return body
    if leaves_plain:  # The result may be the very list that is stripped.
        body = (*body, ir.Assign(function.result, helper("layout", function.result)))
    return (*before, ir.Try(body, final=tuple(after)))


def _for_argument(program: ir.Program, var: Var, leaves_plain: bool) -> tuple[list[ir.Stmt], list[ir.Stmt]]:
    value = program.value(var)
    changed = [site for site in reachable(value.sites) if site.written and site.varied]
    if not changed:
        return [], []
    given = fresh(f"given_{var.name}")
    before: list[ir.Stmt] = [ir.Assign(given, var)]
    after: list[ir.Stmt] = []
    if value.may_be(kinds.ARRAY) and not value.sites.isdisjoint(changed):
        room = fresh(f"lifted_{var.name}")
        before += [ir.Assign(room, helper("stand_in_for", var)), ir.Assign(var, room)]
        after.append(ir.Assign(None, helper("write_back", given, room)))
    for site in sorted(filter(is_buffer, changed), key=lambda site: site.serial):
        root, *steps = site.path or [()]
        if (
            root == ("argument", var.name)
            and steps
            and all(step[0] in ("attribute", "item") for step in steps)
        ):
            before.append(
                ir.Assign(loan := fresh("loan"), helper("lend_stand_in", given, Const(tuple(steps))))
            )
            after.append(ir.Assign(None, helper("end_loan", loan)))
    if leaves_plain and not value.is_array:
        after.append(ir.Assign(None, helper("leave_plain", given)))
    return before, after
