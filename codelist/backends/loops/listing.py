"""Prints the loop form as text, for `codelist show` and for the tests of its passes."""

from collections import Counter

from codelist.backends.loops.nodes import ALL_AXES, Buffer, Node, parts_of, terms_of
from codelist.backends.loops.statements import Block, Branch, Loop, Nest, Routine, Stmt

_INFIX = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "lt": "<", "le": "<=", "eq": "=="}
_INFIX |= {"and": "and", "or": "or", "floor_divide": "//", "remainder": "%"}
_ASSIGNMENTS = {"set": "=", "add": "+=", "maximum": "max=", "minimum": "min="}


def listing(body: Block) -> str:
    printer = _Printer()
    printer.block(body, 0)
    return "".join(printer.lines)


class _Printer:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names: dict[Buffer | Node, str] = {}
        self._counts: Counter[str] = Counter()
        self._shared: dict[Node, str] = {}

    def _write(self, depth: int, text: str) -> None:
        self.lines.append(f"{'    ' * depth}{text}\n")

    def _name(self, thing: Buffer | Node, wanted: str) -> str:
        if thing not in self._names:
            self._counts[wanted] += 1
            count = self._counts[wanted]
            self._names[thing] = f"t{count}" if not wanted else wanted if count == 1 else f"{wanted}'{count}"
        return self._names[thing]

    def _place(self, buffer: Buffer, indices: tuple[Node, ...] = ()) -> str:
        name = self._name(buffer, buffer.name)
        return f"{name}[{', '.join(map(self._text, indices))}]" if indices else name

    def _operand(self, node: Node) -> str:
        needs_brackets = node not in self._shared and (node.op in _INFIX or node.op == "sum")
        return f"({self._text(node)})" if needs_brackets else self._text(node)

    def _text(self, node: Node) -> str:
        if node in self._shared:
            return self._shared[node]
        match node.op:
            case "const":
                return repr(node.data)
            case "counter" | "symbol":
                if node in ALL_AXES:
                    return str(node.data)
                is_like_axis = any(axis.data == node.data for axis in ALL_AXES)
                return self._name(node, f"{node.data}'" if is_like_axis else node.data)
            case "load":
                return self._place(node.data, node.args)
            case "sum":
                terms, offset = terms_of(node)
                parts = [f"{weight} * {self._operand(atom)}" for atom, weight in terms.items()]
                text = " + ".join([*parts, *[str(offset)] * bool(offset)]).replace("+ -", "- ")
                return f" {text}".replace(" 1 * ", " ").strip()
        if node.op in _INFIX:
            return f" {_INFIX[node.op]} ".join(map(self._operand, node.args))
        return f"{node.op}({', '.join(map(self._text, node.args))})"

    def block(self, block: Block, depth: int) -> None:
        for stmt in block:
            self._statement(stmt, depth)

    def _statement(self, stmt: Stmt, depth: int) -> None:
        if isinstance(stmt, Nest):
            return self._nest(stmt, depth) if stmt.roots else None
        if isinstance(stmt, Routine):
            inputs, outputs = (", ".join(map(self._place, each)) for each in (stmt.inputs, stmt.outputs))
            return self._write(
                depth, f"{outputs}{' = ' * bool(outputs)}{type(stmt).__name__.lower()}({inputs})"
            )
        if isinstance(stmt, Loop):
            condition = "" if stmt.proceeds.op == "const" else f" while {self._text(stmt.proceeds)}"
            direction = "repeat backwards" if stmt.is_reverse else "repeat"
            self._write(
                depth, f"{direction} {self._text(stmt.counter)} < {self._text(stmt.count)}{condition}:"
            )
            return self.block(stmt.body, depth + 1)
        assert isinstance(stmt, Branch)
        self._write(depth, f"if {self._text(stmt.test)}:")
        self.block(stmt.body, depth + 1)
        if stmt.orelse:
            self._write(depth, "else:")
            self.block(stmt.orelse, depth + 1)

    def _nest(self, nest: Nest, depth: int) -> None:
        box = ", ".join(
            f"{axis.data} < {self._text(extent)}" for axis, extent in zip(nest.axes, nest.extents)
        )
        self._write(depth, f"{'product' if nest.is_product else 'for'} {box}:" if box else "at once:")
        roots = nest.roots[len(nest.extents) :]
        parts = parts_of(roots)
        uses = Counter([*roots, *(operand for part in parts for operand in part.args)])
        for part in parts:
            if uses[part] > 1 and part.args and part.kind != "whole" and part.op != "load":
                text = self._text(part)
                self._shared[part] = f"%{len(self._shared) + 1}"
                self._write(depth + 1, f"{self._shared[part]} = {text}")
        for word, tests in (("guard", nest.guards), ("check", nest.checks)):
            for test in tests:
                self._write(depth + 1, f"{word} {self._text(test)}")
        for store in nest.stores:
            place = self._place(store.buffer, store.indices)
            self._write(depth + 1, f"{place} {_ASSIGNMENTS[store.mode]} {self._text(store.value)}")
        self._shared.clear()
