"""Prints kernels as one C file, which holds all the support that they use."""

from collections.abc import Mapping
from importlib import resources

from codelist.backends.c.expressions import bare, plain_text
from codelist.backends.c.names import C_TYPES, Names, identifier, indented, quotations
from codelist.backends.c.nests import nest_lines
from codelist.backends.c.parts import outlined, work_of
from codelist.backends.c.products import product_lines
from codelist.backends.c.support import definitions_for
from codelist.backends.loops.interface import Input, Kernel, Output
from codelist.backends.loops.lower.values import size_of
from codelist.backends.loops.nodes import TRUE, Buffer, Node, convert, own_cost, parts_of, real
from codelist.backends.loops.statements import (
    Block,
    Branch,
    Factorise,
    Loop,
    Nest,
    Pop,
    Push,
    Solve,
    Stmt,
    at_home_in,
    in_order,
    ports_of,
    walk,
)

_LONGEST_IN_LINE = 64  # Points. A nest of a known size up to this is not worth a function.


def c_source(kernels: Mapping[str, Kernel]) -> str:
    lines, entries = [], []
    for name, kernel in kernels.items():
        function = f"{identifier(name)}_kernel{len(entries) + 1}"
        lines += _KernelPrinter(kernel, function).lines()
        entries.append(f'{{"{name}", {function}, "{_signature(kernel)}"}},')
    table = [
        "static const kernel_entry KERNELS[] = {",
        *indented([*entries, "{0}"]),
        "};",
        "EXPORT_KERNELS(KERNELS)",
    ]
    code = "\n".join([*lines, *table, ""])
    support = definitions_for(code)
    runtime = (resources.files("codelist.templates") / "c" / "runtime.h").read_text(encoding="utf-8")
    switches = "#define USES_BLAS\n\n" if "blas." in support else ""
    return f"{switches}{runtime}\n{support}\n/* ---- The kernels ---- */\n\n{code}"


def _signature(kernel: Kernel) -> str:
    def described(each: Input | Output) -> tuple[object, ...]:
        port = each.port
        stored = "complex" if port.dtype.kind == "c" else "real" if each.buffer.kind == "real" else "whole"
        return port.form, port.dtype.name, port.rank, stored

    outputs = tuple((*described(each), each.place) for each in kernel.outputs)
    return repr((tuple(map(described, kernel.inputs)), outputs, kernel.structure))


class _KernelPrinter:
    def __init__(self, kernel: Kernel, function: str) -> None:
        self.kernel, self.function, self.names = kernel, function, Names()
        self.definitions: list[str] = []
        self.taped = frozenset(
            buffer for stmt in walk(kernel.body) if isinstance(stmt, Push) for buffer in stmt.buffers
        )
        self._numbers: dict[Buffer, int] = {}  # Of the scratch buffers in use.
        self._free: list[int] = []
        self._loops = 0

    def _text(self, node: Node) -> str:
        return bare(plain_text(self.names, node))

    def lines(self) -> list[str]:
        kernel = self.kernel
        body = ["int64_t patience = w->patience;", *(["slot *tape = tape_start(w);"] if self.taped else [])]
        body += [
            line for position, given in enumerate(kernel.inputs) for line in self._input(position, given)
        ]
        ports = ports_of(kernel.body)
        outputs = frozenset(buffer for buffer in ports if buffer.role == "output")
        body += self._block(kernel.body, ports | self.taped, 0, outputs)
        screens = [
            line for each in kernel.outputs if each.is_derivative for line in self._screen(each.buffer)
        ]
        body += screens if kernel.refuses_nan or not screens else ["#ifndef CAREFUL", *screens, "#endif"]
        body += [
            line for position, each in enumerate(kernel.outputs) for line in self._output(position, each)
        ]
        head = f"static int {self.function}(workspace *w, const operand *in, operand *out) {{"
        return [*self.definitions, head, *indented([*body, "return DONE;"]), "}", ""]

    def _input(self, position: int, given: Input) -> list[str]:
        buffer, source = given.buffer, f"in[{position}]"
        c_type = C_TYPES[buffer.kind]
        if not buffer.shape:
            name = self.names.of(given.symbols[0] if given.symbols else buffer)
            return [f"const {c_type} {name} = *({c_type} *){source}.data;"]
        lengths = [
            f"const int64_t {self.names.of(own)} = {source}.shape[{k}];"
            for k, own in enumerate(given.symbols)
        ]
        return [f"const {c_type} *{self.names.of(buffer)} = {source}.data;", *lengths]

    def _screen(self, buffer: Buffer) -> list[str]:
        name = self.names.of(buffer)
        test = (
            f"has_nan({name}, {self._text(size_of(buffer.shape))})" if buffer.shape else f"{name} != {name}"
        )
        return [f"if ({test}) return FOUND_NAN;"]

    def _output(self, position: int, output: Output) -> list[str]:
        buffer, target = output.buffer, f"out[{position}]"
        if not buffer.shape:
            return [f"*({C_TYPES[buffer.kind]} *){target}.data = {self.names.of(buffer)};"]
        lengths = buffer.shape[: output.port.rank]
        shape = [f"{target}.shape[{axis}] = {self._text(length)};" for axis, length in enumerate(lengths)]
        return [f"{target}.data = {self.names.of(buffer)};", *shape]

    def _block(
        self, block: Block, outer: frozenset[Buffer], depth: int, also: frozenset[Buffer] = frozenset()
    ) -> list[str]:
        """Print a block. A buffer has its memory from its first mention to its last, and then others reuse it."""
        own = at_home_in(block, outer)
        pushed = [buffer for stmt in block if isinstance(stmt, Push) for buffer in stmt.buffers]
        undeclared = {*own, *also, *pushed}
        last_mention = {buffer: stmt for stmt in block for buffer in stmt.mentions & own}
        lines: list[str] = []
        for stmt in block:
            lines += [self._declaration(buffer) for buffer in in_order(undeclared & stmt.mentions)]
            undeclared -= stmt.mentions
            lines += self._statement(stmt, outer | own, depth)
            for buffer in in_order(stmt.mentions & own):
                if last_mention[buffer] is stmt and buffer in self._numbers:
                    self._free.append(self._numbers.pop(buffer))
        return lines

    def _declaration(self, buffer: Buffer) -> str:
        c_type, name = C_TYPES[buffer.kind], self.names.of(buffer)
        if not buffer.shape:
            return f"{c_type} {name} = 0;"
        items = real(1)
        for length in buffer.shape:
            items = items * convert(length, "real")
        if buffer in self.taped:
            return f"{c_type} *{name} = keep(w, {self._text(items)});"
        number = self._numbers[buffer] = self._free.pop() if self._free else len(self._numbers)
        return f"{c_type} *{name} = scratch(w, {number}, {self._text(items)});"

    def _statement(self, stmt: Stmt, outer: frozenset[Buffer], depth: int) -> list[str]:
        names = self.names
        match stmt:
            case Nest():
                return self._nest(stmt, depth)
            case Branch():
                body, orelse = (indented(self._block(arm, outer, depth)) for arm in stmt.blocks)
                otherwise = ["} else {", *orelse] if orelse else []
                return [*quotations(stmt.origins), f"if ({self._text(stmt.test)}) {{", *body, *otherwise, "}"]
            case Loop():
                return [*quotations(stmt.origins), *self._loop(stmt, outer, depth)]
            case Push():
                slots = [
                    f"tape[{k}].{_field(each)} = {names.of(each)};" for k, each in enumerate(stmt.buffers)
                ]
                return [f"tape = tape_room(w, tape, {len(slots)});", *slots, f"tape += {len(slots)};"]
            case Pop():
                declared = [
                    f"{C_TYPES[each.kind]} {'*' * bool(each.shape)}{names.of(each)}" for each in stmt.buffers
                ]
                slots = [
                    f"{head} = tape[{k}].{_field(each)};"
                    for k, (head, each) in enumerate(zip(declared, stmt.buffers))
                ]
                return [f"tape -= {len(slots)};", *slots]
        assert isinstance(stmt, Factorise | Solve)
        return [*quotations(stmt.origins), *self._linear_algebra(stmt)]

    def _loop(self, loop: Loop, outer: frozenset[Buffer], depth: int) -> list[str]:
        name, count = self.names.of(loop.counter), plain_text(self.names, loop.count)
        if loop.is_reverse:
            head = f"for (int64_t {name} = {count} - 1; {name} >= 0; {name}--) {{"
        else:
            proceeds = "" if loop.proceeds is TRUE else f" && {self._text(loop.proceeds)}"
            head = f"for (int64_t {name} = 0; {name} < {count}{proceeds}; {name}++) {{"
        scalar = [stmt for stmt in walk(loop.body) if isinstance(stmt, Nest) and not stmt.extents]
        work = 1 + sum(own_cost(part) for nest in scalar for part in parts_of(nest.roots)) // 4
        return [head, *indented([*self._block(loop.body, outer, depth + 1), f"SPEND({work});"]), "}"]

    def _nest(self, nest: Nest, depth: int) -> list[str]:
        if nest.is_product:
            calls, rest = product_lines(nest, self.names, set())
            return [*quotations(nest.origins), *calls, *(self._nest(rest, depth) if rest.stores else [])]
        size = size_of(nest.extents)
        is_short = size.op == "const" and size.data <= _LONGEST_IN_LINE
        if is_short or (len(nest.extents) == 1 and depth > 1):
            lines = [*quotations(nest.origins), *nest_lines(nest, self.names)]
            return [*lines, *([] if is_short else [f"SPEND({work_of(nest, self.names)});"])]
        self._loops += 1
        definition, call = outlined(nest, self.names, f"{self.function}_loop{self._loops}")
        self.definitions += definition
        return call

    def _linear_algebra(self, stmt: Factorise | Solve) -> list[str]:
        def matrix(buffer: Buffer) -> str:
            return f"(matrix){{{self.names.of(buffer)}, {self._text(buffer.shape[1])}, 1}}"

        system = stmt if isinstance(stmt, Factorise) else stmt.system
        size = plain_text(self.names, system.pivots.shape[0])
        factors = f"{self.names.of(system.factors)}, {self.names.of(system.pivots)}"
        if isinstance(stmt, Factorise):
            return [
                f"REQUIRE(factorise(w, {bare(size)}, {factors}, {matrix(stmt.matrix)}));",
                f"SPEND({size} * {size} * {size} / 8);",
            ]
        columns, sides = self._text(stmt.right.shape[1]), (matrix(stmt.solution), matrix(stmt.right))
        call = f"solve_factored(w, {bare(size)}, {columns}, {sides[0]}, {factors}, {sides[1]}, {int(stmt.is_transposed)});"
        return [call, f"SPEND({size} * {size} * ({columns}) / 4);"]


def _field(buffer: Buffer) -> str:
    return "array" if buffer.shape else "real" if buffer.kind == "real" else "whole"
