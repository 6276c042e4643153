"""Lets go of each temporary array after its last use, so that the next one reuses memory that is in cache.

Before               After
T1 = x * 2           T1 = x * 2
T2 = np.exp(T1)      T2 = np.exp(T1)
                     del T1
"""

from collections import Counter
from collections.abc import Container

from codelist.ir import statements as ir
from codelist.ir.expressions import Var
from codelist.ir.walk import map_blocks, reads, targets, walk


def _mentions(block: ir.Block) -> list[Var]:
    return [var for stmt in walk(block) for var in reads(stmt) + targets(stmt)]


def freeing_early(body: ir.Block, arrays: Container[Var]) -> ir.Block:
    """Adds a `del` for each of `arrays` that is made and used within one block."""
    everywhere = Counter(_mentions(body))

    def freed(block: ir.Block) -> ir.Block:
        here, last, first = Counter[Var](), dict[Var, int](), dict[Var, ir.Stmt]()
        for position, stmt in enumerate(block):
            mentioned = _mentions((stmt,))
            here.update(mentioned)
            last.update(dict.fromkeys(mentioned, position))
            for var in mentioned:
                first.setdefault(var, stmt)
        ending: dict[int, list[Var]] = {}
        for var, stmt in first.items():
            is_made_here = isinstance(stmt, ir.Assign) and stmt.target == var and var not in reads(stmt)
            if var in arrays and is_made_here and here[var] == everywhere[var]:
                ending.setdefault(last[var], []).append(var)
        lines: list[ir.Stmt] = []
        for position, stmt in enumerate(block):
            lines.append(map_blocks(stmt, freed))
            is_last = position + 1 == len(block) or isinstance(block[position + 1], ir.Jump)
            if position in ending and not isinstance(stmt, ir.Jump) and not (is_last and block is body):
                lines += [ir.Delete(var) for var in ending[position]]
        return tuple(lines)

    return freed(body)
