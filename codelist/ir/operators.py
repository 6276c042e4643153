"""Python's operators, under the names of their special methods."""

import ast

BINARY: dict[str, type[ast.operator]] = {
    "add": ast.Add,
    "sub": ast.Sub,
    "mul": ast.Mult,
    "truediv": ast.Div,
    "floordiv": ast.FloorDiv,
    "mod": ast.Mod,
    "pow": ast.Pow,
    "matmul": ast.MatMult,
    "lshift": ast.LShift,
    "rshift": ast.RShift,
    "bitand": ast.BitAnd,
    "bitor": ast.BitOr,
    "xor": ast.BitXor,
}
UNARY: dict[str, type[ast.unaryop]] = {"neg": ast.USub, "pos": ast.UAdd, "invert": ast.Invert, "not": ast.Not}
COMPARISON: dict[str, type[ast.cmpop]] = {
    "lt": ast.Lt,
    "le": ast.LtE,
    "gt": ast.Gt,
    "ge": ast.GtE,
    "eq": ast.Eq,
    "ne": ast.NotEq,
    "is": ast.Is,
    "is_not": ast.IsNot,
    "in": ast.In,
    "not_in": ast.NotIn,
}
BITWISE = frozenset({"lshift", "rshift", "bitand", "bitor", "xor", "invert"})
NAME_OF: dict[type[ast.AST], str] = {
    node: name for table in (BINARY, UNARY, COMPARISON) for name, node in table.items()
}

ADD_AT = "add_at"  # An update that stands for the helper of that name, or `accumulate` for the index `...`.
