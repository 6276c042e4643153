"""Defines the statements of the code list. They are immutable and compare by identity."""

from __future__ import annotations

from dataclasses import dataclass, field

from codelist.ir.expressions import Const, Expr, Op, Ref, Role, Var, fresh
from codelist.ir.position import NOWHERE, Position, Problem
from codelist.ir.values import SLICE, UNKNOWN, Site, Value, constant_value


@dataclass(frozen=True, eq=False)
class Stmt:
    """Is the base of all statements, each of which knows the source line that it comes from."""

    where: Position = field(default=NOWHERE, kw_only=True)


Block = tuple[Stmt, ...]

# Plain statements. They carry no derivative, except that a copy passes one on.


@dataclass(frozen=True, eq=False)
class Assign(Stmt):
    """Evaluates an expression: `target = value`."""

    target: Var | None  # None if the value is evaluated for its effect.
    value: Expr
    pure: bool = False  # It cannot raise or change anything, so it may be dropped or shared.
    is_fallback: bool = False  # The last arm of a dispatch, for what no other arm knows.


@dataclass(frozen=True, eq=False)
class Unpack(Stmt):
    """Takes a sequence apart: `a, b = value`."""

    targets: tuple[Var, ...]
    value: Expr


@dataclass(frozen=True, eq=False)
class Store(Stmt):
    """Assigns to something other than a local variable: `place = value`."""

    place: Expr  # An item, an attribute or a global.
    value: Expr


@dataclass(frozen=True, eq=False)
class Update(Stmt):
    """Stands for `place op= value`. If the place is a variable, the outcome is bound to `target`."""

    target: Var | None
    operator: str
    place: Expr
    value: Expr


@dataclass(frozen=True, eq=False)
class Delete(Stmt):
    place: Expr


@dataclass(frozen=True, eq=False)
class Import(Stmt):
    """Stands for `from module import name`, or for `import module` if there is no name."""

    target: Var
    module: str
    name: str = ""


@dataclass(frozen=True, eq=False)
class Raise(Stmt):
    exception: Expr | None = None
    cause: Expr | None = None


@dataclass(frozen=True, eq=False)
class Jump(Stmt):
    """Breaks, continues or returns. No jump is left in a code list that is analysed or transformed."""

    keyword: str
    value: Expr | None = None


@dataclass(frozen=True, eq=False)
class Comment(Stmt):
    text: str


@dataclass(frozen=True, eq=False)
class Boundary(Stmt):
    """Ends the lines of a public function that take in the arguments. It produces no code."""


# Control flow.


@dataclass(frozen=True, eq=False)
class If(Stmt):
    test: Expr
    body: Block
    orelse: Block = ()


@dataclass(frozen=True)
class LoopMark:
    """Records what a `# codelist:` comment says of a loop."""

    snapshots: int = 0
    is_fixed_point: bool = False
    is_passive: bool = False  # What it computes gets its derivative afterwards.


@dataclass(frozen=True, eq=False)
class For(Stmt):
    """Loops over an iterable. `stop` takes the place of `break`."""

    target: Var
    iterable: Expr
    body: Block
    stop: Expr | None = None  # Tested after the body; true ends the loop.
    mark: LoopMark = LoopMark()


@dataclass(frozen=True, eq=False)
class While(Stmt):
    """Loops while a test holds. `stop` takes the place of `break`."""

    prelude: Block  # Computes the test, before every iteration.
    test: Expr
    body: Block
    stop: Expr | None = None
    mark: LoopMark = LoopMark()


@dataclass(frozen=True, eq=False)
class Checkpointed(While):
    """Is a loop that can be resumed at any step. Its body is one whole step, the test included."""

    original: For | While | None = None
    state: tuple[Var, ...] = ()  # All that a step hands on, or changes.
    inputs: tuple[Var, ...] = ()  # What it only reads.
    plan: Var = Var("")  # Holds the helper that keeps the snapshots.


@dataclass(frozen=True)
class Handler:
    """Holds one `except` clause."""

    exception: Expr | None
    target: Var | None
    body: Block


@dataclass(frozen=True, eq=False)
class Try(Stmt):
    body: Block
    handlers: tuple[Handler, ...] = ()
    orelse: Block = ()
    final: Block = ()


@dataclass(frozen=True, eq=False)
class With(Stmt):
    context: Expr
    target: Var | None
    body: Block
    suppresses: bool = True  # The manager may swallow an exception.


# Statements that analysis has given a meaning for derivatives. Each wraps the plain one.


@dataclass(frozen=True, eq=False)
class Wrapper(Stmt):
    """Is the base of the statements that give a plain one, `primal`, a meaning for derivatives."""

    primal: Stmt


@dataclass(frozen=True, eq=False)
class Primitive(Wrapper):
    """Applies an operation that has a derivative rule. `arguments` go by the rule's parameters."""

    rule: object  # One of rules.model; this layer does not look inside.
    arguments: tuple[tuple[str, Expr], ...]


@dataclass(frozen=True, eq=False)
class Mirror(Wrapper):
    """Moves values without computing any, so that the same move on the shadows is its derivative."""

    shadow: Stmt
    changes: frozenset[Site] = frozenset()


@dataclass(frozen=True, eq=False)
class Load(Wrapper):
    """Reads an item: `target = base[index]`, where the base may be an array."""


@dataclass(frozen=True, eq=False)
class Write(Wrapper):
    """Changes an item: `base[index] = value`, or `+=` or `-=` on it. The base may be an array."""


@dataclass(frozen=True, eq=False)
class Compiled(Wrapper):
    """Unpacks what the kernel of a compiled region returned. Other kernels give its derivatives."""

    region: str  # The start of its kernels' names.
    arguments: tuple[Expr, ...]
    active_arguments: tuple[int, ...]  # By position.
    active_results: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Unsupported(Wrapper):
    """Wraps a line that has no derivative. It is refused if one is needed, and else runs as it is."""

    problem: Problem
    taints: frozenset[Site] = frozenset()  # Where it may leave what it was given.
    watched: tuple[Expr, ...] = ()  # What it is trusted, and then checked, to leave unchanged.
    withholds: object = None  # Its place, if `taints` were left out in the hope that it will be refused.


@dataclass(frozen=True, eq=False)
class Choice(Wrapper):
    """Offers `body`, which spells out `primal`, and replaces it only if something in there is active."""

    body: Block


@dataclass(frozen=True, eq=False)
class Invoke(Stmt):
    """Calls another code list, with one argument for each of its parameters."""

    target: Var | None
    callee: int
    arguments: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class Touch(Stmt):
    """Marks that storage may change here. It produces no code."""

    sites: frozenset[Site]
    anything_outside: bool = False


@dataclass(frozen=True, eq=False)
class Refuse(Stmt):
    """Stands where a derivative is needed and there is none. It raises if it is reached."""

    problem: Problem


@dataclass(frozen=True)
class Function:
    """Holds one code list. It has no `return`: its value is what `result` holds at the end."""

    name: str
    parameters: tuple[Var, ...]
    body: Block
    result: Var
    where: Position = NOWHERE


@dataclass
class Program:
    """Holds the code lists of a target and its callees, with what is known about their variables."""

    functions: dict[int, Function]  # The target has key 0.
    values: dict[Var, Value]
    active: set[Var]
    active_sites: set[Site] = field(default_factory=set)
    globals: dict[Ref, Value] = field(default_factory=dict)
    # The kinds of the variables that differentiation adds, other than the derivatives of those in `values`.
    added: dict[Var, Value] = field(default_factory=dict)
    jitted: set[tuple[str, str]] = field(default_factory=set)  # The file and name of each `@njit` function.

    def is_jitted(self, where: Position) -> bool:
        """Tells whether a line stands in a function that the user has Numba compile."""
        return (where.file, where.function) in self.jitted

    def value(self, expr: Expr) -> Value:
        """Returns what is known of an operand."""
        match expr:
            case Var():
                return self.values.get(expr, UNKNOWN)
            case Const():
                return constant_value(expr)
            case Ref():
                return self.globals.get(expr, UNKNOWN)
            case Op("slice"):
                return Value(SLICE)
        return UNKNOWN

    def value_in_output(self, expr: Expr) -> Value:
        """Returns what is known of an operand of generated code, even a derivative or a tape."""
        if not isinstance(expr, Var) or expr in self.values:
            return self.value(expr)
        if expr.primal in self.values:
            return self.values[expr.primal].derivative
        return self.added.get(expr, UNKNOWN)

    def add_variable(self, value: Value, name: str = "", role: Role = Role.VALUE) -> Var:
        """Returns a new variable for generated code. It has no derivative of its own."""
        var = fresh(name).in_role(role)
        self.added[var] = value
        return var

    def new_variable(self, value: Value, *, active: bool = False) -> Var:
        """Returns a new temporary for a code list, and records its kind and its activity."""
        var = fresh()
        self.values[var] = value
        if active:
            self.active.add(var)
        return var
