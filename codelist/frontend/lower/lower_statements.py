"""Lowers statements to a structured code list.

Before                 After
x, a[0] = a[0], x      T1 = a[0]
                       T2 = x
                       x = T1
                       a[0] = T2
"""

import ast
import importlib.util
from dataclasses import replace
from functools import partial

from codelist.frontend.lower.block_writer import is_fixed
from codelist.frontend.lower.early_exits import escaping_jumps
from codelist.frontend.lower.lower_expressions import Expressions
from codelist.frontend.lower.lower_patterns import Patterns
from codelist.frontend.source.scopes import bound_names, own_nodes
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import CELL_VALUE, NONE, Attr, Call, Expr, Ref, Var, builtin, fresh, op
from codelist.ir.opcodes import NAME_OF
from codelist.ir.walk import walk

_COMPOUND = (ast.If, ast.For, ast.While, ast.With, ast.Try, ast.FunctionDef, ast.ClassDef, ast.Match)
_MARKABLE = (ast.Assign, ast.AnnAssign, ast.AugAssign, ast.Return, ast.Expr)
_MARKS = "'constant' goes on an assignment or a call; 'fixed-point' and 'checkpoint 20' go on a loop"

_MAY_CHANGE = frozenset(
    """map filter next setattr delattr eval exec apply_along_axis apply_over_axes fromfunction
    piecewise copyto put putmask place put_along_axis fill_diagonal""".split()
)


class Statements:
    """Emits the lines for statements. Jumps stay, for `early_exits.py` to remove."""

    def __init__(self, expressions: Expressions, name_uses: dict[str, int]) -> None:
        self.expressions, self.out = expressions, expressions.out
        self.atom, self.loops = expressions.atom, expressions.loops
        self.name_uses = name_uses
        self.constant = False  # The current statement is marked as having no derivative.
        self.loop_mark = ir.LoopMark()
        self.following: ast.stmt | None = None

    def lower(self, nodes: list[ast.stmt]) -> None:
        for node, following in zip(nodes, [*nodes[1:], None]):
            self.following = following
            self._enter(node)
            with self.out.at(node):
                self._statement(node)

    def _block(self, nodes: list[ast.stmt]) -> ir.Block:
        quote = self.out.quote
        # Not `partial`: each `elif` recurses, and calls through C have a low limit of their own.
        block = self.out.block(lambda: self.lower(nodes))
        self.out.quote = quote
        return block

    def _enter(self, node: ast.stmt) -> None:
        """Notes a statement's text, its `:=` targets and its marks, before it is lowered."""
        last = node.lineno if isinstance(node, _COMPOUND) else node.end_lineno or node.lineno
        self.out.quote = self.out.file.quote(node.lineno, last)
        head = [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr | ast.withitem)]
        self.out.rebound_midway = {
            part.target.id for part in own_nodes(head) if isinstance(part, ast.NamedExpr)
        }
        self.constant, self.loop_mark = False, ir.LoopMark()
        for mark in [] if self.out.links else self._marks(node, last):  # Generated comments only quote.
            words, is_loop = mark.split(), isinstance(node, ast.For | ast.While)
            if mark == "constant" and isinstance(node, _MARKABLE):
                self.out.constant_marks[self.out.position(node)] = range(node.lineno, last + 1)
                self.constant = self.out.obeys_constant_marks
            elif is_loop and mark == "fixed-point":
                self.loop_mark = ir.LoopMark(is_fixed_point=True)
            elif (
                is_loop
                and len(words) == 2
                and words[0] == "checkpoint"
                and words[1].isdecimal()
                and int(words[1])
            ):
                self.loop_mark = ir.LoopMark(snapshots=int(words[1]))
            else:
                raise self.out.unreadable(
                    node, f"the mark '# codelist: {mark}' has no meaning on this line", _MARKS
                )

    def _marks(self, node: ast.stmt, last: int) -> list[str]:
        """Returns the `# codelist:` marks on a statement's lines, and on a line of its own just above."""
        file = self.out.file
        if isinstance(node, ast.For | ast.While):
            head = node.iter if isinstance(node, ast.For) else node.test
            ends = range(head.end_lineno or last, node.body[0].lineno)
            last = max(
                (line for line in ends if not file.lines[line - 1].lstrip().startswith("#")), default=last
            )
        first = node.lineno - file.lines[node.lineno - 2].lstrip().startswith("#")
        return [file.marks[line] for line in range(first, last + 1) if line in file.marks]

    def _value(self, node: ast.expr, into: Var | None = None) -> Expr:
        if self.constant:
            return self.out.assign(helpers.stop_derivative(self.atom(node)), into)
        return self.atom(node, into)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign():
                self._assign(node.targets, node.value)
            case ast.AnnAssign():
                if node.value:
                    self._assign([node.target], node.value)
            case ast.AugAssign(ast.Attribute(cell, name), sign, value) if (
                self.out.links and name == CELL_VALUE
            ):
                amount = self.atom(value)
                amount = amount if isinstance(sign, ast.Add) else self.out.assign(op("neg", amount))
                self.out.assign(helpers.accumulate(self.atom(cell), amount))
            case ast.AugAssign():
                self._update(node)
            case ast.Expr():
                self._effect(node.value)
            case ast.Return():
                self._value(node.value or ast.copy_location(ast.Constant(None), node), self.out.result)
                self.out.emit(ir.Jump("return"))
            case ast.Break() | ast.Continue():
                self.out.emit(ir.Jump("break" if isinstance(node, ast.Break) else "continue"))
            case ast.If():
                self.out.emit(ir.If(self.atom(node.test), self._block(node.body), self._block(node.orelse)))
            case ast.For() | ast.While():
                self._loop(node)
            case ast.Raise():
                self.out.emit(ir.Raise(*(self.atom(part) for part in (node.exc, node.cause) if part)))
            case ast.Assert():
                self.out.emit(ir.If(self.atom(node.test), (), self.out.block(partial(self._fail, node.msg))))
            case ast.Try():
                self._try(node)
            case ast.With():
                self._with(node.items, node.body)
            case ast.Match():
                self._cases(node.cases, self.out.assign(self.atom(node.subject)))
            case ast.FunctionDef() | ast.AsyncFunctionDef():
                self._define(node)
            case ast.ClassDef():
                self.out.write(node.name, self.out.assign(self.expressions.deferred(node)))
            case ast.Import() | ast.ImportFrom():
                self._import(node)
            case ast.Delete():
                self._delete(node.targets)
            case ast.Pass() | ast.Global() | ast.Nonlocal():
                pass
            case _:
                message = f"this kind of statement ({type(node).__name__}) is not supported"
                raise self.out.unreadable(node, message, "move it into a function that needs no derivative")

    def _effect(self, node: ast.expr) -> None:
        match node:
            case _ if self.constant:
                self.out.emit(ir.Assign(None, op("constant", self.expressions.carry(node))))
            case ast.Call(ast.Attribute(ast.Name() as receiver, "extend"), [ast.GeneratorExp() as items], []):
                self.loops.extend(node, receiver, items)
            case _ if not isinstance(node, ast.Constant):
                self.atom(node)

    def _assign(self, targets: list[ast.expr], value: ast.expr) -> None:
        match targets, value:
            case [ast.Name(name)], ast.GeneratorExp() if self._used_at_once(name, value):
                self.out.write(name, self.expressions.consumed(value))
            case [ast.Name(name)], _ if var := self.out.plain_variable(name):
                self._value(value, var)
            case [ast.Tuple(left) | ast.List(left)], ast.Tuple(right) if _pair_up(left, right):
                self._assign_in_parallel(left, right)
            case _:
                unpacks = isinstance(targets[0], ast.Tuple | ast.List) and not self.constant
                held = (
                    self.expressions.consumed(value) if unpacks and len(targets) == 1 else self._value(value)
                )
                held = self.out.assign(held) if len(targets) > 1 else held
                for target in targets:
                    self.loops.bind(target, held)

    def _used_at_once(self, name: str, value: ast.expr) -> bool:
        """Tells whether only the next statement uses a generator, so a list can stand for it."""
        if self.name_uses.get(name) != 1 or not self.following:
            return False
        if isinstance(self.following, ast.For):
            return name in _names_read([self.following.iter]) and not _may_disturb(self.following.body, value)
        return not isinstance(self.following, _COMPOUND) and name in _names_read([self.following])

    def _assign_in_parallel(self, left: list[ast.expr], right: list[ast.expr]) -> None:
        plain = [self.out.plain_variable(each.id) if isinstance(each, ast.Name) else None for each in left]
        assigned = {part.id for part in own_nodes(left) if isinstance(part, ast.Name)}
        if all(plain) and not self.out.try_depth and not assigned & _names_read([*right]):
            for var, value in zip(plain, right):
                self._value(value, var)
            return
        held = [self._value(value, fresh()) for value in right]
        for target, atom in zip(left, held):
            self.loops.bind(target, atom)

    def _update(self, node: ast.AugAssign) -> None:
        operator, target = NAME_OF[type(node.op)], node.target
        if isinstance(target, ast.Name):
            var = self.out.plain_variable(target.id)
            old, new = self.out.read(target.id), var or fresh()
            old = old if isinstance(old, Var) else self.out.assign(old)
            self.out.emit(ir.Update(new, operator, old, self._value(node.value)))
            if not var:
                self.out.write(target.id, new)
            return
        if isinstance(target, ast.Attribute):
            place: Expr = Attr(self.atom(target.value), self.out.mangle(target.attr))
        else:
            place = self.expressions.item(target)
        values: list[Expr] = []
        computation = self.out.block(lambda: values.append(self._value(node.value)))
        if isinstance(target, ast.Subscript) and not _may_have_effects(computation):
            self.out.emit(*computation, ir.Update(None, operator, place, values[0]))
        else:
            old, new = self.out.assign(place), fresh()
            self.out.emit(*computation, ir.Update(new, operator, old, values[0]), ir.Store(place, new))

    def _loop(self, node: ast.For | ast.While) -> None:
        stop, quote, mark = fresh("stop") if node.orelse else None, self.out.quote, self.loop_mark
        if isinstance(node, ast.For):
            loop: ir.For | ir.While = self._for(node, stop)
        else:
            tests: list[Expr] = []
            prelude = self.out.block(lambda: tests.append(self.atom(node.test)))
            loop = ir.While(prelude, tests[0], self._block(node.body), stop)
        self.out.emit(replace(loop, mark=mark))
        self.out.quote = quote
        if stop:
            self.out.emit(ir.If(stop, (), self._block(node.orelse)))

    def _for(self, node: ast.For, stop: Var | None) -> ir.For:
        source = node.iter
        if isinstance(source, ast.GeneratorExp) and len(source.generators) == 1:
            return self._for_over_generator(node, source, stop)
        is_lazy = any(map(_is_lazy, ast.walk(source)))
        if not is_lazy or not _may_disturb(node.body, source):
            iterable = self.loops.iterable(source)
        elif isinstance(source, ast.GeneratorExp):
            iterable = self.out.assign(self.expressions.deferred(source))
        else:
            iterable = self.out.assign(self.expressions.carry(source))
        return self.loops.loop(node.target, iterable, partial(self.lower, node.body), stop)

    def _for_over_generator(self, node: ast.For, source: ast.GeneratorExp, stop: Var | None) -> ir.For:
        """Lowers a loop and its generator as one, so each item is computed when Python would."""
        (clause,) = source.generators
        iterable, outer = self.loops.iterable(clause.iter), dict(self.out.bindings)
        for name in sorted(bound_names([clause.target])):
            self.out.declare(name, fresh(name))

        def next_item_and_body() -> None:
            for condition in clause.ifs:
                self.out.emit(ir.If(self.atom(condition), (), (ir.Jump("continue"),)))
            item = self.atom(source.elt)
            self.out.bindings = outer
            self.loops.bind(node.target, item)
            self.lower(node.body)

        return self.loops.loop(clause.target, iterable, next_item_and_body, stop)

    def _fail(self, message: ast.expr | None) -> None:
        error = builtin("AssertionError", *([self.atom(message)] if message else []))
        self.out.emit(ir.Raise(self.out.assign(error)))

    def _try(self, node: ast.Try) -> None:
        self.out.try_depth += 1
        body = self._block(node.body)
        handlers = tuple(map(self._handler, node.handlers))
        orelse = self._block(node.orelse)
        self.out.try_depth -= 1
        final = self._block(node.finalbody)
        if escaping_jumps(final):
            message = "a 'finally' clause that returns, breaks or continues is not supported"
            raise self.out.unreadable(node.finalbody[0], message, "move the jump after the 'try' statement")
        self.out.emit(ir.Try(body, handlers, orelse, final))

    def _handler(self, node: ast.ExceptHandler) -> ir.Handler:
        exception = self.expressions.carry(node.type) if node.type else None
        if not node.name:
            return ir.Handler(exception, None, self._block(node.body))
        binding = self.out.block(partial(self.out.write, node.name, caught := fresh("error")))
        return ir.Handler(exception, caught, binding + self._block(node.body))

    def _with(self, items: list[ast.withitem], body: list[ast.stmt]) -> None:
        if not items:
            return self.lower(body)
        context, target = self.atom(items[0].context_expr), items[0].optional_vars
        entered = fresh() if target else None

        def bind_and_run() -> None:
            if target and entered:
                self.loops.bind(target, entered)
            self._with(items[1:], body)

        self.out.try_depth += 1
        self.out.emit(ir.With(context, entered, self.out.block(bind_and_run)))
        self.out.try_depth -= 1

    def _cases(self, cases: list[ast.match_case], subject: Var) -> None:
        if cases:
            self.out.quote = self.out.file.quote(cases[0].pattern.lineno, cases[0].pattern.lineno)
            with self.out.at(cases[0].pattern):
                test = Patterns(self.expressions).case_test(cases[0], subject)
                body = self._block(cases[0].body)
                self.out.emit(ir.If(test, body, self.out.block(lambda: self._cases(cases[1:], subject))))

    def _define(self, node: ast.FunctionDef | ast.AsyncFunctionDef) -> None:
        decorators = [self.atom(decorator) for decorator in node.decorator_list]
        function = self.out.assign(self.expressions.function(node))
        for decorator in reversed(decorators):
            function = self.out.assign(Call(decorator, (function,)))
        self.out.write(node.name, function)

    def _import(self, node: ast.Import | ast.ImportFrom) -> None:
        for alias in node.names:
            name = alias.asname or alias.name.partition(".")[0]
            imported = fresh(name)
            if isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                module = importlib.util.resolve_name(relative, self.out.namespace.get("__package__"))
                self.out.emit(ir.Import(imported, module, alias.name))
            elif alias.asname or name == alias.name:
                self.out.emit(ir.Import(imported, alias.name))
            else:
                self.out.emit(ir.Import(fresh(), alias.name), ir.Import(imported, name))
            self.out.write(name, imported)

    def _delete(self, targets: list[ast.expr]) -> None:
        for target in targets:
            match target:
                case ast.Tuple() | ast.List():
                    self._delete(target.elts)
                case ast.Subscript():
                    self.out.emit(ir.Delete(self.expressions.item(target)))
                case ast.Attribute():
                    self.out.emit(ir.Delete(Attr(self.atom(target.value), self.out.mangle(target.attr))))
                case ast.Name(name) if name not in self.out.bindings:
                    self.out.emit(ir.Delete(Attr(Ref(self.out.module), name)))
                case ast.Name(name) if var := self.out.plain_variable(name):
                    self.out.assign(NONE, var)


def _pair_up(left: list[ast.expr], right: list[ast.expr]) -> bool:
    return len(left) == len(right) and not any(isinstance(each, ast.Starred) for each in left + right)


def _names_read(nodes: list[ast.AST]) -> set[str]:
    return {part.id for node in nodes for part in ast.walk(node) if isinstance(part, ast.Name)}


def _is_lazy(node: ast.AST) -> bool:
    is_map = isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("map", "filter")
    return is_map or isinstance(node, ast.GeneratorExp)


def _may_disturb(body: list[ast.stmt], source: ast.expr) -> bool:
    """Tells whether a loop stops early or changes what its iterable reads.

    A list cannot then stand for that iterable.
    """
    nodes = list(own_nodes(body))
    changed = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store | ast.Del)]
    changed += [node.value for node in nodes if isinstance(node, ast.Expr)]
    stops = any(isinstance(node, ast.Break | ast.Return) for node in nodes)
    return stops or not _names_read(changed).isdisjoint(_names_read([source]) - bound_names(ast.walk(source)))


def _may_have_effects(block: ir.Block) -> bool:
    calls = (
        stmt.value for stmt in walk(block) if isinstance(stmt, ir.Assign) and isinstance(stmt.value, Call)
    )
    return not all(map(_only_computes, calls))


def _only_computes(call: Call) -> bool:
    """Tells whether a call neither changes an argument nor calls a function that it is given."""
    if call.keywords or not isinstance(call.function, Ref) or not is_fixed(call.function.module):
        return False
    if call.function == helpers.make_function:
        return False
    is_solver = call.function.module.startswith(("scipy.integrate", "scipy.optimize"))
    return not is_solver and call.function.name not in _MAY_CHANGE
