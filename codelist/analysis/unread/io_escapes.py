"""Follows values into files and other programs, by which unread code may pass on what it was given."""

from collections.abc import Iterator
from contextlib import contextmanager

from codelist.analysis.core.frame import Frame
from codelist.analysis.core.progress import GrowingSet, Progress
from codelist.analysis.core.state import Findings
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Const, Expr, Ref, children, variables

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
