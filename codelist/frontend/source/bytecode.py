"""Compiles a statement in the way that some running code was compiled, and compares the two."""

import __future__

import ast
import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from types import CodeType

from codelist.frontend.source.silence import silenced
from codelist.frontend.source.typed_input import PICKLED_FILE, TIMEIT_FILE

_PYTEST_MODULE = "@pytest_ar"  # The name by which a rewritten `assert` reaches pytest.
_PYTEST_PASS_HOOK = "_call_assertion_pass"
_KINDS_OF_FUNCTION = 0x4 | 0x8 | 0x20 | 0x80 | 0x200  # The flags for *args, **kwargs, `yield` and `async`.


@dataclass(frozen=True)
class Compilation:
    """Says what decided a function's bytecode, besides its text."""

    futures: int  # A notebook or a prompt keeps these flags from earlier input.
    asserts_rewritten: bool
    passes_reported: bool  # By pytest's `enable_assertion_pass_hook`.
    enclosing: tuple[str, ...] = ()  # `%timeit` runs its text inside a function, with these variables.

    @classmethod
    def possible_for(cls, code: CodeType) -> list["Compilation"]:
        """Returns the ways in which this code may have been compiled."""
        names = {name for each in (code, *code_within(code)) for name in each.co_names}
        futures = code.co_flags & __future__.annotations.compiler_flag
        plain = cls(futures, _PYTEST_MODULE in names, _PYTEST_PASS_HOOK in names)
        may_be_timed = code.co_filename.endswith((TIMEIT_FILE, PICKLED_FILE))
        return [plain, replace(plain, enclosing=code.co_freevars)] if may_be_timed else [plain]

    def compiled(self, statement: ast.stmt, imports: Sequence[ast.stmt], text: str) -> list[CodeType]:
        """Returns the code objects in a top-level statement of `text`, or none if it does not compile."""
        if self.enclosing:
            statement = _inside_a_function(statement, self.enclosing)
        module, flags = ast.Module([*imports, statement], []), self.futures | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
        try:
            with silenced():
                if self.asserts_rewritten:
                    module = _as_pytest_rewrites(module, text, reports_passes=self.passes_reported)
                return list(code_within(compile(module, "<proof>", "exec", flags, dont_inherit=True)))
        except (SyntaxError, ImportError):
            return []


def _inside_a_function(statement: ast.stmt, variables: tuple[str, ...]) -> ast.stmt:
    (function,) = ast.parse("def timed(): pass").body
    assert isinstance(function, ast.FunctionDef)
    function.args.args = [ast.copy_location(ast.arg(name), function) for name in variables]
    function.body = [statement]
    return function


def _as_pytest_rewrites(module: ast.Module, text: str, *, reports_passes: bool) -> ast.Module:
    """Returns a copy with pytest's own form of each `assert`. Nothing else would give the same bytecode."""
    from _pytest.assertion.rewrite import AssertionRewriter

    rewriter = AssertionRewriter("<proof>", None, text.encode())
    rewriter.enable_assertion_pass_hook = reports_passes
    rewriter.run(rewritten := copy.deepcopy(module))
    return rewritten


def code_within(code: CodeType) -> Iterator[CodeType]:
    """Yields the code of all that is defined in this code, at any depth."""
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from code_within(constant)


def code_summary(code: CodeType) -> tuple[object, ...]:
    """Returns a comparable summary of what the code does, apart from where it stands."""
    constants = [_constant_summary(constant) for constant in code.co_consts]
    counts = code.co_posonlyargcount, code.co_argcount, code.co_kwonlyargcount
    names = code.co_names, code.co_varnames, code.co_freevars
    return code.co_code, code.co_exceptiontable, code.co_flags & _KINDS_OF_FUNCTION, counts, names, constants


def _constant_summary(constant: object) -> object:
    if isinstance(constant, CodeType):
        return code_summary(constant)
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else repr(constant)


def is_same_code(compiled: CodeType, running: CodeType) -> bool:
    """Tells whether two functions start on the same line and do the same."""
    if (compiled.co_name, compiled.co_firstlineno) != (running.co_name, running.co_firstlineno):
        return False
    return code_summary(compiled) == code_summary(running)


def places_in(code: CodeType) -> list[object]:
    """Returns the lines and columns of every instruction."""
    return [place for each in (code, *code_within(code)) for place in each.co_positions()]
