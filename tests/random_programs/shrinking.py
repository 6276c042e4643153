"""Makes a failing program smaller, for as long as it fails in the same way."""

import ast
import time
from dataclasses import replace
from itertools import islice

from .comparison import imported
from .grammar import PREAMBLE


def shrunk(program, check, outcome, folder, seconds):
    deadline = time.monotonic() + seconds

    def still_fails(candidate):
        try:
            with imported(candidate, folder) as subject:
                found = subject.allows(check) and subject.outcome(check)
        except Exception:  # The cut left something that is not a program.
            return False
        return found and (found.verdict, found.reason) == (outcome.verdict, outcome.reason)

    for cuts in (_with_fewer_lines, _with_fewer_inputs, _with_shorter_expressions, _with_fewer_lines):
        position = 0
        while time.monotonic() < deadline and (
            candidate := next(islice(cuts(program), position, None), None)
        ):
            if still_fails(candidate):
                program = candidate
            else:
                position += 1
    return _without_spare_brackets(program)


def _without_spare_brackets(program):
    lines = program.source.splitlines()
    for node in _own_nodes(program):
        if isinstance(node, ast.Assign | ast.AugAssign | ast.Return | ast.Expr):
            line = lines[node.lineno - 1]
            lines[node.lineno - 1] = line[: node.col_offset] + ast.unparse(node) + line[node.end_col_offset :]
    return replace(program, source="\n".join(lines) + "\n")


def _own_nodes(program):
    """The text is edited rather than the tree, to keep the marks in comments."""
    functions = [node for node in ast.parse(program.source).body if node.lineno > PREAMBLE.count("\n")]
    return [node for function in reversed(functions) for node in ast.walk(function)]


def _with_fewer_lines(program):
    lines = program.source.splitlines(keepends=True)

    def with_lines(node, others):
        return "".join([*lines[: node.lineno - 1], *others, *lines[node.end_lineno :]])

    for node in _own_nodes(program):
        if isinstance(node, ast.stmt):
            sources = [with_lines(node, [])]
            if isinstance(node, ast.If | ast.For | ast.Try | ast.With):
                body = lines[node.body[0].lineno - 1 : node.body[-1].end_lineno]
                sources.append(with_lines(node, [line[4:] for line in body]))
            # Without its step, a `while` loop would never end.
            is_step = isinstance(node, ast.AugAssign) and ast.unparse(node.target).startswith("i")
            yield from (replace(program, source=each) for each in sources if not is_step)


def _with_fewer_inputs(program):
    for name in program.wrt[1:]:
        yield replace(program, wrt=tuple(each for each in program.wrt if each != name))


def _with_shorter_expressions(program):
    lines = program.source.splitlines(keepends=True)
    for node in _own_nodes(program):
        if isinstance(node, ast.BinOp | ast.UnaryOp | ast.IfExp | ast.Call):
            line = lines[node.lineno - 1]
            for part in ast.iter_child_nodes(node):
                if isinstance(part, ast.expr) and part not in (
                    getattr(node, "func", 0),
                    getattr(node, "test", 0),
                ):
                    text = ast.unparse(part)
                    text = f"({text})" if isinstance(part, ast.BinOp | ast.IfExp | ast.UnaryOp) else text
                    edited = line[: node.col_offset] + text + line[node.end_col_offset :]
                    source = "".join([*lines[: node.lineno - 1], edited, *lines[node.lineno :]])
                    yield replace(program, source=source)
