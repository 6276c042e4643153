"""Assembles functions, helpers and imports into the text of a module."""

import ast
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import jinja2

from codelist.emit.embed import embedded_helpers
from codelist.emit.names import GlobalNames, local_names, unique
from codelist.emit.printer import Printer
from codelist.emit.syntax_trees import Syntax
from codelist.frontend.source.generated_source import Links
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import (
    GENERATED,
    Call,
    Expr,
    Ref,
    Var,
    Verbatim,
    map_children,
    op,
    subexpressions,
)
from codelist.ir.verifier import verify_printable
from codelist.ir.walk import all_subexpressions, map_expressions, rewrite, walk
from codelist.transform.generated import Generated


@dataclass(frozen=True)
class Public:
    """Describes a function of the fixed interface, with the user's signature after any direction or seed."""

    function: Generated
    signature: inspect.Signature
    defaults: Mapping[str, Expr]
    docstring: str
    decorators: tuple[Expr, ...] = ()


@dataclass
class Printed:
    """Holds the text of one function, in the parts that a template asks for."""

    head: str
    lines: list[str]
    docstring: str = ""
    decorators: list[str] = field(default_factory=list)

    @property
    def body(self) -> str:
        return "\n".join(self.lines).lstrip("\n")


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("codelist.templates", "")
    return jinja2.Environment(
        loader=loader,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def render(template: str, **facts: object) -> str:
    return _templates().get_template(template).render(**facts)


def references(body: ir.Block) -> list[Ref]:
    """Returns every global and module that a block mentions, with repeats."""
    return [part for part in all_subexpressions(walk(body)) if isinstance(part, Ref)]


def _names_in_use(function: Generated, names: GlobalNames) -> set[str]:
    """Returns the names that no variable may take.

    The attributes and parameters of a class are among them, since they cannot give way to a variable.
    """
    found = {"BaseException", "slice"}
    for part in all_subexpressions(walk(function.body)):
        if isinstance(part, Ref):
            found.add(names.path(part)[0])
        elif isinstance(part, Verbatim) and isinstance(part.tree, ast.ClassDef):
            nodes = list(ast.walk(part.tree))
            found.update(node.id for node in nodes if isinstance(node, ast.Name))
            found.update(node.arg for node in nodes if isinstance(node, ast.arg))
            found.update(node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef))
    return found


def renamed(function: Generated, replacements: Mapping[Ref, Ref]) -> Generated:
    """Returns the function with other names for itself and for what it refers to."""

    def change(expr: Expr) -> Expr:
        return replacements.get(expr, expr) if isinstance(expr, Ref) else map_children(expr, change)

    body = rewrite(function.body, lambda stmt: [map_expressions(stmt, change)])
    return replace(function, name=replacements.get(function.name, function.name), body=body)


class ModuleWriter:
    """Prints the public functions of a module, and the private ones and helpers that they need."""

    def __init__(self, public: list[Public], private: list[Generated]) -> None:
        self.public = public
        self.names = GlobalNames(each.function.name.name for each in public)
        self.names.members.update({each.function.name: each.function.name.name for each in public})
        self.private = {function.name: function for function in private}
        self.printed: list[Printed] = []
        self._by_text: dict[str, str] = {}
        self._visited: set[Ref] = set()

    def text(self, template: str, **facts: object) -> str:
        interface = [self._public(each) for each in self.public]
        needed_early = [part for each in self.public for part in (*each.decorators, *each.defaults.values())]
        needed_early += [decorator for each in self.private.values() for decorator in each.decorators]
        early = embedded_helpers(
            self.names,
            [part for expr in needed_early for part in subexpressions(expr) if isinstance(part, Ref)],
        )
        used = list(self.names.members)
        if not helpers.ALLOCATING.isdisjoint(used):
            used.append(helpers.HEAP_HEADROOM)
        later = [text for text in embedded_helpers(self.names, used) if text not in early]
        functions = [*interface, *reversed(self.printed)]
        imports = self.names.import_lines()
        return render(
            template, imports=imports, functions=functions, early_helpers=early, helpers=later, **facts
        )

    def _print_callees(self, function: Generated) -> None:
        """Prints the private functions that a function uses, each after its own callees.

        In that order two copies of a function come out as one text, and can be merged.
        """
        for ref in references(function.body):
            if ref in self.private and ref not in self._visited:
                self._visited.add(ref)
                self._print_callees(self.private[ref])
                self._add_private(self.private[ref])

    def _add_private(self, function: Generated) -> None:
        names, lines = self._body(function, {})
        parameters = ", ".join(names[var] for var in function.parameters)
        key = "\n".join([function.name.name.partition("#")[0], parameters, *lines])
        if key in self._by_text and function.name not in self.names.members:
            self.names.members[function.name] = self._by_text[key]
            return
        name = self._by_text[key] = self.names.member(function.name)
        decorators = [Syntax(str, self.names.path).text(each) for each in function.decorators]
        self.printed.append(Printed(f"{name}({parameters})", lines, decorators=decorators))

    def _body(self, function: Generated, fixed: dict[Var, str]) -> tuple[dict[Var, str], list[str]]:
        verify_printable(function.body)
        names = local_names(function.parameters, function.body, _names_in_use(function, self.names), fixed)
        printer = Printer(Syntax(names.__getitem__, self.names.path), function)
        printer.block(function.body)
        return names, printer.lines

    def _public(self, public: Public) -> Printed:
        function, own_names = public.function, list(public.signature.parameters)
        self._print_callees(function)
        leading = function.parameters[: len(function.parameters) - len(own_names)]
        fixed = dict(zip(function.parameters[len(leading) :], own_names))
        if _names_in_use(function, self.names) & set(own_names):
            # A parameter hides a name that the body needs, so the body moves to a function of its own.
            inner = Ref(
                GENERATED, unique(f"{function.name.name}_body", {name[1:] for name in own_names}) + "#"
            )
            self._add_private(replace(function, name=inner))
            function = Generated(
                function.name, function.parameters, (ir.Jump("return", Call(inner, function.parameters)),)
            )
        names, lines = self._body(function, fixed)
        syntax = Syntax(names.__getitem__, self.names.path)
        defaults = {name: syntax.tree(default) for name, default in public.defaults.items()}
        parameters = ast.unparse(arguments_of(public.signature, [names[var] for var in leading], defaults))
        decorators = [syntax.text(each) for each in public.decorators]
        return Printed(f"{function.name.name}({parameters})", lines, public.docstring, decorators)


def arguments_of(
    signature: inspect.Signature, leading: list[str], defaults: Mapping[str, ast.expr]
) -> ast.arguments:
    """Returns the syntax of a signature, with the `leading` parameters first and by position only."""

    def of_kind(kind: object) -> list[ast.arg]:
        return [ast.arg(name) for name, parameter in signature.parameters.items() if parameter.kind is kind]

    parameter = inspect.Parameter
    only, either, named = map(
        of_kind, (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    )
    return ast.arguments(
        posonlyargs=[*map(ast.arg, leading), *only],
        args=either,
        vararg=next(iter(of_kind(parameter.VAR_POSITIONAL)), None),
        kwonlyargs=named,
        kw_defaults=[defaults.get(each.arg) for each in named],
        kwarg=next(iter(of_kind(parameter.VAR_KEYWORD)), None),
        defaults=[defaults[each.arg] for each in only + either if each.arg in defaults],
    )


def forwarding_call(
    function: Expr, signature: inspect.Signature, values: Mapping[str, Expr], *leading: Expr
) -> Call:
    """Returns a call that passes every parameter on to a function with the same signature."""
    args: list[Expr] = list(leading)
    keywords: list[tuple[str | None, Expr]] = []
    for name, parameter in signature.parameters.items():
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD):
            keywords.append((name if parameter.kind is parameter.KEYWORD_ONLY else None, values[name]))
        else:
            args.append(
                op("star", values[name]) if parameter.kind is parameter.VAR_POSITIONAL else values[name]
            )
    return Call(function, tuple(args), tuple(keywords))


def readable_again(function: Generated) -> tuple[str, Links]:
    """Returns the text of one function, and what a reader needs in place of a module around it."""
    names = GlobalNames(())
    own = local_names(function.parameters, function.body, _names_in_use(function, names), {})
    printer = Printer(Syntax(own.__getitem__, names.path), function)
    printer.block(function.body)
    head = f"def {names.member(function.name)}({', '.join(own[var] for var in function.parameters)}):"
    meanings = {name: ref for ref, name in names.members.items()}
    meanings |= {alias: Ref(module) for module, alias in names.modules.items()}
    return "\n".join([head, *printer.lines]), Links(meanings, dict(enumerate(printer.origins, 2)))
