"""Turns the text of a rule into an expression, spelled for scalars or for arrays."""

import ast
import cmath
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from codelist.ir import helpers
from codelist.ir.expressions import (
    HELPERS,
    NONE,
    RESULT,
    SEED,
    WHERE,
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    op,
    subexpressions,
    substitute,
)
from codelist.ir.opcodes import NAME_OF
from codelist.rules.helper_index import helper_definitions
from codelist.rules.model import Elementwise, Linear

_PLACEHOLDERS = {"result": RESULT, "seed": SEED, "line": WHERE}
_MODULES = {
    "np": "numpy",
    "math": "math",
    "special": "scipy.special",
    "linalg": "scipy.linalg",
    "stats": "scipy.stats",
}

# Words that differ between scalars, which must not raise, and arrays: (scalar, array, complex).
_WORDS = {
    "where": ("b if a else c", "np.where(a, b, c)", None),
    "over": (
        "a / b if b else (a - b) * math.inf",
        "a / b",
        None,
    ),  # With `- b`, its own slope is infinite too.
    "ratio": ("a / b if b else 0.0", "np.where(b == 0, 0.0, np.divide(a, b))", None),
    "sign": ("1.0 if a > 0 else -1.0 if a < 0 else 0.0", "np.sign(a)", "np.conj(np.sign(a))"),
    "sech2": ("cosh(a) ** -2 if abs(a) < 700 else 0.0", "sech_squared(a)", "sech_squared(a)"),
    "hypot1": ("hypot(1.0, a)", "np.hypot(1.0, a)", "root_of_one_plus_square(a)"),
    # These two are evaluated in the forward sweep, so that the array itself need not be kept.
    "shape": ("()", None, None),
    "dtype_of": (None, None, None),
    # So is this one, for an adjoint that reads an object, which the tape would not copy.
    "early": (None, None, None),
}


@dataclass(frozen=True)
class Dialect:
    """Says what kind of operands a formula is spelled for."""

    library: str  # Where a bare `cos` is looked up: "math", "cmath" or "numpy".
    scalar: bool
    complex: bool = False
    is_for_display: bool = False  # A `ratio` is shown without its guard at zero.


ARRAYS = Dialect("numpy", scalar=False)


@cache
def formula(text: str, parameters: tuple[str, ...], dialect: Dialect = ARRAYS) -> Expr:
    """Parses the text of a formula into an expression, in which `Var(name)` stands for each parameter."""
    return _Parser(parameters, dialect).expression(ast.parse(text, mode="eval").body)


def has_imaginary_factor(rule: Elementwise | Linear) -> bool:
    """Tells whether a rule states a complex constant, so that even a real seed gives a complex term."""
    return any(isinstance(part, Const) and isinstance(part.value, complex) for part in _stated_parts(rule))


def follows_conversion(rule: Linear) -> bool:
    """Tells whether a rule's adjoints look at the result's dtype. If not, an integer `dtype` is refused."""
    return op("dtype_of", RESULT) in _stated_parts(rule)


def _stated_parts(rule: Elementwise | Linear) -> list[Expr]:
    """Returns every subexpression of a rule's partial derivatives or adjoints."""
    stated = rule.partials if isinstance(rule, Elementwise) else rule.adjoints
    parameters = (*rule.signature.parameters, "again")
    return [part for text in stated.values() for part in subexpressions(formula(text, parameters))]


class _Parser:
    def __init__(self, parameters: tuple[str, ...], dialect: Dialect) -> None:
        self.parameters, self.dialect = parameters, dialect

    def expression(self, node: ast.expr | None) -> Expr:
        convert = self.expression
        match node:
            case None:
                return NONE
            case ast.Constant():
                return Const(node.value)
            case ast.Name():
                return self._name(node.id)
            case ast.Attribute(ast.Name(name)) if name in _MODULES and name not in self.parameters:
                return Ref(_MODULES[name], node.attr)
            case ast.Attribute():
                return Attr(convert(node.value), node.attr)
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() | complex() as number)):
                return Const(-number)
            case ast.UnaryOp():
                return op(NAME_OF[type(node.op)], convert(node.operand))
            case ast.BinOp():
                return self._arithmetic(NAME_OF[type(node.op)], convert(node.left), convert(node.right))
            case ast.Compare(left, [operator], [right]):
                return op(NAME_OF[type(operator)], convert(left), convert(right))
            case ast.IfExp():
                return op("if", convert(node.test), convert(node.body), convert(node.orelse))
            case ast.Tuple() | ast.List():
                return Op("tuple" if isinstance(node, ast.Tuple) else "list", tuple(map(convert, node.elts)))
            case ast.Subscript():
                return op("getitem", convert(node.value), convert(node.slice))
            case ast.Slice():
                return op("slice", convert(node.lower), convert(node.upper), convert(node.step))
            case ast.Starred():
                return op("star", convert(node.value))
            case ast.Call(ast.Name(word)) if word in _WORDS and not node.keywords:
                return self._word(word, [convert(argument) for argument in node.args])
            case ast.Call():
                keywords = tuple((each.arg, convert(each.value)) for each in node.keywords)
                return Call(convert(node.func), tuple(map(convert, node.args)), keywords)
        raise ValueError(f"a rule cannot contain {ast.unparse(node)!r}")

    def _arithmetic(self, name: str, left: Expr, right: Expr) -> Expr:
        # NumPy accepts a Python zero without raising, so the derivative has to as well.
        if name == "truediv" and self.dialect.scalar and self.dialect.library == "numpy":
            if not isinstance(right, Const):
                return helpers.divide(left, right)
        return op(name, left, right)

    def _word(self, word: str, arguments: list[Expr]) -> Expr:
        """Expands a call of one of `_WORDS`. One without a spelling becomes a mark of the same name."""
        if word == "ratio" and self.dialect.is_for_display:
            word = "over"
        scalar, array, for_complex = _WORDS[word]
        text = scalar if self.dialect.scalar else array
        if self.dialect.complex and for_complex:
            text = for_complex
        if text is None:
            return Op(word, tuple(arguments))
        library = "math" if self.dialect.scalar and not self.dialect.complex else self.dialect.library
        body = formula(text, ("a", "b", "c"), Dialect(library, self.dialect.scalar))
        return substitute(body, dict(zip(map(Var, "abc"), arguments)))

    def _name(self, name: str) -> Expr:
        """Resolves a name as a parameter, a placeholder, a helper, a builtin or a library's function."""
        if name in self.parameters:
            return Var(name)
        if name in _PLACEHOLDERS:
            return _PLACEHOLDERS[name]
        if name in helper_definitions():
            return Ref(HELPERS, name)
        if name in ("abs", "len", "range", "tuple", "list", "float", "int"):
            return Ref("builtins", name)
        library = {"math": math, "cmath": cmath}.get(self.dialect.library, np)
        for module in (library, np):
            if hasattr(module, name):
                return Ref(module.__name__, name)
        raise ValueError(f"a rule mentions the unknown name {name!r}")
