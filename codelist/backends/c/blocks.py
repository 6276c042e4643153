"""Prints the statements of a kernel, under comments that quote the lines they came from."""

from codelist.backends.c.blas_calls import product_lines
from codelist.backends.c.identifiers import Names, indented, quotations
from codelist.backends.c.memory import Memory
from codelist.backends.c.nest_expressions import bare, plain_text
from codelist.backends.c.nests import nest_lines
from codelist.backends.c.parts import outlined, work_of
from codelist.backends.loops.dependence import is_fill
from codelist.backends.loops.lower.symbolic import size_of
from codelist.backends.loops.nodes import TRUE, ZERO, Buffer, Node, own_cost, parts_of
from codelist.backends.loops.statements import (
    Block,
    Branch,
    Compound,
    Factorise,
    Loop,
    Nest,
    Pop,
    Push,
    Solve,
    Stmt,
    at_home_in,
    in_order,
    nests_in,
    ports_of,
    walk,
)

_LONGEST_IN_LINE = 64  # Points. A nest of a known size up to this is not worth a function.


class BlockPrinter:
    """Prints the body of one kernel, and collects the functions that it calls."""

    def __init__(self, body: Block, names: Names, function: str) -> None:
        self.body, self.names, self.function = body, names, function
        taped = [buffer for stmt in walk(body) if isinstance(stmt, Push) for buffer in stmt.buffers]
        self.memory = Memory(names, frozenset(taped))
        self.definitions: list[str] = []  # Of the functions that run the larger nests.
        self._count = 0  # Of those functions.
        self._depth = 0  # Of loops.
        self._quoted: list[str] = []

    def lines(self) -> list[str]:
        ports = ports_of(self.body)
        outputs = frozenset(buffer for buffer in ports if buffer.role == "output")
        start = ["slot *tape = tape_start(w);"] if self.memory.taped else []
        return [*start, *self._block(self.body, ports | self.memory.taped, outputs)]

    def _text(self, node: Node) -> str:
        return bare(plain_text(self.names, node))

    def _quotations(self, stmt: Nest | Compound | Factorise | Solve) -> list[str]:
        """Quote a statement's source lines, apart from those that were quoted last."""
        lines = quotations(stmt.origins)
        new = [line for line in lines if line not in self._quoted]
        self._quoted = lines or self._quoted
        return new

    def _block(
        self, block: Block, outer: frozenset[Buffer], also: frozenset[Buffer] = frozenset()
    ) -> list[str]:
        """Print a block. Each of its own buffers has memory from its first mention to its last."""
        own = at_home_in(block, outer)
        pushed = [buffer for stmt in block if isinstance(stmt, Push) for buffer in stmt.buffers]
        undeclared = {*own, *also, *pushed}
        last_mention = {buffer: stmt for stmt in block for buffer in stmt.mentions & own}
        cleared: set[Buffer] = set()  # Zero fills wait for the next statement, which may make them needless.
        lines: list[str] = []
        for stmt in block:
            lines += [self.memory.declaration(buffer) for buffer in in_order(undeclared & stmt.mentions)]
            undeclared -= stmt.mentions
            if _is_clearing(stmt) and all(last_mention.get(buffer) is not stmt for buffer in stmt.writes):
                cleared |= stmt.writes
                continue
            own_lines = self._statement(stmt, outer | own, cleared)
            lines += [*map(self.memory.clearing, in_order(cleared)), *own_lines]
            cleared.clear()
            for buffer in in_order(stmt.mentions & own):
                if last_mention[buffer] is stmt:
                    self.memory.release(buffer)
        return [*lines, *map(self.memory.clearing, in_order(cleared))]

    def _statement(self, stmt: Stmt, outer: frozenset[Buffer], cleared: set[Buffer]) -> list[str]:
        match stmt:
            case Nest() if stmt.is_product:
                calls, rest = product_lines(stmt, self.names, cleared)
                return [*self._quotations(stmt), *calls, *(self._nest(rest) if rest.stores else [])]
            case Nest():
                return self._nest(stmt)
            case Branch():
                lines = [*self._quotations(stmt), f"if ({self._text(stmt.test)}) {{"]
                body, orelse = (indented(self._block(arm, outer)) for arm in stmt.blocks)
                return [*lines, *body, *(["} else {", *orelse] if orelse else []), "}"]
            case Loop():
                return [*self._quotations(stmt), *self._loop(stmt, outer)]
            case Push():
                return self.memory.push(stmt.buffers)
            case Pop():
                return self.memory.pop(stmt.buffers)
        assert isinstance(stmt, Factorise | Solve)
        return [*self._quotations(stmt), *self._linear_algebra(stmt)]

    def _loop(self, loop: Loop, outer: frozenset[Buffer]) -> list[str]:
        name, count = self.names.of(loop.counter), plain_text(self.names, loop.count)
        if loop.is_reverse:
            head = f"for (int64_t {name} = {count} - 1; {name} >= 0; {name}--) {{"
        else:
            proceeds = "" if loop.proceeds is TRUE else f" && {self._text(loop.proceeds)}"
            head = f"for (int64_t {name} = 0; {name} < {count}{proceeds}; {name}++) {{"
        parts = parts_of(root for nest in nests_in(loop.body) for root in nest.roots)
        self._depth += 1
        body = [*self._block(loop.body, outer), f"SPEND({1 + sum(map(own_cost, parts)) // 4});"]
        self._depth -= 1
        return [head, *indented(body), "}"]

    def _nest(self, nest: Nest) -> list[str]:
        size = size_of(nest.extents)
        if size.op == "const" and size.data <= _LONGEST_IN_LINE:
            return [*self._quotations(nest), *nest_lines(nest, self.names)]
        if len(nest.extents) == 1 and self._depth > 1:  # It is probably short, and run very often.
            spending = f"SPEND({work_of(nest, self.names)});"
            return [*self._quotations(nest), *nest_lines(nest, self.names), spending]
        self._count += 1
        definition, call = outlined(nest, self.names, f"{self.function}_loop{self._count}")
        self.definitions += definition
        return call

    def _linear_algebra(self, stmt: Factorise | Solve) -> list[str]:
        def matrix(buffer: Buffer) -> str:
            return f"(matrix){{{self.names.of(buffer)}, {self._text(buffer.shape[1])}, 1}}"

        system = stmt if isinstance(stmt, Factorise) else stmt.system
        size = plain_text(self.names, system.pivots.shape[0])
        factors = f"{self.names.of(system.factors)}, {self.names.of(system.pivots)}"
        if isinstance(stmt, Factorise):
            call = f"REQUIRE(factorise(w, {bare(size)}, {factors}, {matrix(stmt.matrix)}));"
            return [call, f"SPEND({size} * {size} * {size} / 8);"]
        columns = plain_text(self.names, stmt.right.shape[1])
        system_text = f"{matrix(stmt.solution)}, {factors}, {matrix(stmt.right)}"
        call = f"solve_factored(w, {bare(size)}, {bare(columns)}, {system_text}, {int(stmt.is_transposed)});"
        return [call, f"SPEND({size} * {size} * {columns} / 4);"]


def _is_clearing(stmt: Stmt) -> bool:
    return isinstance(stmt, Nest) and is_fill(stmt) and all(store.value is ZERO for store in stmt.stores)
