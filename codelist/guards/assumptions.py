"""Writes the lines with which a generated function checks what analysis assumed of arguments and globals."""

from collections.abc import Mapping, Sequence

from codelist.analysis.entry import Analysed
from codelist.dataflow.activity import changed_sites
from codelist.frontend.lower.block_writer import is_fixed
from codelist.frontend.source.declared import Declared
from codelist.guards.global_checks import global_checks, require_kind
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Const, Expr, Ref, Var, op
from codelist.ir.values import Site, reachable, sites_in_order
from codelist.ir.walk import all_statements, all_subexpressions


def entry_checks(analysed: Analysed, declared: Mapping[str, Declared] | None) -> ir.Block:
    """Returns the checks with which a generated function starts.

    `declared` has the kinds that were stated for a stored module. It is None for the Python API, which checks
    kinds and globals itself, and generates anew if need be.
    """
    program = analysed.program
    checks = [*_separation(analysed), *_separation_from_globals(program), *_separation_from_keepers(program)]
    if declared is not None:
        checks = [*_argument_kinds(declared, analysed), *global_checks(analysed), *checks]
    return tuple(ir.Assign(None, check) for check in checks)


def _argument_kinds(stated: Mapping[str, Declared], analysed: Analysed) -> list[Expr]:
    """Returns checks that the arguments have the kinds that were stated or assumed."""
    checks = []
    for var in analysed.program.functions[0].parameters:
        name, declared = var.name, stated.get(var.name, Declared())
        if declared.is_checked:
            checks.append(require_kind(var, declared, name))
        elif var in analysed.assumed_scalar and analysed.updates_in_place:
            # An array of rank zero passes for a scalar everywhere but in `x += y`.
            is_real = analysed.program.value(var).only(kinds.REAL)
            checks.append(require_kind(var, Declared("float" if is_real else "complex"), name))
    return checks


def _written_sites(program: ir.Program) -> set[Site]:
    """Returns the objects that some line of the program changes."""
    statements = all_statements(program)
    touches = (stmt for stmt in statements if isinstance(stmt, ir.Touch))
    touched = {site for touch in touches for site in touch.sites if site.written}
    return touched | {site for stmt in statements for site in changed_sites(program, stmt)}


def changed_parameters(analysed: Analysed) -> list[Var]:
    """Returns the parameters whose contents the function is seen to change."""
    program = analysed.program
    written = _written_sites(program)
    return [var for var in program.functions[0].parameters if written & reachable(program.value(var).sites)]


def _global_arrays(program: ir.Program) -> list[Expr]:
    """Returns one name for each global array that the function reads and never rebinds."""
    found: dict[Site, Ref] = {}
    for part in all_subexpressions(all_statements(program)):
        if isinstance(part, Ref) and not is_fixed(part.module):
            value = program.value(part)
            if value.is_array and len(value.sites) == 1:
                found |= {site: part for site in value.sites if site.subjects}
    return [*found.values()]


def _separation(analysed: Analysed) -> list[Expr]:
    """Returns a check that the arguments share no storage, as analysis assumed, if one of them is changed."""
    program, changed = analysed.program, changed_parameters(analysed)
    mutable = [var for var in program.functions[0].parameters if not program.value(var).is_scalar]
    others = [var for var in mutable if var not in changed]
    is_one_array = len(mutable) == 1 and program.value(mutable[0]).is_array
    if not changed or is_one_array:
        return []
    return [_require_separate(changed, others, str(program.functions[0].where))]


def _separation_from_globals(program: ir.Program) -> list[Expr]:
    """Returns a check that an array which receives a derivative overlaps no global array.

    A derivative that is stored in one array would not be found through the other.
    """
    receiving = {site for site in _written_sites(program) if site.varied and site.path}
    shared = _global_arrays(program) if receiving else []
    arrays = [*shared, *(var for var in program.functions[0].parameters if program.value(var).is_array)]
    changed = [each for each in arrays if receiving & program.value(each).sites]
    if not shared or not changed or len(arrays) == 1:
        return []
    where = f"{program.functions[0].where} (a global array counts as an argument)"
    return [_require_separate(changed, [each for each in arrays if each not in changed], where)]


def _separation_from_keepers(program: ir.Program) -> list[Expr]:
    """Returns checks that no other argument keeps an object which receives a derivative, as a closure may."""
    function = program.functions[0]
    parameters = {var.name: var for var in function.parameters}
    keepers = [var for var in function.parameters if _may_hold_objects(program.value(var))]
    checks: dict[Expr, None] = {}
    for site in sites_in_order(_written_sites(program) if keepers else ()):
        if site.varied and site.path and site.path[0][0] == "argument" and site.path[0][1] in parameters:
            root = parameters[site.path[0][1]]
            if others := [var for var in keepers if var != root]:
                changed, where = _spelled_out(root, site.path[1:]), Const(str(function.where))
                checks[helpers.require_out_of_reach(changed, op("tuple", *others), where)] = None
    return list(checks)


def _may_hold_objects(value: kinds.Value) -> bool:
    return any(site.kinds & kinds.OBJECT for site in reachable(value.sites))


def _spelled_out(root: Expr, steps: kinds.Path) -> Expr:
    """Returns the expression that takes these steps from `root`, as far as they lead to one thing."""
    match steps:
        case (("attribute", str(name)), *rest):
            return _spelled_out(Attr(root, name), tuple(rest))
        case (("item", key), *rest):
            return _spelled_out(op("getitem", root, Const(key)), tuple(rest))
    return root


def _require_separate(changed: Sequence[Expr], others: Sequence[Expr], where: str) -> Expr:
    return helpers.require_separate(op("tuple", *changed), op("tuple", *others), Const(where))
