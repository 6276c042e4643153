"""Checks derivatives at a point, for users' own tests."""

from collections.abc import Callable, Mapping
from typing import Any

from codelist import api
from codelist.errors import refusal
from codelist.frontend.source.signatures import Wrt, resolve_wrt, signature_of
from codelist.frontend.source.typed_names import as_identifier
from codelist.ir.position import Problem
from codelist.verify.comparison import TOLERANCE, compare


def check_derivatives(
    f: Callable[..., Any],
    args: tuple[Any, ...] = (),
    kwargs: Mapping[str, Any] | None = None,
    *,
    wrt: Wrt = None,
    jvp: Callable[..., Any] | None = None,
    vjp: Callable[..., Any] | None = None,
    backend: str = "python",
    rtol: float = TOLERANCE,
) -> None:
    """Compares the tangent, the adjoint and extrapolated differences of `f(*args, **kwargs)`.

    Raises an AssertionError that names the inputs for which they disagree. Pass the `jvp` or `vjp` of a
    generated module to check that one; otherwise they are generated here.
    """
    __tracebackhide__ = True  # pytest then shows the user's line.
    if not isinstance(args, tuple):
        message = f"args must be a tuple of arguments, not a {type(args).__name__}"
        raise refusal(Problem(message, "write check_derivatives(f, (x,))"))
    names = resolve_wrt(f, wrt)
    signature = signature_of(f, names)
    keywords = {
        as_identifier(key) if as_identifier(key) in signature.parameters else key: value
        for key, value in (kwargs or {}).items()
    }
    try:
        arguments = signature.bind(*args, **keywords)
    except TypeError as error:
        raise refusal(Problem(f"the arguments do not fit: {error}", "give those of one call")) from None
    arguments.apply_defaults()
    jvp, vjp = jvp or api.jvp(f, names, backend=backend), vjp or api.vjp(f, names, backend=backend)
    comparison = compare(f, jvp, vjp, arguments, names, rtol)
    if not comparison.agrees:
        raise AssertionError(f"the derivatives failed the check\n{comparison.report()}")
