"""Makes a kernel's random numbers the ones that the user's code would draw.

    kernel(x)                     ->     _on_numpy_stream('m.py:3', kernel, x)
    e = random.gauss(0.0, 1.0)           e = _python_draw('gauss', (0.0, 1.0))

Numba has streams of its own. The user's `@njit` functions draw from those, and go on doing so.
"""

import inspect

from codelist.backends.numba.known_functions import NUMPY_DRAWS, library_name, resolved
from codelist.errors import refusal
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import Call, Const, Ref, op
from codelist.ir.position import Position, Problem


class Draws:
    """Collects the random draws of one kernel. It is true if there are any from Python's side."""

    def __init__(self, program: ir.Program) -> None:
        self.program = program
        self._from_numpy: Position | None = None  # The first line that draws from each stream.
        self._from_numba: Position | None = None
        self._from_python: Position | None = None

    def __bool__(self) -> bool:
        return bool(self._from_numpy or self._from_python)

    def respelled(self, call: Call, where: Position) -> Call | None:
        """Notes a call if it is a draw, and returns what must take its place, if anything."""
        assert isinstance(call.function, Ref)
        name, function = library_name(call.function), resolved(call.function)
        if self.program.is_jitted(where):
            if name in NUMPY_DRAWS or type(getattr(function, "__self__", None)).__name__ == "RandomState":
                self._from_numba = self._from_numba or where
        elif name in NUMPY_DRAWS:
            self._from_numpy = self._from_numpy or where
        elif name.startswith("random.") and all(key for key, _ in call.keywords):
            self._from_python = self._from_python or where
            args = call.args
            if call.keywords:
                bound = inspect.signature(function).bind(*args, **{str(k): each for k, each in call.keywords})
                args = tuple(
                    bound.arguments.get(key, Const(each.default))
                    for key, each in bound.signature.parameters.items()
                )
            return helpers.compiled_python_draw(Const(name.removeprefix("random.")), op("tuple", *args))
        return None

    def around(self, run: Call) -> Call:
        """Returns the call that runs the kernel, on NumPy's stream if it draws from that."""
        if not self._from_numpy:
            return run
        if self._from_numba:
            message = f"this line draws from NumPy's random stream, and {self._from_numba} from Numba's"
            raise refusal(Problem(message, "pass one np.random.Generator to both", self._from_numpy))
        return helpers.on_numpy_stream(Const(str(self._from_numpy)), run.function, *run.args)
