"""Spells a call of a function that Numba has compiled as a call of its Python source.

    @njit("float64(float64, int64)")         T1 = float(x)
    def f(x, n): ...                   ->    T2 = int(n)
                                             T3 = f.__wrapped__(T1, T2)
    y = f(x, n)                              y = float(T3)

A stated signature converts the arguments and the result, and may cut a float off to an integer.
"""

from dataclasses import replace
from typing import Any

from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.primitives.rule_calls import has_stars
from codelist.analysis.python.arguments import expand_stars, is_varied_call
from codelist.frontend.source.jitted import is_vectorized, stated_signatures
from codelist.frontend.source.locations import definition_of
from codelist.frontend.source.signatures import read_signature
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Call, Const, Expr, Ref, Var, builtin, fresh, method, op
from codelist.ir.values import Site

_PYTHON_TYPES = {"float64": "float", "int64": "int", "complex128": "complex", "bool": "bool"}


def call_jitted(frame: Frame, stmt: ir.Assign, call: Call, site: Site) -> Residual:
    """Analyses a call of a compiled function. Returns nothing if the call is not to be read."""
    settings, jitted = frame.analysis.settings, site.subjects[0]
    if not is_varied_call(frame, stmt) and not settings.read_everything:
        return []
    if has_stars(call) and (stated_signatures(jitted) or is_vectorized(jitted)):
        return expand_stars(frame, stmt, call, None)
    if is_vectorized(jitted) and (call.keywords or len(call.args) != jitted.nin):  # Such as `out`.
        return []
    where = definition_of(jitted)
    settings.reader.jitted.add((where.file, where.function))
    are_arrays = tuple(
        is_vectorized(jitted) and not frame.value(each).only(kinds.SCALAR) for each in call.args
    )

    def spelled() -> list[ir.Stmt]:
        writer = _Writer(jitted)
        # Under NUMBA_DISABLE_JIT, a stored module finds the plain function in the compiled one's place.
        lookup = builtin("getattr", call.function, Const("__wrapped__"), call.function)
        found = frame.looked_up(lookup, frame.heap.load(site, "__wrapped__"))
        source = found.target
        assert source
        if any(are_arrays):
            result = writer.over_elements(source, call.args, are_arrays)
        else:
            result = writer.call(replace(call, function=source))
        return [replace(found, pure=True), *writer.lines, ir.Assign(stmt.target, result)]

    return frame.choice(stmt, (site, are_arrays), spelled)


def _numpy(name: str, *args: Expr) -> Call:
    return Ref("numpy", name)(*args)


class _Writer:
    """Collects the lines for one call."""

    def __init__(self, jitted: Any) -> None:
        self.jitted, self.signatures = jitted, stated_signatures(jitted)
        self.lines: list[ir.Stmt] = []

    def held(self, value: Expr) -> Var:
        self.lines.append(ir.Assign(target := fresh(), value))
        return target

    def call(self, call: Call) -> Expr:
        if not self.signatures:
            return call
        names = list(read_signature(self.jitted.__wrapped__).parameters)
        stated = dict(zip(names, zip(*(each.args for each in self.signatures))))
        args = tuple(self._converted(value, stated.get(name, ())) for name, value in zip(names, call.args))
        keywords = tuple(
            (name, self._converted(value, stated.get(name or "", ()))) for name, value in call.keywords
        )
        result = self.held(Call(call.function, args + call.args[len(args) :], keywords))
        return self._converted(result, tuple(each.return_type for each in self.signatures))

    def _converted(self, value: Expr, choices: tuple[Any, ...]) -> Expr:
        """Converts a value to the Numba type that the signatures have in its place.

        Where they offer several, Numba picks one that loses nothing if it can. It never converts an array.
        """
        from numba import types

        if choices and all(isinstance(each, types.Integer) for each in choices):
            widest = max(choices, key=lambda each: (each.bitwidth, each.signed))
            if widest != types.int64:
                value = self.held(_numpy(str(widest), self.held(_numpy("int64", value))))
            return self.held(builtin("int", value))
        if len(set(choices)) != 1:
            return value
        stated = types.unliteral(choices[0])
        if isinstance(stated, types.Tuple | types.UniTuple):
            items = [self.held(op("getitem", value, Const(position))) for position in range(len(stated))]
            return self.held(
                op("tuple", *(self._converted(item, (each,)) for item, each in zip(items, stated)))
            )
        if str(stated) in _PYTHON_TYPES:
            return self.held(builtin(_PYTHON_TYPES[str(stated)], value))
        return self.held(_numpy(str(stated), value)) if isinstance(stated, types.Number) else value

    def over_elements(self, source: Expr, args: tuple[Expr, ...], are_arrays: tuple[bool, ...]) -> Expr:
        """Writes the loop that a vectorised function stands for, and returns its result."""
        arrays = dict.fromkeys(each for each, is_array in zip(args, are_arrays) if is_array)
        shapes = [self.held(_numpy("shape", each)) for each in arrays]
        shape = shapes[0] if len(shapes) == 1 else self.held(_numpy("broadcast_shapes", *shapes))
        columns = {}
        for each in arrays:
            whole = each if len(arrays) == 1 else self.held(helpers.spread(each, shape))
            columns[each] = self.held(_numpy("ravel", whole))
        positions = self.held(builtin("range", self.held(builtin("len", columns[next(iter(arrays))]))))
        results, position = self.held(op("list")), fresh()
        body = _Writer(self.jitted)
        items = [
            body.held(op("getitem", columns[each], position)) if each in columns else each for each in args
        ]
        body.lines.append(
            ir.Assign(None, method(results, "append", body.held(body.call(Call(source, tuple(items))))))
        )
        self.lines.append(ir.For(position, positions, tuple(body.lines)))
        return _numpy("reshape", self.held(_numpy("array", results)), shape)
