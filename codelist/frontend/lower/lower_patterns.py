"""Lowers `match` patterns to tests and loads.

Before                After
match p:              T2 = _matches_sequence(T1, 2, False)  # T1 holds p.
    case (x, 0):      if T2:
                          T3 = T1[0]
                          ...
                          T5 = T1[1]
                          T6 = T5 == 0
"""

import ast
from collections.abc import Callable
from functools import partial

from codelist.frontend.lower.lower_expressions import Expressions
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import FALSE, NONE, TRUE, Attr, Const, Expr, Ref, Var, builtin, fresh, op

_Step = Callable[[Var | None], Expr]
_MATCH_WHOLE = (bool, bytearray, bytes, dict, float, frozenset, int, list, set, str, tuple)


class Patterns:
    """Lowers the pattern of one case."""

    def __init__(self, expressions: Expressions) -> None:
        self.expressions, self.out = expressions, expressions.out
        self.captures: dict[str, Var] = {}

    def case_test(self, case: ast.match_case, subject: Expr) -> Expr:
        """Emits the lines that match a case and bind its names, and returns whether it applies."""

        def bind_and_guard(into: Var | None) -> Expr:
            for name, value in self.captures.items():
                self.out.write(name, value)
            return self.expressions.atom(case.guard, into) if case.guard else TRUE

        return self._all([partial(self._test, case.pattern, subject), bind_and_guard])

    def _all(self, steps: list[_Step], into: Var | None = None) -> Expr:
        return self.expressions.short_circuit(steps, into, is_and=True)

    def _step(self, line: Expr) -> _Step:
        return partial(self.out.assign, line)

    def _part(self, pattern: ast.pattern, load: Expr) -> _Step:
        return lambda into: self._test(pattern, self.out.assign(load), into)

    def _capture(self, name: str | None, value: Expr, _into: Var | None) -> Expr:
        if name:
            self.out.assign(value, self.captures.setdefault(name, fresh()))
        return TRUE

    def _test(self, pattern: ast.pattern, subject: Expr, into: Var | None) -> Expr:
        match pattern:
            case ast.MatchValue():
                return self.out.assign(op("eq", subject, self.expressions.atom(pattern.value)), into)
            case ast.MatchSingleton():
                return self.out.assign(op("is", subject, Const(pattern.value)), into)
            case ast.MatchOr():
                choices = [partial(self._test, each, subject) for each in pattern.patterns]
                return self.expressions.short_circuit(choices, into, is_and=False)
            case ast.MatchAs():
                inner: list[_Step] = (
                    [partial(self._test, pattern.pattern, subject)] if pattern.pattern else []
                )
                return self._all([*inner, partial(self._capture, pattern.name, subject)], into)
            case ast.MatchSequence():
                return self._all(self._sequence(pattern.patterns, subject), into)
            case ast.MatchMapping():
                return self._all(self._mapping(pattern, subject), into)
            case ast.MatchClass():
                return self._all(self._instance(pattern, subject), into)
        return FALSE

    def _sequence(self, patterns: list[ast.pattern], subject: Expr) -> list[_Step]:
        count = len(patterns)
        star = next((k for k, each in enumerate(patterns) if isinstance(each, ast.MatchStar)), count)
        steps = [self._step(helpers.matches_sequence(subject, Const(count), Const(star < count)))]
        for k, pattern in enumerate(patterns):
            if isinstance(pattern, ast.MatchStar):
                steps.append(partial(self._capture_rest, pattern.name, subject, k, k + 1 - count))
            else:
                steps.append(self._part(pattern, op("getitem", subject, Const(k if k < star else k - count))))
        return steps

    def _capture_rest(self, name: str | None, subject: Expr, start: int, stop: int, into: Var | None) -> Expr:
        items = self.out.assign(builtin("list", subject))
        return self._capture(
            name, op("getitem", items, op("slice", Const(start), Const(stop or None), NONE)), into
        )

    def _mapping(self, pattern: ast.MatchMapping, subject: Expr) -> list[_Step]:
        steps = [self._step(builtin("isinstance", subject, Ref("collections.abc", "Mapping")))]
        keys = [self.expressions.atom(key) for key in pattern.keys]
        for key, value in zip(keys, pattern.patterns):
            steps += [self._step(op("in", key, subject)), self._part(value, op("getitem", subject, key))]

        def capture_others(into: Var | None) -> Expr:
            others = self.out.assign(builtin("dict", subject))
            self.out.emit(*(ir.Delete(op("getitem", others, key)) for key in keys))
            return self._capture(pattern.rest, others, into)

        return [*steps, capture_others] if pattern.rest else steps

    def _instance(self, pattern: ast.MatchClass, subject: Expr) -> list[_Step]:
        cls = self.expressions.atom(pattern.cls)
        steps = [self._step(builtin("isinstance", subject, cls))]
        named = list(zip(pattern.kwd_attrs, pattern.kwd_patterns))
        if pattern.patterns:
            known = self.out.peek(cls) if isinstance(cls, Ref) else None
            names = getattr(known, "__match_args__", ())
            if len(names) >= len(pattern.patterns):
                named = [*zip(names, pattern.patterns), *named]
            elif isinstance(known, type) and issubclass(known, _MATCH_WHOLE):
                steps.append(partial(self._test, pattern.patterns[0], subject))
            else:
                message = "the positional fields of this class pattern are not known"
                raise self.out.unreadable(pattern.cls, message, "match its fields by keyword")
        for name, part in named:
            steps += [
                self._step(builtin("hasattr", subject, Const(name))),
                self._part(part, Attr(subject, name)),
            ]
        return steps
