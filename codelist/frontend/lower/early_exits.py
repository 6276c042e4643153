"""Replaces break, continue and return by branches and flags.

    Before                  After
    for i in range(n):      stop = False
        if T1:              for i in range(n):
            break               if T1:
        x = x * 2                   stop = True
                                else:
                                    x = x * 2
                                stop if stop

Afterwards every block has one way in and, exceptions aside, one way out, so it can be run backwards.
"""

from dataclasses import dataclass, field, replace

from codelist.ir import statements as ir
from codelist.ir.expressions import FALSE, TRUE, Var, fresh
from codelist.ir.walk import blocks, map_blocks, placed, reads, rewrite, targets, walk

# Python allows 100 levels of indentation. Deeper than this, early exits are guarded side by side.
_MAX_NESTING = 12


@dataclass
class _Scope:
    """Holds the flags of a function or a loop body."""

    skip: Var  # True once the rest of the scope is to be passed over.
    stop: Var | None = None
    outer: list["_Scope"] = field(default_factory=list)


def eliminate_jumps(body: ir.Block) -> ir.Block:
    scope = _Scope(fresh("returned"))
    block = (*_set(scope.skip, on=False), *_block(body, scope, 0))
    read = {var for stmt in walk(block) for var in reads(stmt)}

    def drop_unread_flag(stmt: ir.Stmt) -> list[ir.Stmt]:
        is_flag = isinstance(stmt, ir.Assign) and stmt.value in (TRUE, FALSE) and stmt.pure
        return [] if is_flag and targets(stmt)[0] not in read else [stmt]

    return rewrite(block, drop_unread_flag)


def _set(flag: Var | None, *, on: bool) -> list[ir.Stmt]:
    return [ir.Assign(flag, TRUE if on else FALSE, pure=True)] if flag else []


def escaping_jumps(block: ir.Block) -> set[str]:
    """Returns the keywords of the jumps that leave the block."""
    found: set[str] = set()
    for stmt in block:
        if isinstance(stmt, ir.Jump):
            found.add(stmt.keyword)
        for inner in blocks(stmt):
            jumps = escaping_jumps(inner)
            found |= jumps & {"return"} if isinstance(stmt, ir.For | ir.While) else jumps
    return found


def always_leaves(block: ir.Block) -> bool:
    """Tells whether every path through a block jumps, raises or loops for ever."""
    for stmt in block:  # `any` would recurse through C, which has a low limit.
        if _never_completes(stmt):
            return True
    return False


def _never_completes(stmt: ir.Stmt) -> bool:
    match stmt:
        case ir.If():
            return always_leaves(stmt.body) and always_leaves(stmt.orelse)
        case ir.While():
            # Once jumps are removed, `stop` stands for the breaks and returns.
            return stmt.test == TRUE and not stmt.stop and "break" not in escaping_jumps(stmt.body)
        case ir.Try():
            handled = all(always_leaves(handler.body) for handler in stmt.handlers)
            return handled and always_leaves(stmt.body + stmt.orelse)
    return isinstance(stmt, ir.Jump | ir.Raise)


def _block(block: ir.Block, scope: _Scope, depth: int) -> ir.Block:
    segments: list[list[ir.Stmt]] = [[]]  # Each after the first runs only if nothing has jumped.
    for index, stmt in enumerate(block):
        is_last = index + 1 == len(block)
        jumps = not is_last and bool(escaping_jumps((stmt,)))
        if jumps and isinstance(stmt, ir.If) and depth < _MAX_NESTING:
            if always_leaves(stmt.body) and not always_leaves(stmt.orelse):
                stmt, is_last = replace(stmt, orelse=stmt.orelse + block[index + 1 :]), True
            elif always_leaves(stmt.orelse) and not always_leaves(stmt.body):
                stmt, is_last = replace(stmt, body=stmt.body + block[index + 1 :]), True
        segments[-1] += _statement(stmt, scope, depth)
        if is_last or _never_completes(stmt):
            break
        if jumps:
            segments.append([])
    guarded = [ir.If(scope.skip, (), tuple(segment)) for segment in segments[1:]]
    return (*segments[0], *guarded)


def _statement(stmt: ir.Stmt, scope: _Scope, depth: int) -> list[ir.Stmt]:
    match stmt:
        case ir.Jump():
            left = [scope, *scope.outer] if stmt.keyword == "return" else [scope]
            flags = [each.skip for each in left]
            stops = [] if stmt.keyword == "continue" else [each.stop for each in left]
            return list(placed([line for flag in flags + stops for line in _set(flag, on=True)], stmt))
        case ir.For() | ir.While():
            return _loop(stmt, scope)
        case ir.Try():
            return [_try(stmt, scope, depth)]
        case ir.With() if any(map(_may_cancel_a_jump, walk(stmt.body))):
            # If the manager swallows that exception, the code after it goes on.
            handler = ir.Handler(None, None, (*_resets(scope), ir.Raise(where=stmt.where)))
            guarded = ir.Try(_block(stmt.body, scope, depth + 1), (handler,), where=stmt.where)
            return [replace(stmt, body=(guarded,))]
    return [map_blocks(stmt, lambda inner: _block(inner, scope, depth + 1))]


def _loop(loop: ir.For | ir.While, outer: _Scope) -> list[ir.Stmt]:
    # Lowering has supplied a flag already if an `else` clause reads it.
    stop = loop.stop if isinstance(loop.stop, Var) else None
    if stop is None and escaping_jumps(loop.body) - {"continue"}:
        stop = fresh("stop")
    scope = _Scope(fresh("skip"), stop, [outer, *outer.outer])
    body = (*_set(scope.skip, on=False), *_block(loop.body, scope, 0))
    if isinstance(loop, ir.While):
        loop = replace(loop, prelude=_block(loop.prelude, scope, 0))
    return [*_set(stop, on=False), replace(loop, body=body, stop=stop)]


def _may_cancel_a_jump(stmt: ir.Stmt) -> bool:
    cleans_up = isinstance(stmt, ir.With) or (isinstance(stmt, ir.Try) and bool(stmt.final))
    return cleans_up and bool(escaping_jumps((stmt,)))


def _resets(scope: _Scope) -> ir.Block:
    """Returns the lines that clear every flag.

    An exception on the way out, from a `finally` or a context manager, cancels the jump.
    """
    flags = [flag for each in (scope, *scope.outer) for flag in (each.skip, each.stop)]
    return tuple(line for flag in flags for line in _set(flag, on=False))


def _try(stmt: ir.Try, scope: _Scope, depth: int) -> ir.Stmt:
    converted = map_blocks(stmt, lambda inner: _block(inner, scope, depth + 1))
    assert isinstance(converted, ir.Try)
    if not escaping_jumps(stmt.body):
        return converted
    handlers = tuple(replace(handler, body=_resets(scope) + handler.body) for handler in converted.handlers)
    orelse = (ir.If(scope.skip, (), converted.orelse),) if converted.orelse else ()
    return replace(converted, handlers=handlers, orelse=orelse)
