"""Defines how generated code refuses, and the checks that it makes at run time."""

import numbers
from typing import Any, NoReturn

import numpy as np


class Refusal(NotImplementedError):
    """The derivative cannot be computed on this path. No handler of the user's catches it."""


def refuse(line: str, reason: str) -> NoReturn:
    raise Refusal(f"{line}: {reason}")


def require_scalar(value: Any, line: str) -> None:
    shape = getattr(value, "shape", None)
    if not isinstance(value, numbers.Real) and (shape != () or value.dtype.kind == "c"):
        found = f"{type(value).__name__} of shape {shape}" if shape else type(value).__name__
        refuse(
            line, f"a gradient needs a real scalar result, but this is {found}; use vjp, or sum the result"
        )


def require_number(value: Any, line: str) -> None:
    if isinstance(value, list | tuple):
        refuse(line, "lists are joined or repeated where arithmetic was expected; declare them with --types")


def require_no_objects(value: Any, line: str) -> None:
    """NumPy would convert one by its `__array__` or `__float__`, where the derivative cannot follow."""
    if isinstance(value, list | tuple):
        for part in value:
            require_no_objects(part, line)
    elif hasattr(value, "__dict__") or hasattr(value, "__slots__"):
        if not isinstance(value, np.ndarray | numbers.Number) and not is_formula(value):
            refuse(line, f"a {type(value).__name__} is taken for numbers; use its fields instead")


def require_room(array: Any, value: Any, line: str) -> None:
    """Storing a float in an array of integers rounds it."""
    if isinstance(array, np.ndarray) and array.dtype.kind in "iub" and np.asarray(value).dtype.kind in "fc":
        refuse(line, "a differentiated float is stored in an array of integers; give the array dtype=float")


def require_inexact(result: Any, dtype: Any, line: str) -> None:
    if dtype is not None and np.asarray(result).dtype.kind not in "fc":
        refuse(line, "an integer dtype has no derivative here; use a float dtype, and pass floats")


def require_plain_index(base: Any, index: Any, line: str) -> None:
    """An object that is indexed by a float computes its items, as an interpolating table does."""
    if not isinstance(base, np.ndarray | list | tuple | dict | str | range):
        parts = index if isinstance(index, tuple) else (index,)
        ends = [
            end for part in parts for end in ((part.start, part.stop) if isinstance(part, slice) else (part,))
        ]
        if any(np.asarray(end).dtype.kind == "f" for end in ends):
            refuse(line, f"indexing {type(base).__name__} by a differentiated value has no derivative rule")


def require_whole_bound(bound: Any, line: str) -> None:
    if np.asarray(bound).dtype.kind == "f":
        refuse(line, "a differentiated float is the bound of a slice; use np.linspace, or pass it on its own")


def require_real_power(power: Any, line: str) -> None:
    if isinstance(power, complex):
        refuse(line, "a power of a negative number turned out complex; convert the base with complex()")


def require_truth(outcome: Any, line: str) -> None:
    if np.asarray(outcome).dtype.kind not in "biu":
        refuse(line, "a comparison of differentiated objects gives no truth value; call its method by name")


def entries_of(matrix: Any) -> tuple[Any, ...]:
    """Of a sparse matrix, in whatever order it stores them."""
    rows = matrix.tocsr(copy=True)
    rows.sum_duplicates()
    return rows.indptr.astype(int), rows.indices.astype(int), rows.data


def is_unchanged(value: Any, before: Any) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.shape == before.shape and value.tobytes() == before.tobytes())
    if isinstance(value, dict):
        return list(value) == list(before) and is_unchanged(list(value.values()), list(before.values()))
    if isinstance(value, list | tuple):
        return len(value) == len(before) and all(map(is_unchanged, value, before))
    if hasattr(value, "tocsr") and type(value) is type(before):
        return value.shape == before.shape and is_unchanged(entries_of(value), entries_of(before))
    return value is before


def require_unchanged(value: Any, before: Any, line: str) -> None:
    if not is_unchanged(value, before):
        refuse(line, "code that cannot be read changed a differentiated value; give it a copy")


def outline(value: Any, keys_only: bool) -> Any:
    """A copy that is only compared, and that shares its items."""
    if keys_only and isinstance(value, dict):
        return list(value)
    return value.copy() if isinstance(value, np.ndarray | list | dict) else value


def require_same_outline(value: Any, before: Any, line: str) -> None:
    if not is_unchanged(value, before):
        refuse(line, "what this iterator reads is changed before it is used up; use a list, or loop by index")


def is_formula(value: Any) -> bool:
    """A SymPy expression, recognised without importing SymPy."""
    return getattr(type(value), "is_scalar", None) is True and hasattr(value, "free_symbols")


def is_scalar_of(value: Any, kind: str) -> bool:
    if kind.endswith(" | None"):
        return value is None or is_scalar_of(value, kind.removesuffix(" | None"))
    if kind in ("float", "complex") and is_formula(value):
        return True
    classes: dict[str, Any] = {"str": str, "int": numbers.Integral, "complex": numbers.Complex}
    return isinstance(value, classes.get(kind, numbers.Real)) or (
        kind != "str" and type(value).__name__ == "bool"
    )


def has_kind(value: Any, kind: str) -> bool:
    """`kind` is written as for --types."""
    if kind.endswith(" | None"):
        return value is None or has_kind(value, kind.removesuffix(" | None"))
    form, _, inside = kind.removesuffix("]").partition("[")
    if form in ("list", "tuple"):
        is_form = type(value) is list if form == "list" else isinstance(value, tuple)
        return is_form and (not inside or all(has_kind(item, inside) for item in value))
    if inside or form == "ndarray":
        letters = {"int": "iub", "bool": "b", "float": "fiub"}.get(form, "cfiub")
        is_plain = type(value).__name__ == "ndarray"  # A module for scalars should not need NumPy.
        return is_plain and value.dtype.kind in letters and inside.count(":") in (0, value.ndim)
    return is_scalar_of(value, kind)


def wrong_kind(value: Any, kind: str, name: str) -> TypeError:
    found = (
        f"an array of shape {value.shape}" if hasattr(value, "__array_function__") else type(value).__name__
    )
    return TypeError(f"this derivative was generated for '{name}: {kind}', but got {found}; regenerate it")


def require_scalar_kind(value: Any, kind: str, name: str) -> None:
    if not (type(value) is float and kind == "float") and not is_scalar_of(value, kind):
        raise wrong_kind(value, kind, name)


def require_kind(value: Any, kind: str, name: str) -> None:
    if not has_kind(value, kind):
        raise wrong_kind(value, kind, name)


def function_title(function: Any) -> str:
    if not hasattr(function, "__code__"):
        return f"def {getattr(function, '__name__', '')}"
    if function.__name__ == "<lambda>":
        return f"def <lambda> of line {function.__code__.co_firstlineno}"
    return f"def {function.__qualname__}"


def part_at(value: Any, key: Any) -> Any:
    """The key None stands for any item, and finds the first. Gives `...` if there is no such part."""
    if isinstance(value, dict):
        return next(iter(value.values()), ...) if key is None else value.get(key, ...)
    if isinstance(key, str):
        return getattr(value, key, ...)
    position = key or 0
    is_there = isinstance(value, list | tuple) and -len(value) <= position < len(value)
    return value[position] if is_there else ...


def require_same(found: Any, expected: Any, name: str) -> None:
    """Of a global. `expected` is a function or its title, a kind, or pairs of a key and any of these."""
    if type(expected) is tuple:
        for key, inner in expected:
            part = part_at(found, key)
            if not (type(part) is float and inner == "float") and part is not ...:
                is_attribute = isinstance(key, str) and not isinstance(found, dict)
                require_same(part, inner, f"{name}.{key}" if is_attribute else f"{name}[{key or 0!r}]")
    elif isinstance(expected, str) and not expected.startswith("def "):
        require_kind(found, expected, name)
    elif found is not expected and function_title(found) != expected:
        raise TypeError(f"'{name}' was another function when this derivative was generated; regenerate it")
