"""Lowers expressions to three-address lines.

Before                               After
math.sin(x) * y if x > 0 else y      T1 = x > 0
                                     if T1:
                                         T2 = math.sin(x)
                                         T3 = T2 * y
                                     else:
                                         T3 = y
"""

import ast
from collections.abc import Callable, Sequence
from functools import partial

from codelist.frontend.lower.block_writer import BlockWriter
from codelist.frontend.lower.lower_loops import Loops, has_star
from codelist.frontend.source.function_text import Definition, first_line, locate
from codelist.frontend.source.generated_source import other_factor
from codelist.frontend.source.scopes import verbatim
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import (
    CELL_VALUE,
    FREE_NAME,
    NONE,
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    Verbatim,
    builtin,
    fresh,
    is_atom,
    method,
    op,
)
from codelist.ir.opcodes import NAME_OF
from codelist.templates.helpers.core.syntax import code_by_place


class Expressions:
    """Emits the lines that compute an expression, in the order in which Python evaluates it."""

    def __init__(self, out: BlockWriter) -> None:
        self.out = out
        self.loops = Loops(self)

    def atom(self, node: ast.expr, into: Var | None = None) -> Expr:
        """Emits the lines that compute `node`, and returns what holds its value."""
        with self.out.at(node):
            value = self._line(node, into)
            if value is into or (into is None and is_atom(value)):
                return value
            return self.out.assign(value, into)

    def _line(self, node: ast.expr, into: Var | None) -> Expr:
        """Emits the lines for a node's operands, and returns its own operation on them."""
        match node:
            case ast.Constant():
                return Const(node.value)
            case ast.Name():
                return self.out.read(self.out.mangle(node.id))
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() | complex() as number)):
                return Const(-number)
            case ast.UnaryOp():
                return op(NAME_OF[type(node.op)], self.atom(node.operand))
            case ast.BinOp():
                return op(NAME_OF[type(node.op)], self.atom(node.left), self.atom(node.right))
            case ast.Compare():
                return self._comparison(node, into)
            case ast.BoolOp() if factor := self._other_factor(node):
                return helpers.scale(self.atom(node.values[0]), self.atom(factor))
            case ast.BoolOp():
                operands = [partial(self.atom, value) for value in node.values]
                return self.short_circuit(operands, into, is_and=isinstance(node.op, ast.And))
            case ast.IfExp():
                target, test = into or fresh(), self.atom(node.test)
                body = self.out.block(lambda: self.atom(node.body, target))
                orelse = self.out.block(lambda: self.atom(node.orelse, target))
                self.out.emit(ir.If(test, body, orelse))
                return target
            case ast.NamedExpr():
                value = self.atom(node.value)
                self.out.write(node.target.id, value)
                return value
            case ast.Attribute(cell, name) if self.out.links and name == CELL_VALUE:
                return helpers.total(self.atom(cell))
            case ast.Attribute():
                attribute = self._attribute(node)
                return self.out.snapshot(attribute) if isinstance(attribute, Ref) else attribute
            case ast.Subscript():
                return self.item(node)
            case ast.Call():
                return self._call(node)
            case ast.Tuple() | ast.List():
                return self._sequence(node)
            case ast.Dict():
                return self._dict(node)
            case ast.Lambda():
                return self.function(node)
            case ast.ListComp() | ast.DictComp():
                return self.loops.comprehension(node)
            case ast.JoinedStr() if any(isinstance(part, ast.Call) for part in ast.walk(node)):
                return self._text_with_calls(node)
            case ast.GeneratorExp():
                return self.deferred(node)
            case ast.Yield() | ast.YieldFrom() | ast.Await():
                message = "generators and coroutines cannot be differentiated"
                raise self.out.unreadable(node, message, "collect the values in a list and return that")
        return self.carry(node)

    def _other_factor(self, node: ast.BoolOp) -> ast.expr | None:
        links = None if self.out.comprehension_depth else self.out.links  # Comprehensions are the user's.
        return other_factor(node, links) if links else None

    def carry(self, node: ast.expr | ast.ClassDef) -> Expr:
        """Returns syntax as it is, in a `Verbatim` whose operands are its free names."""
        if any(isinstance(part, ast.NamedExpr) for part in ast.walk(node)):
            raise self.out.unreadable(
                node, "':=' is not supported here", "assign the name on a line of its own"
            )
        in_cells: dict[str, Var] = {}
        for name, binding in self.out.bindings.items():
            is_rebound_by_calls = binding.var is None and name in self.out.file.nonlocals
            is_read_late = name in self.out.read_late and node in self.out.deferred
            if binding.cell and (is_rebound_by_calls or is_read_late) and not isinstance(node, ast.JoinedStr):
                in_cells[name] = binding.cell
        mangle = str if isinstance(node, ast.ClassDef) else self.out.mangle
        return verbatim(node, lambda name: in_cells.get(name) or self._free_name(name), mangle, in_cells)

    def deferred(self, node: ast.GeneratorExp | ast.ClassDef) -> Expr:
        """Carries code that runs later, and so sees what the variables hold by then."""
        self.out.deferred.append(node)
        return self.carry(node)

    def _text_with_calls(self, node: ast.JoinedStr) -> Var:
        """Lowers an f-string with each call on a line of its own, since it may change things."""
        text = fresh()

        def piece_by_piece() -> None:
            so_far: Expr = Const("")
            for part in node.values:
                piece = self._formatted(part) if isinstance(part, ast.FormattedValue) else self.atom(part)
                so_far = self.out.assign(op("add", so_far, piece))
            self.out.assign(so_far, text)

        body = self.out.block(piece_by_piece)
        self.out.emit(ir.Choice(ir.Assign(text, self.carry(node), where=self.out.where), body))
        return text

    def _formatted(self, field: ast.FormattedValue) -> Var:
        operands = tuple(self.atom(part) for part in (field.value, field.format_spec) if part)
        value, spec = (ast.Name(f"{FREE_NAME}{k}", ast.Load()) for k in range(2))
        layout = ast.JoinedStr([ast.FormattedValue(spec, -1, None)]) if field.format_spec else None
        tree = ast.JoinedStr([ast.FormattedValue(value, field.conversion, layout)])
        return self.out.assign(Verbatim(tree, operands))

    def _free_name(self, name: str) -> Expr:
        return self.out.read(name) if name in self.out.bindings else self.out.reference(name)

    def short_circuit(
        self, operands: Sequence[Callable[[Var | None], Expr]], into: Var | None, *, is_and: bool
    ) -> Expr:
        """Lowers `and` or `or` to branches. Each operand is a function that emits its lines."""
        if len(operands) == 1:
            return operands[0](into)
        target, first = into or fresh(), operands[0](None)

        def evaluate_rest() -> None:
            value = self.short_circuit(operands[1:], target, is_and=is_and)
            if value is not target:
                self.out.assign(value, target)

        go_on, done = self.out.block(evaluate_rest), self.out.block(partial(self.out.assign, first, target))
        self.out.emit(ir.If(first, go_on, done) if is_and else ir.If(first, done, go_on))
        return target

    def _comparison(self, node: ast.Compare, into: Var | None) -> Expr:
        operands = [self.atom(node.left)]

        def link(operator: ast.cmpop, right: ast.expr, target: Var | None) -> Expr:
            operands.append(self.atom(right))
            return self.out.assign(op(NAME_OF[type(operator)], *operands[-2:]), target)

        return self.short_circuit(
            [partial(link, *pair) for pair in zip(node.ops, node.comparators)], into, is_and=True
        )

    def _attribute(self, node: ast.Attribute) -> Ref | Attr:
        base = self.atom(node.value)
        if isinstance(base, Ref) and not base.name:
            return self.out.member(base, node.attr)
        return Attr(base, self.out.mangle(node.attr))

    def item(self, node: ast.Subscript) -> Op:
        return op("getitem", self.atom(node.value), self._index(node.slice))

    def _index(self, node: ast.expr) -> Expr:
        if isinstance(node, ast.Slice):
            bounds = (node.lower, node.upper, node.step)
            return op("slice", *(self.atom(bound) if bound else NONE for bound in bounds))
        if isinstance(node, ast.Tuple) and not has_star(node.elts):
            return op("tuple", *map(self._index, node.elts))
        return self.atom(node)

    def _call(self, node: ast.Call) -> Expr:
        function = (
            self._attribute(node.func) if isinstance(node.func, ast.Attribute) else self.atom(node.func)
        )
        callee = self.out.peek(function) if isinstance(function, Ref) else None
        if callee is globals:
            return builtin("vars", Ref(self.out.module))
        if callee is super and not node.args and "__class__" in self.out.bindings:
            return builtin("super", self.out.read("__class__"), self.out.read(self.out.code.co_varnames[0]))
        if not node.args and (callee is locals or callee is vars):
            return self._locals()
        if len(node.args) == 1 and (callee is eval or callee is exec):
            source, namespace = (
                self.atom(node.args[0]),
                self.out.assign(builtin("vars", Ref(self.out.module))),
            )
            return Call(function, (source, namespace, self.out.assign(self._locals())))
        if function == helpers.make_function:  # In generated code. Its cells stay in view.
            parts = (
                self._line(each, None) if k == 3 else self.atom(each) for k, each in enumerate(node.args)
            )
            return Call(function, tuple(parts))
        args = tuple(self._argument(node, position) for position in range(len(node.args)))
        return Call(function, args, tuple((each.arg, self.atom(each.value)) for each in node.keywords))

    def _argument(self, call: ast.Call, position: int) -> Expr:
        """Lowers one positional argument of a call.

        Python unpacks `*items` before it computes the later arguments, which may change the items.
        """
        node, later = call.args[position], [*call.args[position + 1 :], *call.keywords]
        is_alone = len(call.args) == 1  # Then it waits until the keywords are computed.
        if isinstance(node, ast.Starred) and not is_alone and _is_given_to_a_call(node, later):
            return op("star", self.out.assign(builtin("tuple", self.consumed(node.value))))
        is_kept = isinstance(call.func, ast.Attribute) and call.func.attr == "append"
        if is_kept and isinstance(node, ast.GeneratorExp):
            self.out.deferred.append(node)
            if any(isinstance(part, ast.Name) and part.id in self.out.read_late for part in ast.walk(node)):
                return self.atom(node)
        return self.consumed(node)

    def _locals(self) -> Expr:
        """Returns a dict that stands for `locals()`, since generated code renames variables."""
        named = [(Const(name), self.out.read(name)) for name in sorted(self.out.bindings)]
        return op("dict", *(part for pair in named for part in pair))

    def consumed(self, node: ast.expr) -> Expr:
        """Lowers an argument or an iterable.

        A generator there is used up at once, so a list can stand for it.
        """
        if isinstance(node, ast.Starred):
            return op("star", self.consumed(node.value))
        if isinstance(node, ast.GeneratorExp):
            with self.out.at(node):
                return self.loops.comprehension(node)
        return self.atom(node)

    def _sequence(self, node: ast.Tuple | ast.List) -> Expr:
        kind = "tuple" if isinstance(node, ast.Tuple) else "list"
        if not has_star(node.elts):
            return op(kind, *map(self.atom, node.elts))
        items = self.out.assign(op("list"))
        for element in node.elts:
            name, part = (
                ("extend", element.value) if isinstance(element, ast.Starred) else ("append", element)
            )
            self.out.emit(ir.Assign(None, method(items, name, self.consumed(part))))
        return builtin("tuple", items) if kind == "tuple" else items

    def _dict(self, node: ast.Dict) -> Expr:
        pairs = list(zip(node.keys, node.values))
        if all(node.keys):
            return op("dict", *(self.atom(part) for pair in pairs for part in pair if part))
        entries = self.out.assign(op("dict"))
        for key, value in pairs:
            if key is None:
                self.out.emit(ir.Assign(None, method(entries, "update", self.atom(value))))
            else:
                self.out.emit(ir.Store(op("getitem", entries, self.atom(key)), self.atom(value)))
        return entries

    def function(self, node: Definition) -> Expr:
        """Lowers a nested function to a call that makes it from the user's own code, with our cells."""
        name = getattr(node, "name", "<lambda>")
        namesakes = [code for _, code in code_by_place(self.out.code, name, self.out.code.co_filename)]
        line = first_line(node)
        nearby = [(k, code) for k, code in enumerate(namesakes) if code.co_firstlineno == line]
        ordinal = next((k for k, code in nearby if locate(node, code) is node), None)
        if ordinal is None:
            return NONE  # Python has dropped it as unreachable.
        cells = (self.out.bindings[free].cell or NONE for free in namesakes[ordinal].co_freevars)
        defaults = op("tuple", *map(self.atom, node.args.defaults))
        named = [
            (Const(a.arg), self.atom(d)) for a, d in zip(node.args.kwonlyargs, node.args.kw_defaults) if d
        ]
        extras = [defaults, op("dict", *(part for pair in named for part in pair))]
        parts = [self.out.assign(extra) if extra.args else NONE for extra in extras]
        chosen = f"{ordinal + 1} of {len(namesakes)}" if self.out.definitions[name] > 1 else 0
        return helpers.make_function(self.out.itself, Const(name), Const(chosen), op("tuple", *cells), *parts)


def _is_given_to_a_call(node: ast.expr, others: Sequence[ast.AST]) -> bool:
    def names(tree: ast.AST) -> set[str]:
        return {part.id for part in ast.walk(tree) if isinstance(part, ast.Name)}

    calls = (part for other in others for part in ast.walk(other) if isinstance(part, ast.Call))
    return any(not names(node).isdisjoint(names(call)) for call in calls)
