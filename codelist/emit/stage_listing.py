"""Prints the code between passes, with what is known of it. Unlike a module, the text is not Python.

def f(x: active float[:], i: int):
    T1: active float = x[i]  # load
    T2: active float = math.sin(T1)  # rule math.sin
    return T2
"""

import ast
from collections.abc import Iterable

from codelist.emit.names import GlobalNames, local_names, unique
from codelist.emit.syntax_trees import Syntax
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Call, Expr, Ref, Var, variables
from codelist.ir.opcodes import BINARY
from codelist.ir.walk import blocks, expressions, targets
from codelist.transform.generated import Generated, name_of_part

_INDENT = "    "
_NAMES_OF_KINDS = {  # Those that cover several come first.
    kinds.SCALAR: "number",
    kinds.REAL: "real",
    kinds.BOOL: "bool",
    kinds.INT: "int",
    kinds.FLOAT: "float",
    kinds.COMPLEX: "complex",
    kinds.LIST: "list",
    kinds.TUPLE: "tuple",
    kinds.DICT: "dict",
    kinds.OBJECT: "object",
    kinds.TEXT: "str",
    kinds.SLICE: "slice",
    kinds.RANGE: "range",
    kinds.NOTHING: "None",
}


def program_text(program: ir.Program) -> str:
    """Returns the code lists of a target and its callees."""
    names, texts = GlobalNames(()), []
    for key, function in program.functions.items():
        names.members[_callee(program, key)] = unique(function.name, names.taken)
    for key, function in program.functions.items():
        body = (*function.body, ir.Jump("return", function.result))
        texts.append(_StagePrinter(program, names, function.parameters, body).text(_callee(program, key)))
    return "\n".join(texts)


def functions_text(program: ir.Program, functions: list[Generated]) -> str:
    """Returns the functions that have been generated from a program."""
    names = GlobalNames(())
    for function in functions:
        title = function.name.name.partition("#")[0].partition(" ")[0]
        names.members[function.name] = unique(title, names.taken)
    printers = ((each, _StagePrinter(program, names, each.parameters, each.body)) for each in functions)
    return "\n".join(printer.text(each.name, each.decorators) for each, printer in printers)


def type_text(value: kinds.Value) -> str:
    """Returns the kinds that a value may have, as in `int | float[:, :]`."""
    if value.kinds & kinds.ANY == kinds.ANY:
        return "any"
    options = _names_of(value.kinds)
    if value.may_be(kinds.ARRAY):
        elements = _names_of(value.dtype) or ["number"]
        element = elements[0] if len(elements) == 1 else f"({' | '.join(elements)})"
        axes = "..." if value.rank is None else ", ".join(":" * value.rank) or "()"
        options.insert(0, f"{element}[{axes}]")
    return " | ".join(options) or "unreached"


def _names_of(mask: int) -> list[str]:
    found = []
    for kind, name in _NAMES_OF_KINDS.items():
        if mask & kind == kind:
            found.append(name)
            mask &= ~kind
    return found


def _callee(program: ir.Program, key: int) -> Ref:
    return name_of_part(program, key, "code")


class _StagePrinter:
    """Prints one function. A variable has its type wherever it is bound."""

    def __init__(
        self, program: ir.Program, names: GlobalNames, parameters: tuple[Var, ...], body: ir.Block
    ) -> None:
        self.program, self.parameters, self.body = program, parameters, body
        self.names = local_names(parameters, body, set(), {})
        self.syntax = Syntax(self._name, names.path)
        self.lines: list[str] = []

    def text(self, name: Ref, decorators: Iterable[Expr] = ()) -> str:
        self.lines += [f"@{self.syntax.text(each)}" for each in decorators]
        self._clause(f"def {self.syntax.text(name)}({self._bound(self.parameters)})", self.body, 0)
        return "\n".join([*self.lines, ""])

    def _name(self, var: Var) -> str:
        return self.names.get(var, var.name)

    def _bound(self, bound: Iterable[Var]) -> str:
        return ", ".join(map(self._declaration, bound))

    def _declaration(self, var: Var) -> str:
        value = self.program.value_in_output(var)
        if value is kinds.UNKNOWN:
            return self._name(var)
        activity = "active " if var in self.program.active else ""
        return f"{self._name(var)}: {activity}{type_text(value)}"

    def _write(self, text: str, depth: int) -> None:
        self.lines += (_INDENT * depth + line for line in text.split("\n"))

    def _clause(self, head: str, block: ir.Block, depth: int, note: str = "") -> None:
        self._write(f"{head}:  # {note}" if note else f"{head}:", depth)
        for stmt in block:
            self._statement(stmt, depth + 1)
        if not block:
            self._write("pass", depth + 1)

    def _statement(self, stmt: ir.Stmt, depth: int) -> None:
        text = self.syntax.text
        match stmt:
            case ir.If():
                self._clause(f"if {text(stmt.test)}", stmt.body, depth)
                if stmt.orelse:
                    self._clause("else", stmt.orelse, depth)
            case ir.For() | ir.While():
                self._loop(stmt, depth)
            case ir.With():
                target = f" as {self._bound(targets(stmt))}" if stmt.target else ""
                self._clause(f"with {text(stmt.context)}{target}", stmt.body, depth)
            case ir.Try():
                self._try(stmt, depth)
            case ir.Choice():
                self._write(f"either {self._simple(stmt.primal)}", depth)
                self._clause("or", stmt.body, depth)
            case ir.Wrapper():
                self._write(f"{self._simple(stmt.primal)}  # {self._meaning(stmt)}", depth)
            case _:
                self._write(self._simple(stmt), depth)
                for block in blocks(stmt):
                    self._clause("do", block, depth)

    def _loop(self, loop: ir.For | ir.While, depth: int) -> None:
        text = self.syntax.text
        if isinstance(loop, ir.For):
            head = f"for {self._bound([loop.target])} in {text(loop.iterable)}"
        else:
            head = f"while {text(loop.test)}"
            if loop.prelude:
                self._clause("before each test", loop.prelude, depth)
        self._clause(head, loop.body, depth, self._mark(loop))
        if loop.stop:
            self._write(f"stop if {text(loop.stop)}", depth + 1)

    def _mark(self, loop: ir.For | ir.While) -> str:
        if isinstance(loop, ir.Checkpointed):
            return f"resumable, with the state {', '.join(map(self._name, loop.state))}"
        if loop.mark.snapshots:
            return f"{loop.mark.snapshots} snapshots"
        return "fixed point" if loop.mark.is_fixed_point else "passive" if loop.mark.is_passive else ""

    def _try(self, stmt: ir.Try, depth: int) -> None:
        self._clause("try", stmt.body, depth)
        for handler in stmt.handlers:
            caught = f" {self.syntax.text(handler.exception)}" if handler.exception else ""
            target = f" as {self._name(handler.target)}" if handler.target else ""
            self._clause(f"except{caught}{target}", handler.body, depth)
        for head, block in (("else", stmt.orelse), ("finally", stmt.final)):
            if block:
                self._clause(head, block, depth)

    def _meaning(self, stmt: ir.Wrapper) -> str:
        match stmt:
            case ir.Primitive():
                rule = f"rule {getattr(stmt.rule, 'name', '')}"
                written = {var for expr in expressions(stmt) for var in variables(expr)}
                operands = [operand for _, operand in stmt.arguments]
                if all(written.issuperset(variables(operand)) for operand in operands):
                    return rule
                return f"{rule}, on {', '.join(map(self.syntax.text, operands))}"
            case ir.Unsupported():
                return f"unsupported: {stmt.problem.message}"
        return "as it is" if type(stmt) is ir.Wrapper else type(stmt).__name__.lower()

    def _simple(self, stmt: ir.Stmt) -> str:
        text = self.syntax.text
        binding = f"{self._bound(targets(stmt))} = " if targets(stmt) else ""
        match stmt:
            case ir.Assign():
                return binding + text(stmt.value)
            case ir.Unpack():
                return f"({self._bound(stmt.targets)}) = {text(stmt.value)}"
            case ir.Store():
                return f"{text(stmt.place)} = {text(stmt.value)}"
            case ir.Update():
                change = f"{text(stmt.place)} {_symbol(stmt.operator)}= {text(stmt.value)}"
                return f"{binding}({change})" if binding else change
            case ir.Invoke():
                return f"{binding}invoke {text(Call(_callee(self.program, stmt.callee), stmt.arguments))}"
            case ir.Touch():
                return self._touch(stmt)
            case ir.Refuse():
                return f"refuse {stmt.problem.message!r}"
            case ir.Import():
                return f"{binding}import {stmt.module} {stmt.name}".rstrip()
            case ir.Comment():
                return f"# {stmt.text}"
        keyword = stmt.keyword if isinstance(stmt, ir.Jump) else type(stmt).__name__.lower()
        return f"{binding}{keyword} {', '.join(map(text, expressions(stmt)))}".rstrip()

    def _touch(self, stmt: ir.Touch) -> str:
        """Returns the text of a `Touch`.

        Storage has no names, so it is shown by the variables that may hold it.
        """
        holders = [name for var, name in self.names.items() if stmt.sites & self.program.value(var).sites]
        if stmt.anything_outside:
            holders.append("anything outside")
        return f"touch {', '.join(holders) or 'nothing here'}"


def _symbol(operator: str) -> str:
    if operator not in BINARY:
        return operator
    return ast.unparse(ast.BinOp(ast.Name("a"), BINARY[operator](), ast.Name("b"))).split()[1]
