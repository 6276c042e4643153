"""Prints the expressions of one nest. Each part is computed once, in the outermost loop that can hold it."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from codelist.backends.c.addresses import at_start_of, offset_of, stride_along
from codelist.backends.c.identifiers import C_TYPES, Names
from codelist.backends.c.support import VECTOR_FUNCTIONS
from codelist.backends.loops.nodes import FIRST, Buffer, Node, parts_of, terms_of, whole

_INFIX = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "lt": "<", "le": "<=", "eq": "=="}
_INFIX |= {"and": "&", "or": "|"}
_SCALAR_NAMES = {"absolute": "fabs", "power": "pow"}
_VECTOR_NAMES = {"absolute": "abs", "power": "pow"}
_OWN_SCALARS = ("maximum", "minimum", "sign", "remainder", "floor_divide", "single")
_WHOLE_NAMES = {"minimum": "min", "maximum": "max"}
_LONGEST_TEXT = 60


class Expressions:
    """Spells the nodes of one nest in C, and collects the lines that give some of them names.

    `order` has the nest's axes from the outside in. The last one runs across the lanes of a vector.

    `lines[k]` are the statements that stand inside k loops, ahead of the next loop.
    """

    def __init__(self, names: Names, roots: Iterable[Node] = (), order: Sequence[Node] = ()) -> None:
        self.names, self.order = names, order
        self.lines: list[list[str]] = [[] for _ in range(len(order) + 1)]
        self.overwritten: frozenset[Buffer] = frozenset()  # Loads from these must come before the stores.
        self.by_address: frozenset[Buffer] = frozenset()  # Variables that are reached through a pointer.
        self.has_guards = False  # Then no array is read ahead of the innermost loop.
        self.may_name = True
        roots = list(roots)
        self._uses = Counter([*roots, *(operand for part in parts_of(roots) for operand in part.args)])
        self._texts: dict[Node, str] = {}
        self._named: set[Node] = set()

    def is_vector(self, node: Node) -> bool:
        return bool(self.order) and self.order[-1] in node.counters

    def level(self, node: Node) -> int:
        if self.has_guards and any(buffer.shape for buffer in node.buffers):
            return len(self.order)
        return max((k + 1 for k, axis in enumerate(self.order) if axis in node.counters), default=0)

    def text(self, node: Node, level: int | None = None) -> str:
        """Spell a node for use at this level, which by default is the innermost."""
        if node not in self._texts:
            self._texts[node] = self._spelled(node)
        is_atom = not node.args and node.data not in self.overwritten
        if self.may_name and not is_atom and node not in self._named:
            is_early = node.op == "load" and node.data in self.overwritten
            is_invariant = self.level(node) < (len(self.order) if level is None else level)
            if is_early or is_invariant or self._uses[node] > 1 or len(self._texts[node]) > _LONGEST_TEXT:
                self.name(node)
        return self._texts[node]

    def name(self, node: Node) -> str:
        """Keep a node in a variable of its own."""
        if node not in self._named:
            text, name = self._texts.get(node) or self._spelled(node), self.names.fresh("")
            c_type = (
                ("vec" if node.kind == "real" else "ivec") if self.is_vector(node) else C_TYPES[node.kind]
            )
            self.lines[self.level(node)].append(f"{c_type} {name} = {bare(text)};")
            self._texts[node] = name
            self._named.add(node)
        return self._texts[node]

    def vector(self, node: Node) -> str:
        """Spell a node as a vector, even if it is the same in every lane."""
        text = self.text(node)
        if self.is_vector(node):
            return text
        return {"real": "splat({})", "whole": "isplat({})", "truth": "isplat(-(int64_t)({}))"}[
            node.kind
        ].format(bare(text))

    def element(self, buffer: Buffer, offset: Node, level: int | None = None) -> str:
        """Spell one element, as a scalar that can also be assigned to."""
        name = self.names.of(buffer)
        return (
            f"{name}[{bare(self.text(offset, level))}]" if buffer.shape or buffer in self.by_address else name
        )

    def access(self, buffer: Buffer, offset: Node) -> tuple[str, str]:
        """Say how the lanes reach memory: "", "_strided" or "_scattered", with the arguments for that."""
        name, axis = self.names.of(buffer), self.order[-1]
        stride = stride_along(offset, axis)
        if stride is None:
            return "_scattered", f"{name}, {bare(self.vector(offset))}"
        start = at_start_of(offset, axis)
        pointer = name if start is FIRST else f"{name} + {self.text(start)}"
        if stride is whole(1):
            return "", f"{pointer} + {axis.data}"
        return "_strided", f"{pointer} + {axis.data} * {self.text(stride)}, {bare(self.text(stride))}"

    def _spelled(self, node: Node) -> str:
        match node.op:
            case "const":
                return _literal(node)
            case "counter" | "symbol":
                return f"iota({node.data})" if self.is_vector(node) else self.names.of(node)
            case "load":
                return self._load(node)
            case "sum":
                return self._sum(node)
        return self._vector_operation(node) if self.is_vector(node) else self._scalar_operation(node)

    def _load(self, node: Node) -> str:
        offset = offset_of(node.data, node.args)
        if not self.is_vector(node):
            return self.element(node.data, offset, self.level(node))
        manner, arguments = self.access(node.data, offset)
        function = "gather" if manner == "_scattered" else f"load{manner}"
        text = f"{'vec' if node.kind == 'real' else 'ivec'}_{function}({arguments}, live)"
        return f"({text} != 0)" if node.kind == "truth" else text

    def _sum(self, node: Node) -> str:
        terms, offset = terms_of(node)
        parts = [(weight, self.text(atom, self.level(node))) for atom, weight in terms.items()]
        parts.sort(key=lambda part: part[0] < 0)
        text = ""
        for weight, operand in parts:
            factor = "" if abs(weight) == 1 else f"{_integer(abs(weight))} * "
            text += f" {'-' if weight < 0 else '+'} {factor}{operand}"
        text += f" {'-' if offset < 0 else '+'} {_integer(abs(offset))}" if offset else ""
        return f"({text.removeprefix(' + ').strip()})"

    def _scalar_operation(self, node: Node) -> str:
        op, level = node.op, self.level(node)
        if op in ("python_max", "python_min") or (op == "scale" and self.may_name):
            self._uses.update(node.args if op != "scale" else node.args[:1])  # They are spelled twice.
        x, y, z = (*(self.text(each, level) for each in node.args), "", "")[:3]
        match op:
            case _ if op in _INFIX:
                return f"({x} {_INFIX[op]} {y})"
            case "negative" | "not":
                return f"({'-' if op == 'negative' else '!'}{x})"
            case "select":
                return f"({x} ? {y} : {z})"
            case "python_max" | "python_min":
                return f"({y} {'>' if op == 'python_max' else '<'} {x} ? {y} : {x})"
            case "convert":
                return f"(({C_TYPES[node.kind]}){x})"
        if node.kind == "whole":
            function = f"whole_{_WHOLE_NAMES.get(op, op)}"
        else:
            function = f"real_{op}" if op in _OWN_SCALARS else _SCALAR_NAMES.get(op, op)
        return f"{function}({', '.join(bare(each) for each in (x, y) if each)})"

    def _vector_operation(self, node: Node) -> str:
        op, prefix = node.op, "vec" if node.kind == "real" else "ivec"
        if op in ("python_max", "python_min", "scale"):
            self._uses.update(node.args if op != "scale" else node.args[:1])
        if op in _INFIX and op not in ("and", "or"):
            return f"({self.text(node.args[0])} {_INFIX[op]} {self.text(node.args[1])})"
        if op == "select" and not self.is_vector(node.args[0]):
            return f"({self.text(node.args[0])} ? {self.vector(node.args[1])} : {self.vector(node.args[2])})"
        operands = [self.vector(each) for each in node.args]
        x, y, listed = operands[0], operands[-1], ", ".join(map(bare, operands))
        match op:
            case "and" | "or":
                return f"({x} {_INFIX[op]} {y})"
            case "negative" | "not":
                return f"({'-' if op == 'negative' else '~'}{x})"
            case "python_max" | "python_min":
                return f"vec_select({y} {'>' if op == 'python_max' else '<'} {x}, {bare(y)}, {bare(x)})"
            case "convert":
                return f"{'vec_from_whole' if node.kind == 'real' else 'ivec_from_real'}({listed})"
        name = (_VECTOR_NAMES if node.kind == "real" else _WHOLE_NAMES).get(op, op)
        if node.kind != "real" or name in VECTOR_FUNCTIONS:
            return f"{prefix}_{name}({listed})"
        return f"VEC_EACH{'2' * (len(operands) - 1)}({op}, {listed})"


def bare(text: str) -> str:
    """Drop the brackets round a whole expression."""
    if not text.startswith("("):
        return text
    depth = 0
    for character in text[:-1]:
        depth += (character == "(") - (character == ")")
        if not depth:
            return text
    return text[1:-1]


def _integer(number: int) -> str:
    return str(number) if number < 2**31 else "INT64_MIN" if number == 2**63 else f"INT64_C({number})"


def _literal(node: Node) -> str:
    number = node.data
    if node.kind != "real":
        text = _integer(abs(int(number)))
    elif math.isfinite(number):
        text = repr(abs(number))
    else:
        text = "(double)NAN" if math.isnan(number) else "HUGE_VAL"
    return f"(-{text})" if math.copysign(1, number) < 0 else text


def plain_text(names: Names, node: Node) -> str:
    """Spell a scalar in one piece, for the head of a statement."""
    expressions = Expressions(names)
    expressions.may_name = False
    return expressions.text(node)
