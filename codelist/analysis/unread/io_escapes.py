"""Follows values into files and globals, by which unread code may pass on what it was given."""

import dis
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import CodeType, FunctionType

from codelist.analysis.core.frame import Frame
from codelist.analysis.core.progress import GrowingSet, Progress
from codelist.analysis.core.state import Findings
from codelist.frontend.lower.block_writer import is_fixed
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Const, Expr, Ref, children, variables
from codelist.ir.values import Site

CHANGING_METHODS = frozenset(
    "append extend insert pop popitem remove clear update setdefault sort reverse fill put add resize".split()
)
_RUNS_PROGRAM = "system popen run call check_call check_output Popen communicate".split()
_WRITES = {
    *"save savez savez_compressed savetxt savemat tofile dump to_csv".split(),
    *"write writelines writerow writerows write_text write_bytes".split(),
    *_RUNS_PROGRAM,
}
_READS = {
    *"load loadtxt genfromtxt loadmat fromfile memmap read_csv".split(),
    *"open read readline readlines read_text read_bytes getvalue".split(),
    *_RUNS_PROGRAM,
}
_WRITE_MODES = ("w", "a", "x", "wb", "ab", "xb", "wt", "at", "xt")


class _FileWrites(Findings):
    """Records the calls that give a file a value that has a derivative."""

    def __init__(self, progress: Progress) -> None:
        self.count = 0  # So far in this round.
        self.loops = GrowingSet[tuple[Frame, ir.Stmt]](progress)  # Those that hold such a call.

    def start_round(self) -> None:
        self.count = 0


def _name_of_callee(expr: Expr) -> str:
    function = expr.function if isinstance(expr, Call) else None
    return function.name.rpartition(".")[2] if isinstance(function, Attr | Ref) else ""


def note_file_write(frame: Frame, call: Call) -> None:
    """Counts the call if it writes a differentiated value to a file."""
    if _writes_file(call):
        values = map(frame.value, variables(call))
        frame.analysis.findings(_FileWrites).count += any(
            each.is_varied or each.holds_printed for each in values
        )


def may_read_back(frame: Frame, expr: Expr) -> bool:
    """Says whether a call may read back such a value.

    Files are not told apart, so only a read that comes before every such write is safe.
    """
    if _name_of_callee(expr) == "fromstring":
        return any(frame.value(var).may_be(kinds.PRINTED) for var in variables(expr))
    if not frame.analysis.findings(_FileWrites).count or _name_of_callee(expr) not in _READS:
        return False
    return not any(isinstance(each, Const) and each.value in _WRITE_MODES for each in children(expr))


@contextmanager
def writes_carried_round(frame: Frame, loop: ir.For | ir.While) -> Iterator[None]:
    """Counts a loop's writes from its start, since they come before the reads of its next pass."""
    writes = frame.analysis.findings(_FileWrites)
    writes.count += (frame, loop) in writes.loops
    before = writes.count
    yield
    if writes.count > before:
        writes.loops.add((frame, loop))


def _writes_file(expr: Call) -> bool:
    """Says whether a call writes a file, or gives its arguments to another program.

    The standard streams are not read back.
    """
    if _name_of_callee(expr) == "print":
        stream = dict(expr.keywords).get("file")
    else:
        stream = getattr(expr.function, "base", expr.function) if _name_of_callee(expr) in _WRITES else None
    return stream is not None and not (isinstance(stream, Ref) and stream.module == "sys")


def names_in(code: CodeType) -> set[str]:
    """Returns the global, attribute and captured names that a function or its inner ones mention."""
    inner = (names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return {*code.co_names, *code.co_freevars}.union(*inner)


def globals_changed(frame: Frame, function: FunctionType) -> list[tuple[Site, str | None]]:
    """Returns the globals that a function may change.

    A rebound name comes with its module, and a global that is stored into comes with None.
    """
    module, found = frame.heap.reader.namespace_of(function), list[tuple[Site, str | None]]()
    if is_fixed(module):
        return found
    rebound, stored_into = _global_stores(function.__code__)
    for name in sorted(rebound):
        found += [(site, name) for site in frame.value(Ref(module)).sorted_sites()]
    for name in sorted(stored_into & function.__globals__.keys()):
        found += [(site, None) for site in frame.value(Ref(module, name)).sorted_sites()]
    return found


@cache
def _global_stores(code: CodeType) -> tuple[set[str], set[str]]:
    """Returns the names that are rebound, and those that begin the target of a store or a changing method."""
    steps = list(dis.get_instructions(code))
    starts = {_start(step): step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    rebound, stored_into = {step.argval for step in steps if step.opname == "STORE_GLOBAL"}, set()
    for step in steps:
        is_method = step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in CHANGING_METHODS
        is_store = step.opname in ("STORE_SUBSCR", "STORE_SLICE", "STORE_ATTR")
        if (is_method or is_store) and _start(step) in starts:
            stored_into.add(starts[_start(step)])
    for inner in (each for each in code.co_consts if isinstance(each, CodeType)):
        rebound, stored_into = rebound | _global_stores(inner)[0], stored_into | _global_stores(inner)[1]
    return rebound, stored_into


def _start(step: dis.Instruction) -> tuple[int | None, int | None]:
    return (step.positions.lineno, step.positions.col_offset) if step.positions else (None, None)
