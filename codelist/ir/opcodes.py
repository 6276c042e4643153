"""Declares every opcode that an `Op` may have, with its properties and its effect.

A pass asks this table what an operation is like, through the sets at the end, and keeps no list of its own.
Python's operators go by the names of their special methods.
"""

import ast
from dataclasses import dataclass
from enum import Enum, Flag, auto
from typing import TypeVar

_Node = TypeVar("_Node", bound=ast.AST)


class Trait(Flag):
    """Names a property of an operation that passes rely on."""

    NONE = 0
    ARITHMETIC = auto()  # It works on each element, and gives a float if an operand is one.
    RATIONAL = auto()  # It is one of the four operations of arithmetic, or a change of sign.
    NEVER_RAISES = auto()  # On real numbers.
    ROUNDS = auto()  # On floats, its result may be inexact.
    ORDERS = auto()  # It says which of two numbers is the larger.
    EQUATES = auto()  # It says whether two values are equal.
    IDENTIFIES = auto()  # It says whether two values are one object.
    MOVES = auto()  # It puts values into a container, or takes one out, without looking at them.
    BITWISE = auto()
    CONDITIONAL = auto()  # Only its first operand is certain to be evaluated.
    MARK = auto()  # It stands in rules and code lists, and differentiation replaces it.
    DERIVED = auto()  # Differentiation makes it, and it is spelled as Python only by the last pass.


class Effect(Enum):
    """Says what an operation does to a tape or a shadow."""

    NONE = auto()  # Beyond raising, or what a special method of the user's may do.
    READS_TAPE = auto()  # Its value changes whenever its first operand, a tape, does.
    CHANGES_TAPE = auto()  # Its first operand.
    ADDS_TO_SHADOW = auto()  # Its first operand, in place.


@dataclass(frozen=True)
class Opcode:
    """Describes one operation."""

    arity: int | None  # None if it takes any number of operands.
    syntax: type[ast.AST] | None = None  # Of an operator.
    traits: Trait = Trait.NONE
    effect: Effect = Effect.NONE


_RING = Trait.ARITHMETIC | Trait.RATIONAL | Trait.NEVER_RAISES

OPCODES: dict[str, Opcode] = {
    "add": Opcode(2, ast.Add, _RING | Trait.ROUNDS),
    "sub": Opcode(2, ast.Sub, _RING | Trait.ROUNDS),
    "mul": Opcode(2, ast.Mult, _RING | Trait.ROUNDS),
    "truediv": Opcode(2, ast.Div, Trait.ARITHMETIC | Trait.RATIONAL | Trait.ROUNDS),
    "floordiv": Opcode(2, ast.FloorDiv),
    "mod": Opcode(2, ast.Mod, Trait.ROUNDS),
    "pow": Opcode(2, ast.Pow, Trait.ARITHMETIC | Trait.ROUNDS),
    "matmul": Opcode(2, ast.MatMult, Trait.ROUNDS),
    "lshift": Opcode(2, ast.LShift, Trait.BITWISE),
    "rshift": Opcode(2, ast.RShift, Trait.BITWISE),
    "bitand": Opcode(2, ast.BitAnd, Trait.BITWISE),
    "bitor": Opcode(2, ast.BitOr, Trait.BITWISE),
    "xor": Opcode(2, ast.BitXor, Trait.BITWISE),
    "neg": Opcode(1, ast.USub, _RING),
    "pos": Opcode(1, ast.UAdd),
    "invert": Opcode(1, ast.Invert, Trait.BITWISE),
    "not": Opcode(1, ast.Not),
    "lt": Opcode(2, ast.Lt, Trait.ORDERS),
    "le": Opcode(2, ast.LtE, Trait.ORDERS),
    "gt": Opcode(2, ast.Gt, Trait.ORDERS),
    "ge": Opcode(2, ast.GtE, Trait.ORDERS),
    "eq": Opcode(2, ast.Eq, Trait.EQUATES),
    "ne": Opcode(2, ast.NotEq, Trait.EQUATES),
    "is": Opcode(2, ast.Is, Trait.IDENTIFIES),
    "is_not": Opcode(2, ast.IsNot, Trait.IDENTIFIES),
    "in": Opcode(2, ast.In),
    "not_in": Opcode(2, ast.NotIn),
    # Other syntax.
    "and": Opcode(2, traits=Trait.CONDITIONAL),
    "or": Opcode(2, traits=Trait.CONDITIONAL),
    "if": Opcode(3, traits=Trait.CONDITIONAL),  # The test comes first.
    "getitem": Opcode(2, traits=Trait.MOVES),
    "slice": Opcode(3),
    "tuple": Opcode(None, traits=Trait.MOVES),
    "list": Opcode(None, traits=Trait.MOVES),
    "dict": Opcode(None, traits=Trait.MOVES),  # Keys and values alternate.
    "star": Opcode(1),  # `*items`, in a call or a display.
    # Marks.
    "constant": Opcode(1, traits=Trait.MARK),  # Its operand, without a derivative.
    "shape": Opcode(1, traits=Trait.MARK),
    "dtype_of": Opcode(1, traits=Trait.MARK),
    "early": Opcode(1, traits=Trait.MARK),  # Its operand, evaluated in the forward sweep.
    # Derivatives.
    "float": Opcode(1, traits=Trait.DERIVED),  # Its operand, which may be an int.
    # (seed, product): the product, or zero for a zero seed, even if the other factor is infinite.
    "unless_zero": Opcode(2, traits=Trait.DERIVED | Trait.CONDITIONAL),
    "accumulate": Opcode(2, traits=Trait.DERIVED, effect=Effect.ADDS_TO_SHADOW),  # (shadow, term)
    # (shadow, index, term, line): an element that the index repeats gets each of its terms.
    "accumulate_at": Opcode(4, traits=Trait.DERIVED, effect=Effect.ADDS_TO_SHADOW),
    # A tape is a stack of records, one for each iteration of a loop.
    "new_tape": Opcode(0, traits=Trait.DERIVED),
    "push": Opcode(2, traits=Trait.DERIVED, effect=Effect.CHANGES_TAPE),  # (tape, record)
    "pop": Opcode(1, traits=Trait.DERIVED, effect=Effect.CHANGES_TAPE),
    "tape_length": Opcode(1, traits=Trait.DERIVED, effect=Effect.READS_TAPE),
    "has_records": Opcode(1, traits=Trait.DERIVED, effect=Effect.READS_TAPE),
    # A tape of numbers may be one block of memory instead. Its layout is a record of zeros.
    "new_block": Opcode(1, traits=Trait.DERIVED),  # (layout)
    "record": Opcode(4, traits=Trait.DERIVED, effect=Effect.CHANGES_TAPE),  # (block, row, layout, record)
    "recall": Opcode(3, traits=Trait.DERIVED, effect=Effect.READS_TAPE),  # (block, row, layout)
}


def _having(traits: Trait) -> frozenset[str]:
    """Returns the opcodes that have any of the traits."""
    return frozenset(name for name, opcode in OPCODES.items() if opcode.traits & traits)


def _written_as(base: type[_Node]) -> dict[str, type[_Node]]:
    syntax = {name: opcode.syntax for name, opcode in OPCODES.items()}
    return {name: node for name, node in syntax.items() if node and issubclass(node, base)}


BINARY = _written_as(ast.operator)
UNARY = _written_as(ast.unaryop)
COMPARISON = _written_as(ast.cmpop)
NAME_OF: dict[type[ast.AST], str] = {node: name for name, node in _written_as(ast.AST).items()}

ARITHMETIC = _having(Trait.ARITHMETIC)
RATIONAL = _having(Trait.RATIONAL)
FOUR_OPERATIONS = RATIONAL.intersection(BINARY)
NEVER_RAISING = _having(Trait.NEVER_RAISES)
RAISING_ARITHMETIC = ARITHMETIC - NEVER_RAISING  # Where Python raises, NumPy warns.
ROUNDING = _having(Trait.ROUNDS)
ORDERING = _having(Trait.ORDERS)
NUMERIC_COMPARISONS = _having(Trait.ORDERS | Trait.EQUATES)
ELEMENTWISE = ARITHMETIC | NUMERIC_COMPARISONS
IDENTITY_TESTS = _having(Trait.IDENTIFIES)
MOVES = _having(Trait.MOVES)
BITWISE = _having(Trait.BITWISE)
CONDITIONAL = _having(Trait.CONDITIONAL)
MARKS = _having(Trait.MARK)
DERIVED = _having(Trait.DERIVED)

# The operator of an update in a derivative that is read again. It becomes `accumulate_at`, or `accumulate`
# for the index `...`.
ADD_AT = "add_at"
