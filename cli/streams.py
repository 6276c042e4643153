"""Keeps a command going when its output cannot be written, and remembers why it could not."""

import io
import os
from contextlib import suppress

TYPE_CHECKING = False  # Importing `typing` would slow the start of the command line.
if TYPE_CHECKING:
    from typing import Any, TextIO


class TolerantStream:
    """Stands in for standard output or error, and drops all text from the first write that fails.

    Raising there would stop a build halfway, be blamed on a user's function that prints, or be swallowed
    by argparse.
    """

    def __init__(self, stream: "TextIO | None") -> None:
        self.stream = stream or io.StringIO()  # It is None if the process was started without it.
        self.failure: OSError | None = None
        self.is_muted = False

    def __getattr__(self, name: str) -> "Any":
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        if not self.is_muted:
            try:
                # An unbuffered stream hides that a write was cut short. Only the next one fails.
                self.stream.write(text[:-1])
                self.stream.write(text[-1:])
            except OSError as error:
                self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            if not self.stream.closed:
                self.stream.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self.failure, self.is_muted = self.failure or error, True
        # Python flushes what is left in the buffer when it exits, and would report the error again.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self.stream.fileno())
