"""Runs a command so that a refusal, Ctrl-C or lost output ends in an exit status, not a traceback."""

import io
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout

from codelist.cli.streams import TolerantStream

REFUSED = 2


def run_to_the_end(command: Callable[[], int]) -> int:
    """Returns the command's exit status once all its output is flushed. Ctrl-C raises KeyboardInterrupt."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # What is printed is Python source, whatever the locale.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    output, errors = TolerantStream(sys.stdout), TolerantStream(sys.stderr)
    with _noting_interrupts(errors), redirect_stdout(output), redirect_stderr(errors):
        try:
            status = _reporting_refusals(command)
        except SystemExit:  # That is how argparse ends --help, --version and a bad command line.
            if _was_all_written(output, errors):
                raise
            return REFUSED
        finally:
            output.flush()
        return status if _was_all_written(output, errors) else REFUSED


def _reporting_refusals(command: Callable[[], int]) -> int:
    try:
        return command()
    except RecursionError:
        message = "the code is nested too deeply\nhelp: split the deepest expression or function"
    except Exception as error:
        from codelist.errors import CodelistError  # It is too slow to import for --help.

        if not isinstance(error, CodelistError):
            raise
        message = str(error).removeprefix("error: ")  # One raised by a running derivative is a bare line.
    print(f"error: {message}", file=sys.stderr)
    return REFUSED


def _was_all_written(output: TolerantStream, errors: TolerantStream) -> bool:
    """Flushes both streams, reports a failure of the first on the second, and says whether neither failed."""
    output.flush()
    # A closed pipe needs no message: the reader, such as `head`, has had enough.
    if output.failure and not isinstance(output.failure, BrokenPipeError):
        errors.write(f"error: cannot write to standard output: {output.failure.strerror}\n")
    errors.flush()
    return not (output.failure or errors.failure)


@contextmanager
def _noting_interrupts(errors: TolerantStream) -> Iterator[None]:
    """Makes the block end quietly in a KeyboardInterrupt after Ctrl-C, whatever became of the first one.

    During an import, Python and compiled modules may print that one, or turn it into another exception.
    """
    was_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal was_interrupted
        was_interrupted = errors.is_muted = True
        raise KeyboardInterrupt

    is_handled = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    try:
        if is_handled:
            signal.signal(signal.SIGINT, interrupt)
    except ValueError:  # This is not the main thread, so it gets no signals.
        is_handled = False
    try:
        yield
    finally:
        if is_handled:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if was_interrupted:
            raise KeyboardInterrupt
