"""Writes the program for a seed. Each uses only a few features, so that those meet one another often."""

import itertools
import random
import re
import textwrap
from dataclasses import dataclass, replace
from functools import cache

from .grammar import COMPILED_FEATURES, FORMS, PREAMBLE

PARAMETERS = {"x": "V", "y": "V", "A": "M", "p": "S", "q": "S"}
_HOLE = re.compile(r"<([+=]?)(block|loop|return|[a-zA-Z])(\d?)>")
_SUMMARIES = {
    "S": "{}",
    "V": "{0}[0] * {0}[1] + {0}[2]",
    "M": "np.sum({} * WEIGHTS)",
    "L": "sum({0}) * {0}[0]",
    "D": "{0}['a'] * {0}['v'][1]",
    "O": "{}.moment",
    "R": "{0}[0][1] * {0}[-1][2]",
    "U": "np.sum({} ** 2)",
}
_LONGEST = (300,) * 8 + (450,) * 5 + (800, 800, 3000)  # Characters. Most are short, so that many can be run.
_OFTEN = {"loops": 0.6, "elements": 0.6, "arrays": 0.5, "branches": 0.45, "recursion": 0.1}


@dataclass(frozen=True)
class Program:
    """Its target is `f(x, y, A, p, q, n, log)`."""

    source: str
    wrt: tuple[str, ...]


@dataclass
class _Scope:
    variables: dict[str, str]  # The kind of each.
    result: str  # The form of what the function returns.
    depth: int = 0
    in_loop: bool = False
    is_marked: bool = False

    def of_kind(self, kind):
        return [name for name, each in self.variables.items() if each == kind]


def random_program(seed, compiled=False):
    rng = random.Random(seed)
    offered = COMPILED_FEATURES if compiled else FORMS
    features = [name for name in offered if name != "core" and rng.random() < _OFTEN.get(name, 0.18)]
    longest = rng.choice(_LONGEST)
    while len(text := _functions(rng, features)) > longest:
        longest *= 1.1
    wrt = tuple(name for name in PARAMETERS if name == "x" or rng.random() < (0.3 if name == "A" else 0.65))
    return Program(f"{PREAMBLE}\n\n{text}", wrt)


def _functions(rng, features):
    writer = _Writer(rng, ["core", *features])
    functions = {}
    if "calls" in features:
        for name, kind, result in [("scalar_of", "G", "<s>"), ("vector_of", "H", "<v>")]:
            scope = _Scope({"a": "S", "w": "V", **functions}, result, depth=1)
            writer.function(f"{name}(a, w, n=2)", scope, [], rng.randint(1, 2))
            functions[name] = kind
    # Some passes apply only to a function that leaves its arguments alone.
    copies = ["x, y, A = x.copy(), y.copy(), A.copy()"] if rng.random() < 0.5 else []
    result = rng.choice(["<s> + {}"] * 3 + ["<v> * ({})", "<V>, {}"])
    writer.function(
        "f(x, y, A, p, q, n, log)",
        _Scope(PARAMETERS | functions | {"log": "N"}, result),
        copies,
        rng.randint(2, 6) if rng.random() < 0.7 else 1,
    )
    return "\n\n".join(writer.functions)


@cache
def _kinds_needed(form):
    holes = _HOLE.findall(form)
    made = {kind + number for mark, kind, number in holes if mark}
    return {kind for _, kind, number in holes if kind.isupper() and kind + number not in made}


class _Writer:
    def __init__(self, rng, features):
        self.rng, self.features = rng, features
        self.numbers, self.functions = itertools.count(), []

    def function(self, signature, scope, opening, length):
        lines = [*opening, *(self.statement(scope) for _ in range(length)), self.returning(scope)]
        self.functions.append(f"def {signature}:\n" + textwrap.indent("\n".join(lines), "    ") + "\n")

    def returning(self, scope):
        shown = [name for name, kind in scope.variables.items() if kind in _SUMMARIES]
        chosen = [name for name in shown if self.rng.random() < 0.7] or shown
        summary = " + ".join(_SUMMARIES[scope.variables[name]].format(name) for name in chosen)
        return "return " + self.fill(scope.result.format(summary), scope, 1)

    def statement(self, scope):
        is_jump = scope.in_loop and "branches" in self.features and self.rng.random() < 0.2
        return self.fill(self.choose("jump" if is_jump else "line", scope), scope, 2)

    def choose(self, kind, scope):
        groups = [FORMS[feature].get(kind, ()) for feature in self.features]
        usable = [[form for form in group if self.fits(form, scope)] for group in groups]
        return self.rng.choice(self.rng.choice([group for group in usable if group]))

    def fits(self, form, scope):
        if ("<block>" in form or "<loop>" in form) and scope.depth >= 3:
            return False
        return _kinds_needed(form).issubset(scope.variables.values()) and not (
            scope.is_marked and "checkpoint" in form
        )

    def fill(self, form, scope, size):
        named, lasting = {}, {}
        inner = replace(scope, variables=dict(scope.variables), depth=scope.depth + 1)
        inner.is_marked |= "checkpoint" in form

        def filled(hole):
            mark, kind, number = hole.groups()
            if kind in ("block", "loop", "return"):
                column = hole.start() - form.rfind("\n", 0, hole.start()) - 1
                return textwrap.indent(self.block(kind, inner), " " * column).lstrip()
            if kind.islower():
                sees_own = "lambda <=" in form or form.startswith("def")
                return self.expression(kind, inner if sees_own else scope, size)
            if mark:
                name = named[kind + number] = f"{kind.lower()}{next(self.numbers)}"
                (lasting if mark == "+" else inner.variables)[name] = kind
                return name
            name = self.rng.choice(scope.of_kind(kind) or [None])
            return named.setdefault(kind + number, name) if number else name

        text = _HOLE.sub(filled, form)
        scope.variables.update(lasting)
        return text

    def block(self, kind, scope):
        if kind == "return":
            return self.returning(scope)
        own = replace(scope, variables=dict(scope.variables), in_loop=scope.in_loop or kind == "loop")
        return "\n".join(self.statement(own) for _ in range(self.rng.randint(1, 3 if kind == "loop" else 2)))

    def expression(self, kind, scope, size):
        rng = self.rng
        if kind == "c":
            return f"{rng.choice([-1, 1]) * rng.uniform(0.05, 0.95):.5f}"
        if kind == "i":
            return rng.choice(scope.of_kind("I") * 4 + ["0", "1", "2"])
        if kind != "t" and (size <= 0 or rng.random() < 0.25):
            return rng.choice(scope.of_kind(kind.upper()) or ["np.eye(3)"])
        return self.fill(self.choose(kind, scope), scope, size - 1)
