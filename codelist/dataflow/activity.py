"""Finds the values that need a derivative, and returns every other line to the form that the user wrote.

T1 = x * 2       # has a rule              T1 = x * 2       # has a rule
T2 = T1 > 0      # a test          ->      T2 = T1 > 0
T3 = x * 3       # has a rule              T3 = x * 3       # as it is: the result never reads it
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Shadow,
    Var,
    fresh,
    op,
    variables,
)
from codelist.ir.opcodes import ADD_AT
from codelist.ir.values import Site, reachable
from codelist.ir.walk import all_statements, all_subexpressions, expressions, map_blocks, reads, targets, walk

_Node = Var | Site


def find_active(program: ir.Program) -> None:
    """Marks as active each value that is varied, and reaches the result other than as a test or an index."""
    useful = _useful(program)
    program.active = {node for node in useful if isinstance(node, Var)}
    program.active_sites = {node for node in useful if isinstance(node, Site)}


def keep_active(program: ir.Program, *, keep_passive_calls: bool = False) -> None:
    """Leaves only the active lines to be differentiated, and drops the functions that none of them calls."""
    pruner = _Pruner(program, keep_passive_calls=keep_passive_calls)
    pruned: dict[int, ir.Function] = {}
    pending = [0]
    while pending:
        if (key := pending.pop()) not in pruned:
            function = program.functions[key]
            pruned[key] = replace(function, body=pruner.block(function.body))
            pending += [stmt.callee for stmt in walk(pruned[key].body) if isinstance(stmt, ir.Invoke)]
    program.functions = pruned


def active_lines(program: ir.Program) -> list[ir.Stmt]:
    """Returns the lines through which a derivative reaches the result, or would if they had one."""
    return list(filter(_Pruner(program, keep_passive_calls=False).is_active, all_statements(program)))


def base_of(stmt: ir.Load | ir.Write) -> tuple[Expr, Expr]:
    """Returns the container that a line reads or writes, and the index."""
    place = stmt.primal.place if isinstance(stmt.primal, ir.Store) else expressions(stmt.primal)[0]
    assert isinstance(place, Op)
    return place.args[0], place.args[1]


def stored_by(stmt: ir.Write) -> Expr:
    """Returns the value that a line writes."""
    assert isinstance(stmt.primal, ir.Store | ir.Update)
    return stmt.primal.value


def shadow_operands(stmt: ir.Mirror) -> list[Expr]:
    """Returns the values whose shadows a line moves."""
    return [part.of for part in all_subexpressions([stmt.shadow]) if isinstance(part, Shadow)]


def changed_sites(program: ir.Program, stmt: ir.Stmt) -> frozenset[Site]:
    """Returns the storage in which a line may leave a derivative."""
    match stmt:
        case ir.Write(ir.Update(operator=name)) if name == ADD_AT:
            return frozenset(reachable(program.value(base_of(stmt)[0]).sites))
        case ir.Write():
            return program.value(base_of(stmt)[0]).sites
        case ir.Mirror():
            return stmt.changes
        case ir.Unsupported():
            return stmt.taints
    return frozenset()


def sources(stmt: ir.Stmt) -> list[Expr]:
    """Returns the operands whose derivatives a line passes on."""
    match stmt:
        case ir.Assign(value=Var() as source):
            return [source]
        case ir.Primitive():
            operands = getattr(stmt.rule, "partials", None) or getattr(stmt.rule, "adjoints", {})
            return [argument for name, argument in stmt.arguments if name in operands]
        case ir.Mirror():
            return shadow_operands(stmt)
        case ir.Load():
            return [base_of(stmt)[0]]
        case ir.Write():
            return [base_of(stmt)[0], stored_by(stmt)]
        case ir.Unsupported():
            return list(reads(stmt))
    return []


def _is_passive_loop(stmt: ir.Stmt) -> bool:
    return isinstance(stmt, ir.For | ir.While) and stmt.mark.is_passive


def _useful(program: ir.Program) -> set[_Node]:
    """Returns the varied variables and sites that the result depends on."""
    needs: dict[_Node, list[Expr]] = defaultdict(list)
    modules: dict[_Node, frozenset[Site]] = {}  # Where each global that is read was stored.
    for function in program.functions.values():
        passive = {inner for stmt in walk(function.body) if _is_passive_loop(stmt) for inner in walk((stmt,))}
        for stmt in walk(function.body):
            if stmt in passive:
                continue
            if isinstance(stmt, ir.Invoke):
                callee = program.functions[stmt.callee]
                for parameter, argument in zip(callee.parameters, stmt.arguments):
                    needs[parameter].append(argument)
                if stmt.target:
                    needs[stmt.target].append(callee.result)
            elif not isinstance(stmt, ir.Choice):
                if (
                    isinstance(stmt, ir.Mirror)
                    and targets(stmt)
                    and isinstance(read := expressions(stmt)[0], Ref)
                ):
                    modules[targets(stmt)[0]] = program.value(Ref(read.module)).sites
                outputs: list[_Node] = [*targets(stmt), *changed_sites(program, stmt)]
                for node in outputs:
                    needs[node] += sources(stmt)
    useful: set[_Node] = set()
    pending: list[_Node] = [program.functions[0].result]
    while pending:
        node = pending.pop()
        if node in useful or not (program.value(node).is_varied if isinstance(node, Var) else node.varied):
            continue
        useful.add(node)
        pending += [var for expr in needs[node] for var in variables(expr)]
        pending += modules.get(node, ())
        if isinstance(node, Var):
            pending += reachable(program.value(node).sites - useful)
    return useful


def _hidden_fallbacks(program: ir.Program) -> set[ir.Stmt]:
    """Returns the last arms of dispatches that must be refused although they look passive.

    A number is read from their result, and the other arms keep that number constant.
    """
    fallbacks, holding_constants = [], set[Site]()
    for stmt in all_statements(program):
        match stmt:
            case ir.Unsupported(ir.Assign(Var() as target, is_fallback=True)):
                fallbacks.append((stmt, target))
            case ir.Assign(Var() as target, Op("getitem", (base, _)) | Attr(base)):
                if program.value(target).may_be(kinds.FLOAT | kinds.COMPLEX | kinds.MUTABLE):
                    holding_constants.update(s for s in program.value(base).sites if s.kinds != kinds.ARRAY)
    return {stmt for stmt, target in fallbacks if holding_constants & reachable(program.value(target).sites)}


class _Pruner:
    """Rewrites blocks so that each passive line is as the user wrote it."""

    def __init__(self, program: ir.Program, *, keep_passive_calls: bool) -> None:
        self.program, self.sites, self.keep_passive_calls = program, program.active_sites, keep_passive_calls
        self._effects: dict[int, bool] = {}  # Both count all that a function calls.
        self._touched: dict[int, ir.Touch] = {}
        self._calls: dict[int, set[int]] = {}  # Callees come before their callers, but for recursion.
        self._hidden = _hidden_fallbacks(program)
        self._summarise(0)
        while self._add_callees():
            pass

    def _summarise(self, key: int) -> None:
        lines = list(walk(self.program.functions[key].body))
        self._effects[key], self._touched[key] = any(map(self._has_effect, lines)), _merge(lines)
        callees = {stmt.callee for stmt in lines if isinstance(stmt, ir.Invoke)}
        for callee in callees:
            if callee not in self._effects:
                self._summarise(callee)
        self._calls[key] = callees

    def _add_callees(self) -> bool:
        """Adds the effects of each function's callees to its own, and says whether that changed anything."""
        has_grown = False
        for key, callees in self._calls.items():
            own = self._touched[key]
            before = self._effects[key], own.sites, own.anything_outside
            self._effects[key] = any(self._effects[each] for each in (key, *callees))
            touch = self._touched[key] = _merge(self._touched[each] for each in (key, *callees))
            has_grown = has_grown or before != (self._effects[key], touch.sites, touch.anything_outside)
        return has_grown

    def _has_effect(self, stmt: ir.Stmt) -> bool:
        watches = isinstance(stmt, ir.Unsupported) and bool(stmt.watched)
        refuses = isinstance(stmt, ir.Refuse) and not stmt.problem.unexpected
        if watches or refuses or _steers(stmt) or stmt in self._hidden:
            return True
        return not self.sites.isdisjoint(changed_sites(self.program, stmt))

    def is_active(self, stmt: ir.Stmt) -> bool:
        active = self.program.active
        if isinstance(stmt, ir.Invoke):
            returns = stmt.target in active and self.program.functions[stmt.callee].result in active
            return returns or self._effects[stmt.callee] or self.keep_passive_calls
        if isinstance(stmt, ir.Refuse):
            return self._has_effect(stmt)
        if isinstance(stmt, ir.Assign):
            return (stmt.target in active and stmt.value in active) or _steers(stmt)
        if isinstance(stmt, ir.Wrapper) and not isinstance(stmt, ir.Choice):
            return not active.isdisjoint(targets(stmt)) or self._has_effect(stmt)
        return False

    def block(self, block: ir.Block) -> ir.Block:
        return tuple(line for stmt in block for line in self._statement(stmt))

    def _statement(self, stmt: ir.Stmt) -> Iterable[ir.Stmt]:
        match stmt:
            case ir.Choice():
                if any(map(self.is_active, walk(stmt.body))):
                    return self.block(stmt.body)
                touch = self._touches(stmt.body)
                return [stmt.primal, touch] if touch.sites or touch.anything_outside else [stmt.primal]
            case ir.Unsupported():
                return self._unsupported(stmt)
            case ir.Wrapper():
                return [stmt if self.is_active(stmt) else stmt.primal]
            case ir.Invoke():
                return [stmt, self._touches((stmt,))]
        return [map_blocks(stmt, self._passive if _is_passive_loop(stmt) else self.block)]

    def _passive(self, block: ir.Block) -> ir.Block:
        lines: list[ir.Stmt] = []
        for stmt in block:
            match stmt:
                case ir.Choice():
                    lines += [stmt.primal, self._touches(stmt.body)]
                case ir.Wrapper():
                    lines += self._passive((stmt.primal,))
                case ir.Assign(value=Var() as source) if source in self.program.active:
                    lines.append(replace(stmt, value=op("constant", source)))
                case ir.Invoke():
                    lines += self._statement(stmt)
                case _:
                    lines.append(map_blocks(stmt, self._passive))
        return tuple(lines)

    def _touches(self, block: ir.Block) -> ir.Touch:
        return _merge(
            self._touched[stmt.callee] if isinstance(stmt, ir.Invoke) else stmt for stmt in walk(block)
        )

    def _unsupported(self, stmt: ir.Unsupported) -> list[ir.Stmt]:
        active, where = self.program.active, stmt.where
        is_needed = not active.isdisjoint(targets(stmt)) or not self.sites.isdisjoint(stmt.taints)
        if is_needed or stmt in self._hidden:
            named = [var.name for var in reads(stmt) if var in active and var.name]
            label = f"depends on '{named[0]}'" if named else "depends on a differentiated argument"
            return [ir.Refuse(replace(stmt.problem, label=stmt.problem.label or label), where=where)]
        before = {fresh(): var for var in dict.fromkeys(stmt.watched)}
        line = Const(stmt.problem.place)
        copies = [ir.Assign(copy, helpers.as_it_was(var), where=where) for copy, var in before.items()]
        checks = [
            ir.Assign(None, helpers.require_unchanged(var, copy, line), where=where)
            for copy, var in before.items()
        ]
        return [*copies, stmt.primal, *checks]


def _steers(stmt: ir.Stmt) -> bool:
    return (
        isinstance(stmt, ir.Assign)
        and isinstance(stmt.value, Call)
        and stmt.value.function in helpers.STEERING
    )


def _merge(statements: Iterable[ir.Stmt]) -> ir.Touch:
    touches = [stmt for stmt in statements if isinstance(stmt, ir.Touch)]
    sites = frozenset[Site]().union(*[touch.sites for touch in touches])
    return ir.Touch(sites, any(touch.anything_outside for touch in touches))
