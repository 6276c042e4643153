"""Converts expressions to Python syntax trees."""

import ast
import copy
from collections.abc import Callable

from codelist.emit.strings import with_portable_strings
from codelist.ir.expressions import FREE_NAME, NONE, Attr, Call, Const, Expr, Op, Ref, Var, Verbatim
from codelist.ir.opcodes import BINARY, COMPARISON, UNARY


class Syntax:
    """Spells expressions as Python, given the names of variables and of globals."""

    def __init__(self, name_of: Callable[[Var], str], path_of: Callable[[Ref], list[str]]) -> None:
        self.name_of, self.path_of = name_of, path_of

    def text(self, expr: Expr) -> str:
        return ast.unparse(self.tree(expr))

    def bare(self, expr: Expr) -> str:
        """Returns the text without the brackets of a tuple, for where a statement needs none."""
        is_tuple = isinstance(expr, Op) and expr.name == "tuple" and len(expr.args) > 1
        return self.text(expr)[1:-1] if is_tuple else self.text(expr)

    def tree(self, expr: Expr) -> ast.expr:
        match expr:
            case Var():
                return ast.Name(self.name_of(expr))
            case Const():
                return self._constant(expr.value)
            case Ref():
                first, *rest = self.path_of(expr)
                node: ast.expr = ast.Name(first)
                for name in rest:
                    node = ast.Attribute(node, name)
                return node
            case Attr():
                return ast.Attribute(self.tree(expr.base), expr.name)
            case Call():
                keywords = [ast.keyword(name, self.tree(value)) for name, value in expr.keywords]
                return ast.Call(self.tree(expr.function), list(map(self.tree, expr.args)), keywords)
            case Op():
                return self._operator(expr)
        assert isinstance(expr, Verbatim)
        return self._verbatim(expr)

    def _constant(self, value: object) -> ast.expr:
        if isinstance(value, tuple):
            return ast.Tuple([self._constant(item) for item in value])
        # The standard printer writes a negative constant without the brackets that `**` needs.
        if isinstance(value, int | float) and repr(value).startswith("-"):
            return ast.UnaryOp(ast.USub(), ast.Constant(-value))
        if isinstance(value, complex) and value.real == 0 and value.imag < 0:
            return ast.UnaryOp(ast.USub(), ast.Constant(complex(0, -value.imag)))
        return with_portable_strings(ast.Constant(value))  # type: ignore[arg-type]

    def _operator(self, expr: Op) -> ast.expr:
        name = expr.name
        if name == "getitem":
            base, index = expr.args
            if isinstance(base, Const) and isinstance(base.value, int | float):  # Python would warn of it.
                base = Call(Ref("numpy", "asarray"), (base,))
            return ast.Subscript(self.tree(base), self._index(index))
        args = list(map(self.tree, expr.args))
        if name in BINARY:
            return ast.BinOp(args[0], BINARY[name](), args[1])
        if name in COMPARISON:
            return ast.Compare(args[0], [COMPARISON[name]()], args[1:])
        if name in UNARY:
            return ast.UnaryOp(UNARY[name](), args[0])
        match name:
            case "tuple":
                return ast.Tuple(args)
            case "list":
                return ast.List(args)
            case "dict":
                return ast.Dict(list(args[::2]), args[1::2])
            case "if":
                return ast.IfExp(*args)
            case "and" | "or":
                return _boolean(ast.And if name == "and" else ast.Or, *args)
            case "star":
                return ast.Starred(args[0])
        return ast.Call(self.tree(Ref("builtins", name)), args, [])

    def _index(self, index: Expr) -> ast.expr:
        if isinstance(index, Op) and index.name == "slice":
            return ast.Slice(*(None if bound == NONE else self.tree(bound) for bound in index.args))
        if isinstance(index, Op) and index.name == "tuple":
            return ast.Tuple(list(map(self._index, index.args)))
        return self.tree(index)

    def _verbatim(self, expr: Verbatim) -> ast.expr:
        operands = {
            f"{FREE_NAME}{position}": self.tree(operand) for position, operand in enumerate(expr.args)
        }
        mentioned = {
            node.id for tree in operands.values() for node in ast.walk(tree) if isinstance(node, ast.Name)
        }
        return with_portable_strings(_Filled(operands, mentioned).visit(copy.deepcopy(expr.tree)))


def _boolean(operator: type[ast.And | ast.Or], left: ast.expr, right: ast.expr) -> ast.expr:
    continues = isinstance(right, ast.BoolOp) and isinstance(right.op, operator)
    return ast.BoolOp(
        operator(), [left, *right.values] if continues and isinstance(right, ast.BoolOp) else [left, right]
    )


class _Filled(ast.NodeTransformer):
    """Puts operands into carried syntax, renaming any of its own variables that would capture one."""

    def __init__(self, operands: dict[str, ast.expr], mentioned: set[str]) -> None:
        self.operands, self.mentioned = operands, mentioned

    def _own(self, name: str) -> str:
        return f"{name}_inner" if name in self.mentioned else name

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self.operands.get(node.id) or ast.Name(self._own(node.id))

    def visit_arg(self, node: ast.arg) -> ast.arg:
        return ast.arg(self._own(node.arg))
