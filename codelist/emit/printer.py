"""Prints statements as lines of text, under comments that quote the user's source."""

import ast
from dataclasses import replace

from codelist.emit.strings import is_printable
from codelist.emit.syntax_trees import Syntax
from codelist.errors import refusal
from codelist.ir import statements as ir
from codelist.ir.expressions import Call, Expr, Op, Ref, Var, Verbatim, op
from codelist.ir.opcodes import BINARY
from codelist.ir.position import NOWHERE, Position, Problem
from codelist.ir.walk import walk
from codelist.transform.generated import Generated

_INDENT = "    "
_MAX_INDENTATION, _MAX_BLOCKS = 99, 20  # What Python compiles. Loops, `with` and `try` count as blocks.
_OPPOSITE = {"is": "is_not", "is_not": "is", "in": "not_in", "not_in": "in"}


def _opposite(test: Expr) -> Expr:
    if isinstance(test, Op) and test.name == "not":
        return test.args[0]
    if isinstance(test, Op) and test.name in _OPPOSITE:
        return Op(_OPPOSITE[test.name], test.args)
    return op("not", test)


class Printer:
    """Collects the lines of one function's body, and the source position behind each."""

    def __init__(self, syntax: Syntax, function: Generated) -> None:
        self.syntax, self.scalars, self.home = syntax, function.scalars, function.home
        self.cites_lines, self.allows_walrus = function.cites_lines, function.allows_walrus
        self.lines: list[str] = []
        self.origins: list[Position] = []  # Of each line.
        self._origin = NOWHERE
        self._quoted = ""
        self._depth = self._blocks = 0

    def _write(self, text: str) -> None:
        self.lines += (_INDENT * self._depth + line if line else "" for line in text.split("\n"))
        self.origins += [self._origin] * (len(self.lines) - len(self.origins))

    def block(self, block: ir.Block) -> None:
        self._depth += 1
        before = len(self.lines)
        for previous, stmt in zip((None, *block), block):
            if isinstance(previous, ir.Delete) and isinstance(stmt, ir.Delete) and not stmt.where.line:
                self.lines[-1] += f", {self.syntax.text(stmt.place)}"
                continue
            self._statement(stmt)
            if isinstance(stmt, ir.Raise):  # What follows may read what the refused line would have bound.
                break
        if len(self.lines) == before:
            self._write("pass")
        self._depth -= 1

    def _clause(self, head: str, block: ir.Block, blocks: int = 0) -> None:
        """Writes a head and its block, or refuses if that is nested more deeply than Python allows."""
        self._write(f"{head}:")
        self._blocks += blocks
        if self._depth == _MAX_INDENTATION or self._blocks > _MAX_BLOCKS:
            places = [*(stmt.where for stmt in walk(block)), *reversed(self.origins)]
            message = "the derivative of this line is nested more deeply than Python allows"
            where = next((place for place in places if place.line), NOWHERE)
            raise refusal(Problem(message, "move the inner blocks into a function of their own", where))
        self.block(block)
        self._blocks -= blocks

    def _quote(self, stmt: ir.Stmt, own_text: str) -> None:
        """Quotes a statement once, unless the generated line says the same."""
        where = stmt.where
        origin = (
            f"{where}: " if self.cites_lines else f"{where.function}: " if where.function != self.home else ""
        )
        quotation = origin + where.statement
        if not where.statement or quotation == self._quoted:
            return
        self._quoted = quotation
        if self.cites_lines or where.statement.partition("  #")[0].replace('"', "'") != own_text:
            for line in quotation.splitlines():
                self._write(f"# {_printable(line)}".rstrip())

    def _statement(self, stmt: ir.Stmt) -> None:
        self._origin = stmt.where
        match stmt:
            case ir.Boundary():
                pass
            case ir.Comment():
                self._write(f"\n# {stmt.text}")
                self._quoted = ""
            case ir.If():
                self._if(stmt)
            case ir.For() | ir.While():
                self._loop(stmt)
            case ir.With():
                target = f" as {self.syntax.text(stmt.target)}" if stmt.target else ""
                self._clause(f"with {self.syntax.text(stmt.context)}{target}", stmt.body, blocks=1)
            case ir.Try():
                self._try(stmt)
            case _:
                text = self._simple(stmt)
                self._quote(stmt, text)
                self._write(text)

    def _simple(self, stmt: ir.Stmt) -> str:
        text, bare = self.syntax.text, self.syntax.bare
        match stmt:
            case ir.Assign(target, Verbatim(ast.ClassDef(name)) as definition):
                return f"{text(definition)}\n{text(target)} = {name}" if target else text(definition)
            case ir.Assign(None, value):
                return text(value)
            case ir.Assign(Var() as target, Op(name, (left, right))) if (
                left == target in self.scalars and name in BINARY
            ):
                return self._augmented(target, name, right)
            case ir.Assign(Var() as target, value):
                return f"{text(target)} = {bare(value)}"
            case ir.Unpack():
                return f"{bare(Op('tuple', stmt.targets))} = {bare(stmt.value)}"
            case ir.Store():
                return f"{text(stmt.place)} = {bare(stmt.value)}"
            case ir.Update(target, name, place, value):
                copy = f"{text(target)} = {text(place)}\n" if target and target != place else ""
                return copy + self._augmented(target or place, name, value)
            case ir.Delete():
                return f"del {text(stmt.place)}"
            case ir.Import():
                start = f"from {stmt.module} import {stmt.name}" if stmt.name else f"import {stmt.module}"
                return (
                    start
                    if (stmt.name or stmt.module) == text(stmt.target)
                    else f"{start} as {text(stmt.target)}"
                )
            case ir.Raise():
                cause = f" from {text(stmt.cause)}" if stmt.cause else ""
                return f"raise {text(stmt.exception)}{cause}" if stmt.exception else "raise"
        assert isinstance(stmt, ir.Jump), stmt
        return f"{stmt.keyword} {bare(stmt.value)}" if stmt.value else stmt.keyword

    def _augmented(self, place: Expr, name: str, value: Expr) -> str:
        if name == "add" and isinstance(value, Op) and value.name == "neg":
            name, value = "sub", value.args[0]
        return ast.unparse(ast.AugAssign(self.syntax.tree(place), BINARY[name](), self.syntax.tree(value)))  # type: ignore[arg-type]

    def _if(self, stmt: ir.If, keyword: str = "if") -> None:
        match stmt:
            case ir.If(test, (), (ir.Raise(Call(Ref("builtins", "AssertionError"), message), None),)) if (
                keyword == "if" and len(message) < 2
            ):
                text = f"assert {', '.join(map(self.syntax.text, (test, *message)))}"
                self._quote(stmt, text)
                return self._write(text)
            case ir.If(test, (), orelse):
                stmt = replace(stmt, test=_opposite(test), body=orelse, orelse=())
        head = f"{keyword} {self.syntax.text(stmt.test)}"
        if keyword == "if":
            self._quote(stmt, f"{head}:")
        self._clause(head, stmt.body)
        match stmt.orelse:
            case (ir.If() as following,):
                self._if(following, "elif")
            case (ir.Assign(Var() as flag, value), ir.If(test, (_, *_)) as following) if (
                test == flag and self.allows_walrus
            ):
                self._if(replace(following, test=value), f"elif {self.syntax.text(flag)} :=")
            case (_, *_):
                self._clause("else", stmt.orelse)

    def _loop(self, loop: ir.For | ir.While) -> None:
        leave = (ir.Jump("break"),)
        body = (*loop.body, ir.If(loop.stop, leave)) if loop.stop else loop.body
        if isinstance(loop, ir.For):
            head = f"for {self.syntax.text(loop.target)} in {self.syntax.text(loop.iterable)}"
        elif loop.prelude:
            head, body = "while True", (*loop.prelude, ir.If(loop.test, (), leave), *body)
        else:
            head = f"while {self.syntax.text(loop.test)}"
        self._quote(loop, f"{head}:")
        self._clause(head, body, blocks=1)

    def _try(self, stmt: ir.Try) -> None:
        has_final = bool(stmt.final or not stmt.handlers)
        self._clause("try", stmt.body, blocks=has_final + bool(stmt.handlers))
        for handler in stmt.handlers:
            caught = f" {self.syntax.text(handler.exception)}" if handler.exception else " BaseException"
            binding = f" as {self.syntax.text(handler.target)}" if handler.target else ""
            self._clause(f"except{caught}{binding}", handler.body, blocks=has_final + 2)
        if stmt.orelse:
            self._clause("else", stmt.orelse, blocks=has_final)
        if has_final:
            self._clause("finally", stmt.final, blocks=1)


def _printable(text: str) -> str:
    return "".join(character if is_printable(character) else " " for character in text)
