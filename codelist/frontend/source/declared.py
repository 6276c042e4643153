"""Reads the kinds that the user declares, by annotation or with `--types`. They are never evaluated."""

import ast
import sys
import typing
from dataclasses import dataclass, replace
from types import UnionType
from typing import Any

from codelist.errors import refusal
from codelist.frontend.source.importing import module_name_of
from codelist.ir.position import Problem

ANNOTATE = "__annotate__"  # From 3.14, Python compiles annotations into functions of this name.
_SCALARS = ("float", "int", "bool", "complex", "str")
_HELP = "write, for example, --types 'x: float[:], m: float[:, :], n: int, ys: list[float], tag: str | None'"


@dataclass(frozen=True)
class Declared:
    """Describes the kind that is declared for one parameter."""

    form: str = "any"  # One of _SCALARS, or "array", "list", "tuple", "object" or "any".
    item: "Declared | None" = None
    rank: int | None = None
    optional: bool = False
    cls: type | None = None  # For an object, a guess that is checked wherever it matters.

    def __str__(self) -> str:
        text = self.form
        if self.form == "array":
            text = f"{self.item}[{', '.join(':' * self.rank)}]" if self.rank else "ndarray"
        elif self.item:
            text = f"{self.form}[{self.item}]"
        return f"{text} | None" if self.optional else text

    @property
    def is_checked(self) -> bool:
        """Tells whether generated code checks an argument against it."""
        return self.form not in ("any", "object")


def parse_types(text: str) -> dict[str, Declared]:
    """Returns the kind of each parameter that a text such as `x: float[:], n: int` declares."""
    try:
        body = ast.parse(f"def f({text}): pass").body
    except (SyntaxError, ValueError, MemoryError):
        body = []
    match body:
        case [
            ast.FunctionDef(_, ast.arguments([], listed, None, [], [], None, []), [ast.Pass()], returns=None)
        ]:
            pass
        case _:
            raise refusal(Problem(f"cannot read the types {text!r}", _HELP))
    declared: dict[str, Declared] = {}
    for argument in listed:
        kind = _from_syntax(argument.annotation) if argument.annotation else None
        if kind is None:
            raise refusal(Problem(f"cannot read the type of '{argument.arg}' in {text!r}", _HELP))
        if (earlier := declared.setdefault(argument.arg, kind)) != kind:
            message = f"the type of '{argument.arg}' is given twice, as {earlier} and as {kind}"
            raise refusal(Problem(message, "give each parameter one type"))
    return declared


def _from_syntax(node: ast.expr) -> Declared | None:
    match node:
        case ast.Name(name) if name in _SCALARS:
            return Declared(name)
        case ast.Name("ndarray" | "array" | "NDArray") | ast.Attribute(attr="ndarray" | "NDArray"):
            return Declared("array")
        case ast.Name("list" | "tuple" as form):
            return Declared(form)
        case ast.Name("any" | "Any"):
            return Declared()
        case ast.Subscript(ast.Name("list" | "tuple" as form), item):
            is_open = (
                isinstance(item, ast.Tuple) and len(item.elts) == 2 and ast.unparse(item.elts[1]) == "..."
            )
            inner = _from_syntax(item.elts[0] if isinstance(item, ast.Tuple) and is_open else item)
            return Declared(form, inner if inner and inner.is_checked else None) if inner else None
        case ast.Subscript(ast.Name("float" | "int" | "bool" | "complex" as dtype), index):
            parts = index.elts if isinstance(index, ast.Tuple) else [index]
            if parts and all(ast.unparse(part) == ":" for part in parts):
                return Declared("array", Declared(dtype), len(parts))
        case ast.BinOp(left, ast.BitOr(), ast.Constant(None)):
            inner = _from_syntax(left)
            return inner and replace(inner, optional=True)
    return None


def own_annotations(function: Any) -> dict[str, Any]:
    """Returns a function's annotations. From Python 3.14 they may hold names that are not defined."""
    if sys.version_info >= (3, 14) and getattr(function, ANNOTATE, None):
        import annotationlib

        return annotationlib.get_annotations(function, format=annotationlib.Format.FORWARDREF)
    return getattr(function, "__annotations__", {})


def from_annotation(annotation: Any, namespace: dict[str, Any]) -> Declared:
    """Returns the kind that an annotation declares.

    Anything that does not pin down one kind counts as undeclared.
    """
    if isinstance(annotation, str):
        try:
            node = ast.parse(annotation, mode="eval").body
        except SyntaxError:
            return Declared()
        named = namespace.get(node.id) if isinstance(node, ast.Name) else None
        return from_annotation(named, {}) if isinstance(named, type) else _from_syntax(node) or Declared()
    origin, parts = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if type(origin).__name__ == "TypeAliasType" and str(origin.__module__).startswith("numpy."):
        return from_annotation(origin.__value__, namespace)  # Such as NDArray, in later versions of NumPy.
    if origin in (typing.Union, UnionType):
        others = [part for part in parts if part is not type(None)]
        return (
            replace(from_annotation(others[0], namespace), optional=True) if len(others) == 1 else Declared()
        )
    if not isinstance(origin, type) or origin is Any:
        return Declared()
    if origin is list:
        item = from_annotation(parts[0], namespace) if parts else Declared()
        return Declared("list", item if item.is_checked else None)
    if origin.__module__ == "builtins":
        return Declared(origin.__name__) if origin.__name__ in _SCALARS else Declared()
    if (origin.__module__, origin.__name__) == ("numpy", "ndarray"):
        return Declared("array")
    module = module_name_of(origin)
    is_importable = getattr(sys.modules.get(module), origin.__qualname__, None) is origin
    is_users = module.partition(".")[0] not in sys.stdlib_module_names | {"numpy"}
    return Declared("object", cls=origin) if is_importable and is_users else Declared()
