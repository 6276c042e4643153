"""Provides derivatives as Python callables."""

import functools
import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any

from codelist.analysis.core.observations import qualified_name
from codelist.backends import backend_named
from codelist.frontend.source.signatures import Wrt, resolve_wrt, signature_of
from codelist.guards.quick_guard import guarded
from codelist.jit.holdings import Recipe
from codelist.jit.identity import Identified, StableCall, short_name
from codelist.jit.pickling import Sources
from codelist.jit.specialised import Specialisations
from codelist.request import Request, check_batch
from codelist.templates.helpers.matrices.batches import as_point_array, point_of

_MAX_GUARDS = 8
_LEADING = {"jvp": "direction", "vjp": "seed", "hvp": "direction", "taylor": "order"}
_MODES = {
    "jvp": "tangent",
    "jacobian": "jacobian",
    "hessian": "hessian",
    "hvp": "hessian",
    "taylor": "taylor",
    "value_and_error": "error",
}


class Derivative(functools.partial[Any], Identified):
    """Computes a derivative, with code that it specialises on each new set of kinds of its arguments.

    It is a `partial` only for speed: a call goes from C straight to the latest specialisation's guard.
    """

    function: Any
    options: tuple[str, tuple[str, ...]]  # Its name and `wrt`.
    backend: str
    sparse: bool
    batch: bool
    _known: Specialisations
    _stable: StableCall
    _guards = 0
    _guarded_parameters: tuple[str, ...] = ()

    def __new__(
        cls, name: str, function: Any, wrt: Wrt, backend: str, *, sparse: bool = False, batch: bool = False
    ) -> "Derivative":
        backend_named(backend)
        if batch:
            check_batch((), sparse=sparse)
        self = super().__new__(cls, print)
        self.function, self.options = function, (name, resolve_wrt(function, wrt))
        self.backend, self.sparse, self.batch = backend, sparse, batch
        self._known = Specialisations(_MODES.get(name, "adjoint"), name)
        vars(self).update(__name__=self.title, __signature__=_signature(name, function), __doc__=None)
        qualifier = "sparse " if sparse else "batched " if batch else ""
        vars(self)["__qualname__"] = (
            f"{qualifier}{name} of {short_name(function)}({', '.join(self.options[1])})"
        )
        self._stable = StableCall(self)
        self._point_at(self._specialise)
        return self

    def __init__(self, *_: object, **__: object) -> None:
        pass

    @property
    def recipe(self) -> Recipe:
        name, wrt = self.options
        return Recipe(name, self.function, (wrt, self.backend, self.sparse, self.batch))

    @property
    def func(self) -> StableCall:
        """Hides the latest guard from those who take a `partial` apart. Calls do not come this way."""
        return self._stable

    def __reduce__(self) -> tuple[Any, ...]:
        name, function, options = self.recipe
        return _unpickled, (self._known.sources_to_send(function), name, function, *options)

    def __repr__(self) -> str:
        (name, wrt), function = self.options, self.function
        return f"<codelist.{name} of {qualified_name(function)} with respect to {', '.join(wrt)}>"

    def _point_at(self, function: Callable[..., Any]) -> None:
        """Sends all later calls to `function`."""
        functools.partial.__setstate__(self, (function, (), {}, vars(self)))  # type: ignore[attr-defined]

    def _specialise(self, /, *args: Any, **keywords: Any) -> Any:
        """Serves a call that no guard took, and puts a guard for such calls in front."""
        (name, wrt), function = self.options, self.function
        takes_seed, signature = name in _LEADING, signature_of(function, wrt)
        if takes_seed and not args:
            raise TypeError(f"{name}() takes the {_LEADING[name]} as its first positional argument")
        bound = signature.bind(*args[takes_seed:], **keywords)
        bound.apply_defaults()
        arguments = dict(bound.arguments)
        if self.batch:  # It is the kinds of one point that matter.
            arguments |= {each: point_of(as_point_array(arguments[each], each), 0) for each in wrt}
        label = qualified_name(function)
        request = Request(
            function, wrt, self.backend, label, arguments=arguments, sparse=self.sparse, batch=self.batch
        )
        with self._known.lock:
            found = self._known.for_call(request)
            if not self.batch:
                otherwise = self._fallback(tuple(signature.parameters))
                guard = guarded(found.function, otherwise, found.conditions, request, takes_seed=takes_seed)
                self._point_at(guard)
        return found.function(*args[:takes_seed], *bound.args, **bound.kwargs)

    def _fallback(self, parameters: tuple[str, ...]) -> Callable[..., Any]:
        """Returns what a new guard calls if its tests fail.

        That is the guard before it, up to a limit, so that calls may alternate between kinds.
        """
        is_chained = self._guards < _MAX_GUARDS and parameters == self._guarded_parameters
        self._guards = self._guards + 1 if is_chained else 1
        self._guarded_parameters = parameters
        return super().func if is_chained else self._specialise


def _unpickled(sources: Sources, name: str, function: Any, *options: Any) -> Derivative:
    """Rebuilds a derivative. Stored pickles name this function, so its place and parameters must stay."""
    wrt, backend, sparse, batch = options
    is_imported = isinstance(function, FunctionType) and not sources
    make = _shared_derivative if is_imported else Derivative
    made = make(name, function, wrt, backend, sparse=sparse, batch=batch)
    made._known.receive_sources(function, sources)
    return made


@functools.lru_cache(maxsize=32)
def _shared_derivative(*arguments: Any, **options: bool) -> Derivative:
    """Makes each derivative once. A worker unpickles one for each task, and should load its module once."""
    return Derivative(*arguments, **options)


def _signature(name: str, function: Any) -> inspect.Signature:
    """Returns the function's signature without annotations, after the seed or direction if there is one."""
    own = [each.replace(annotation=each.empty) for each in signature_of(function).parameters.values()]
    if name not in _LEADING:
        return inspect.Signature(own)
    leading = _LEADING[name]
    while any(each.name == leading for each in own):
        leading += "_"
    return inspect.Signature([inspect.Parameter(leading, inspect.Parameter.POSITIONAL_ONLY), *own])


def jvp(
    f: Callable[..., Any], wrt: Wrt = None, *, backend: str = "python", batch: bool = False
) -> Callable[..., Any]:
    """Returns a function `(direction, /, ...) -> (value, tangent)`, by forward mode."""
    return Derivative("jvp", f, wrt, backend, batch=batch)


def vjp(
    f: Callable[..., Any], wrt: Wrt = None, *, backend: str = "python", batch: bool = False
) -> Callable[..., Any]:
    """Returns a function `(seed, /, ...) -> (value, adjoint)`, by reverse mode."""
    return Derivative("vjp", f, wrt, backend, batch=batch)


def value_and_grad(
    f: Callable[..., Any], wrt: Wrt = None, *, backend: str = "python", batch: bool = False
) -> Callable[..., Any]:
    """Returns a function `(...) -> (value, gradient)`. The result of `f` must be a scalar."""
    return Derivative("value_and_grad", f, wrt, backend, batch=batch)


def grad(
    f: Callable[..., Any], wrt: Wrt = None, *, backend: str = "python", batch: bool = False
) -> Callable[..., Any]:
    """Returns a function `(...) -> gradient`. The result of `f` must be a scalar."""
    return Derivative("grad", f, wrt, backend, batch=batch)


def jacobian(
    f: Callable[..., Any],
    wrt: Wrt = None,
    *,
    backend: str = "python",
    sparse: bool = False,
    batch: bool = False,
) -> Callable[..., Any]:
    """Returns a function `(...) -> jacobian`, which gives an array or a `scipy.sparse` one."""
    return Derivative("jacobian", f, wrt, backend, sparse=sparse, batch=batch)


def hessian(
    f: Callable[..., Any],
    wrt: Wrt = None,
    *,
    backend: str = "python",
    sparse: bool = False,
    batch: bool = False,
) -> Callable[..., Any]:
    """Returns a function `(...) -> hessian`, which gives an array or a `scipy.sparse` one.

    The result of `f` must be a scalar.
    """
    return Derivative("hessian", f, wrt, backend, sparse=sparse, batch=batch)


def hvp(
    f: Callable[..., Any], wrt: Wrt = None, *, backend: str = "python", batch: bool = False
) -> Callable[..., Any]:
    """Returns a function `(direction, /, ...) -> hessian times direction`. `f` must return a scalar."""
    return Derivative("hvp", f, wrt, backend, batch=batch)
