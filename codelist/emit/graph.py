"""Builds the Kantorovich graph of a code list: a node for each line, and a partial derivative on each arc."""

from dataclasses import dataclass, field
from typing import Literal

from codelist.dataflow.activity import changed_sites, sources
from codelist.emit.listing import names_in_listing
from codelist.emit.syntax_trees import Syntax
from codelist.ir import statements as ir
from codelist.ir.expressions import RESULT, WHERE, Call, Const, Expr, Op, Ref, Var, substitute, variables
from codelist.ir.flow_solver import Forward
from codelist.ir.values import Site, reachable
from codelist.ir.walk import blocks, targets, walk
from codelist.rules.formulas import Dialect, formula
from codelist.rules.model import Elementwise
from codelist.transform.generated import without_marks
from codelist.transform.optimise.algebra import add_all

_FOR_DISPLAY = Dialect("numpy", scalar=False, is_for_display=True)


@dataclass(frozen=True)
class Node:
    """Stands for an active parameter or an active line."""

    number: int  # In the order of the text.
    label: str
    role: Literal["input", "step", "result"]


@dataclass(frozen=True)
class Arc:
    """Leads from the node that computes an operand to the one that uses it."""

    source: int
    target: int
    partial: str  # Empty where values are only moved, or go through an operation on whole arrays.

    @property
    def is_carried(self) -> bool:
        """Tells whether it leads from one iteration of a loop to a later one."""
        return self.source >= self.target


@dataclass
class Group:
    """Holds the nodes of the function, of a loop, or of an arm of a branch."""

    label: str
    members: list["Node | Group"] = field(default_factory=list)


@dataclass
class Graph:
    """Holds the nodes, in nested groups, and the arcs between them."""

    root: Group
    arcs: list[Arc]


def graph_of(program: ir.Program) -> Graph:
    """Returns the graph of the target. A callee that was not inlined is one node."""
    return _GraphBuilder(program).graph()


_Origin = ir.Stmt | Var  # A line, or a parameter.
_State = dict[Var | Site, frozenset[_Origin]]


class _Reaching(Forward[_State]):
    """Finds the lines whose results each operand may hold."""

    is_by_variable = False  # It keeps facts about storage too.

    def __init__(self, program: ir.Program) -> None:
        super().__init__()
        self.program = program
        self.before: dict[ir.Stmt, dict[Var, frozenset[_Origin]]] = {}

    def copy(self, state: _State) -> _State:
        return dict(state)

    def join(self, first: _State, second: _State) -> _State:
        empty = frozenset[_Origin]()
        return {key: first.get(key, empty) | second.get(key, empty) for key in first.keys() | second.keys()}

    def origins(self, var: Var, state: _State) -> frozenset[_Origin]:
        places: list[Var | Site] = [var, *reachable(self.program.value(var).sites)]
        return frozenset(origin for place in places for origin in state.get(place, ()))

    def transfer(self, stmt: ir.Stmt, state: _State) -> None:
        is_node = _is_node(self.program, stmt)
        if is_node:
            self.before[stmt] = {var: self.origins(var, state) for var in _operands(self.program, stmt)}
        for var in targets(stmt):
            state[var] = frozenset({stmt} if is_node else ())
        for site in changed_sites(self.program, stmt):
            state[site] = state.get(site, frozenset()) | {stmt}

    def evaluate(self, stmt: ir.Stmt, expr: Expr, state: _State) -> None:
        pass

    def bind(self, stmt: ir.Stmt, target: Var, state: _State) -> None:
        state.pop(target, None)


def _operands(program: ir.Program, stmt: ir.Stmt) -> list[Var]:
    operands = stmt.arguments if isinstance(stmt, ir.Invoke) else sources(stmt)
    return [var for operand in operands for var in variables(operand) if var in program.active]


def _is_node(program: ir.Program, stmt: ir.Stmt) -> bool:
    is_copy = isinstance(stmt, ir.Assign) and stmt.target in program.active and stmt.value in program.active
    return is_copy or isinstance(stmt, ir.Wrapper | ir.Invoke)


class _GraphBuilder:
    """Makes the nodes, groups and arcs of the target, named as in its listing."""

    def __init__(self, program: ir.Program) -> None:
        self.program, self.function = program, program.functions[0]
        self.names = names_in_listing(program, self.function)
        self.syntax = Syntax(self._name, lambda ref: [ref.name or ref.module])
        self.numbers: dict[_Origin, int] = {}
        # The listing puts these passive temporaries back into the lines that use them.
        self.nested: dict[Var, Expr] = {}
        for stmt in map(without_marks, walk(self.function.body)):
            if isinstance(stmt, ir.Assign) and stmt.target and stmt.target not in self.names:
                self.nested[stmt.target] = substitute(stmt.value, self.nested)

    def graph(self) -> Graph:
        inputs = [var for var in self.function.parameters if var in self.program.active]
        reaching = _Reaching(self.program)
        end = reaching.run(self.function.body, {var: frozenset({var}) for var in inputs})
        self.results = reaching.origins(self.function.result, end or {})
        root = Group(self.function.name, [self._node(var, self._name(var)) for var in inputs])
        root.members += self._members(self.function.body)
        arcs = {
            Arc(self.numbers[origin], self.numbers[stmt], self._partial(stmt, var))
            for stmt, operands in reaching.before.items()
            for var, origins in operands.items()
            for origin in origins
        }
        return Graph(root, sorted(arcs, key=lambda arc: (arc.target, arc.source, arc.partial)))

    def _name(self, var: Var) -> str:
        return self.names.setdefault(var, var.name or f"U{len(self.names)}")

    def _text(self, expr: Expr) -> str:
        return self.syntax.text(substitute(expr, self.nested))

    def _node(self, origin: _Origin, label: str) -> Node:
        number = self.numbers[origin] = len(self.numbers)
        if isinstance(origin, Var):
            return Node(number, label, "input")
        return Node(number, label, "result" if origin in self.results else "step")

    def _members(self, block: ir.Block) -> list[Node | Group]:
        members: list[Node | Group] = []
        for stmt in block:
            if _is_node(self.program, stmt):
                members.append(self._node(stmt, self._line(stmt)))
            for position, inner in enumerate(blocks(stmt)):
                if inside := self._members(inner):
                    members.append(Group(self._heading(stmt, position), inside))
        return members

    def _heading(self, stmt: ir.Stmt, position: int) -> str:
        match stmt:
            case ir.If():
                return "else" if position else f"if {self._text(stmt.test)}"
            case ir.For():
                return f"for {self._name(stmt.target)} in {self._text(stmt.iterable)}"
            case ir.While():
                return f"while {self._text(stmt.test)}"
            case ir.Try():
                clauses = ["try", *("except" for _ in stmt.handlers), "else", "finally"]
                return clauses[position]
        return "with"

    def _line(self, stmt: ir.Stmt) -> str:
        if isinstance(stmt, ir.Invoke):
            callee = Ref("builtins", self.program.functions[stmt.callee].name)
            stmt = ir.Assign(stmt.target, Call(callee, stmt.arguments))
        match line := stmt.primal if isinstance(stmt, ir.Wrapper) else stmt:
            case ir.Assign(Var() as target, value):
                return f"{self._name(target)} = {self._text(value)}"
            case ir.Assign(None, value):
                return self._text(value)
            case ir.Store():
                return f"{self._text(line.place)} = {self._text(line.value)}"
            case ir.Update():
                return f"{self._text(line.place)} = {self._text(Op(line.operator, (line.place, line.value)))}"
        return stmt.where.statement

    def _partial(self, stmt: ir.Stmt, operand: Var) -> str:
        """Returns the label of an arc: the line's partial derivative in that operand, or ""."""
        if not isinstance(stmt, ir.Primitive) or not isinstance(stmt.rule, Elementwise):
            return ""
        arguments, (target,) = dict(stmt.arguments), targets(stmt)
        names = {Var(name): value for name, value in arguments.items()}
        names |= {RESULT: target, WHERE: Const(str(stmt.where))}
        stated = [text for name, text in stmt.rule.partials.items() if arguments[name] == operand]
        terms = [substitute(formula(text, tuple(arguments), _FOR_DISPLAY), names) for text in stated]
        return self._text(add_all(terms))
