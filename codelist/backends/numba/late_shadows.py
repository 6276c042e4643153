"""Drops from the forward sweep each array's shadow that is only added to, and then read.

    bT2 = _cells(T2)
    ...                                   ->     ...
    accumulate(bT2, _spread(1.0, T3))            bT2 = _spread(1.0, T3)

The shadow becomes the sum of its terms, which nothing changes once it has been read.
"""

from collections import defaultdict
from dataclasses import replace

from codelist.backends.numba.kinds import Kinds
from codelist.backends.numba.tapes import tapes_in, without_recording
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.effects import accumulation, effect_of
from codelist.ir.expressions import Call, Expr, Op, Var, op, variables
from codelist.ir.opcodes import (
    Effect,
)
from codelist.ir.walk import all_subexpressions, blocks, reads, rewrite, targets, walk


def without_needless_shadows(body: ir.Block, kinds: Kinds) -> ir.Block:
    """Replaces each such shadow by the sum of its terms, and notes the sums in `kinds`."""
    tapes = tapes_in(body)
    recording = {stmt for tape in tapes for stmt in (tape.push, tape.pop)}
    made: dict[Var, list[ir.Stmt]] = defaultdict(list)
    used: dict[Var, list[ir.Stmt]] = defaultdict(list)
    for stmt in walk(body):
        for var in targets(stmt) if stmt not in recording else ():
            made[var].append(stmt)
        for var in dict.fromkeys(reads(stmt)) if stmt not in recording else ():
            used[var].append(stmt)
    home = {stmt: id(block) for each in walk(body) for block in blocks(each) for stmt in block}

    def is_needless(var: Var) -> bool:
        if len(made[var]) != 1 or not _makes_zeros(made[var][0]) or not kinds.is_array(var):
            return False
        adds = [stmt for stmt in used[var] if _adds_to(stmt, var)]
        readers = used[var][len(adds) :]
        in_one_block = len({home.get(stmt) for stmt in used[var]}) == 1
        adds_first = bool(adds and readers) and used[var][: len(adds)] == adds
        # A sum of one term is that term itself, which may be the adjoint of something else too.
        return adds_first and in_one_block and not any(_may_change(stmt, var) for stmt in readers)

    needless = {var for var in list(made) if is_needless(var)}
    dropped = {made[var][0] for var in needless}
    body = without_recording(_without(body, dropped), needless)
    latest: dict[Var, Expr] = {}
    remaining = {var: sum(_adds_to(stmt, var) for stmt in used[var]) for var in needless}

    def as_sum(stmt: ir.Stmt) -> list[ir.Stmt]:
        shadow, term = accumulation(stmt) or (None, None)
        if not isinstance(shadow, Var) or term is None or shadow not in needless:
            return [stmt]
        remaining[shadow] -= 1
        total = _partial_sum(shadow, kinds) if remaining[shadow] else shadow
        term = op("add", latest[shadow], term) if shadow in latest else term
        latest[shadow] = total
        kinds.arrays.add(total)
        kinds.sums.add(total)
        return [ir.Assign(total, term, pure=True, where=stmt.where)]

    return rewrite(body, as_sum)


def _partial_sum(shadow: Var, kinds: Kinds) -> Var:
    """Returns a variable for some of the shadow's terms. It shares no storage with the shadow."""
    return kinds.program.add_variable(replace(kinds.value(shadow), sites=frozenset()), role=shadow.role)


def _without(block: ir.Block, dropped: set[ir.Stmt]) -> ir.Block:
    return rewrite(block, lambda stmt: [] if stmt in dropped else [stmt])


def _makes_zeros(stmt: ir.Stmt) -> bool:
    value = getattr(stmt, "value", None)
    return isinstance(value, Call) and value.function in (helpers.cells, helpers.input_cells)


def _may_change(stmt: ir.Stmt, shadow: Var) -> bool:
    match stmt:
        case ir.Assign(None, Op(_, (changed, *_)) as operation) if (
            effect_of(operation) is Effect.ADDS_TO_SHADOW
        ):
            return shadow in variables(changed)
        case ir.Assign(None, Op("push", (_, record))):  # Whatever pops it may change it.
            return shadow in variables(record)
        case ir.Store(place=place) | ir.Update(place=place):
            return shadow in variables(place)
        case ir.Assign(None, Call(_, (changed, *_))):
            return shadow in variables(changed)
    return helpers.take_stored in all_subexpressions([stmt])


def _adds_to(stmt: ir.Stmt, var: Var) -> bool:
    parts = accumulation(stmt)
    return parts is not None and parts[0] == var and var not in variables(parts[1])
