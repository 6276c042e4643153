"""Lists the passes of the loop form, in the order in which they run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from codelist.backends.loops.optimise.dead_code import drop_dead_stores
from codelist.backends.loops.optimise.finishing import add_tape, spell_out
from codelist.backends.loops.optimise.hoisting import hoist_invariants
from codelist.backends.loops.optimise.independent_loops import nests_from_loops
from codelist.backends.loops.optimise.inlining import inline_elements
from codelist.backends.loops.optimise.merging import merge_nests
from codelist.backends.loops.optimise.unrolling import split_buffers, unroll
from codelist.backends.loops.statements import Block


@dataclass(frozen=True)
class LoopPass:
    name: str
    summary: str
    run: Callable[[Block], Block]


def fuse(body: Block) -> Block:
    """Merge and inline in turn. Each makes room for the other, but little is left after two rounds."""
    for _ in range(2):
        body = drop_dead_stores(inline_elements(drop_dead_stores(merge_nests(body))))
    return drop_dead_stores(merge_nests(body))


BEFORE_DIFFERENTIATION = (
    LoopPass("hoist", "move nests out of the loops that do not change them", hoist_invariants),
    LoopPass("unroll", "unroll the short axes of nests", unroll),
    LoopPass("split", "split buffers along their short axes", split_buffers),
    LoopPass("fuse", "merge nests, and compute cheap elements where they are read", fuse),
    LoopPass("parallelise", "turn loops with independent passes into nests", nests_from_loops),
)
AFTER_DIFFERENTIATION = (
    LoopPass("spell-out", "drop the marks for derivatives, and multiply out powers", spell_out),
    LoopPass("fuse-sweeps", "fuse again, now with the derivative", fuse),
    LoopPass("tape", "push and pop what the reverse sweep reads", add_tape),
)

# The steps of a kernel in order, with what each does. A kernel has either derivative, or for Hessians both.
LOOP_STAGES = {
    "lower": "spell the lines as nests of loops over buffers",
    **{each.name: each.summary for each in BEFORE_DIFFERENTIATION},
    "loop-tangent": "give each active store its derivative, in the same nest",
    "loop-adjoint": "save what will be overwritten, and add the reverse sweep",
    **{each.name: each.summary for each in AFTER_DIFFERENTIATION},
}

# Each is called with the name of a step and what it left. The tests verify, and `codelist show` prints.
_watchers: list[Callable[[str, Block], None]] = []


@contextmanager
def watching(watcher: Callable[[str, Block], None]) -> Iterator[None]:
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def report(name: str, body: Block) -> Block:
    for watcher in _watchers:
        watcher(name, body)
    return body


def run_loop_passes(passes: tuple[LoopPass, ...], body: Block) -> Block:
    for each in passes:
        body = report(each.name, each.run(body))
    return body
