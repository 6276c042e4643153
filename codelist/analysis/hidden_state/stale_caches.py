"""Guards against caches that outlive the call.

A hit gives a number whose derivative stayed in an earlier call.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace

from codelist.analysis.core.frame import subject_of
from codelist.analysis.unread.carrying import operands_of
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Expr, Op, Ref, Var, variables
from codelist.ir.position import Problem
from codelist.ir.values import Site, Value
from codelist.ir.walk import blocks, placed, reads, rewrite, targets
from codelist.rules.registry import name_of

_WAY_OUT = "use functools.lru_cache, or do without the cache"
_SAME = {
    *("eq", "is", "in", "math.isclose"),
    *(f"numpy.{name}" for name in "array_equal array_equiv allclose isclose equal".split()),
}
_DIFFERENT = {"ne", "is_not", "not_in", "numpy.not_equal"}
_ROUNDINGS = {"builtins.round", "numpy.round", "numpy.around", "round"}  # The last is the method.

_Place = tuple[Site, Hashable]  # With an attribute or a key. None stands for the items.
_Node = Var | _Place


def guard_caches(program: ir.Program, seeded: set[Site]) -> None:
    """Refuses a look-up by a differentiated key, and a test that finds a differentiated value unchanged."""
    lasting = {site for site in program.active_sites if site.path and site.written} - seeded
    if lasting:
        flows = _Flows(program, seeded)
        for key, function in program.functions.items():
            body = rewrite(function.body, lambda stmt: _guarded(flows, lasting, stmt))
            program.functions[key] = replace(function, body=body)


def _guarded(flows: "_Flows", lasting: set[Site], stmt: ir.Stmt) -> Iterable[ir.Stmt]:
    program = flows.program
    match stmt:
        case ir.Wrapper(ir.Assign(target, Op("getitem", (base, index)))) if not isinstance(stmt, ir.Choice):
            is_table = any(site.kinds == kinds.DICT for site in program.value(base).sites & lasting)
            if is_table and target in program.active and any(map(flows.is_key, variables(index))):
                message = "a result is looked up by a differentiated value in a dict that outlives the call"
                return [ir.Unsupported(stmt.primal, Problem(message, _WAY_OUT, stmt.where), where=stmt.where)]
        case ir.Assign(Var() as target, Op(args=(left, right, *_)) | Call(args=(left, right, *_)) as test):
            name = _operation(program, test)
            if name in _SAME | _DIFFERENT and (flows.recalls(left, right) or flows.recalls(right, left)):
                return [stmt, *placed(_refusing_a_hit(program, stmt, target, says_same=name in _SAME), stmt)]
    return [stmt]


def _refusing_a_hit(program: ir.Program, stmt: ir.Stmt, outcome: Var, *, says_same: bool) -> ir.Block:
    message = "a differentiated value equals one that was kept, so a remembered result may be used"
    refusal = (ir.Refuse(Problem(message, _WAY_OUT, stmt.where)),)
    test = program.new_variable(Value(kinds.BOOL))
    overall = ir.Assign(test, Call(Ref("numpy", "all" if says_same else "any"), (outcome,)))
    return overall, ir.If(test, refusal) if says_same else ir.If(test, (), refusal)


def _operation(program: ir.Program, expr: Expr) -> str | None:
    match expr:
        case Op(name) | Call(Attr(_, name)):
            return name
        case Call(function):
            return name_of(subject_of(program.value(function)))
    return None


def _with_other_keys(place: _Place) -> list[_Place]:
    """Returns the places that one may be. In a dict, a key that is not known may be any other."""
    site, key = place
    if site.kinds != kinds.DICT:
        return [place]
    return [place, (site, None)] if key else [place, *((site, other) for other in site.fields)]


def _in_running_order(
    program: ir.Program, block: ir.Block, seen: set[int], *, may_be_skipped: bool = False
) -> Iterator[tuple[ir.Stmt, bool]]:
    for stmt in block:
        if isinstance(stmt, ir.Invoke) and stmt.callee not in seen:
            seen.add(stmt.callee)
            yield from _in_running_order(
                program, program.functions[stmt.callee].body, seen, may_be_skipped=may_be_skipped
            )
        if not isinstance(stmt, ir.Choice):
            yield stmt.primal if isinstance(stmt, ir.Wrapper) else stmt, may_be_skipped
        for inner in blocks(stmt):
            is_branch = isinstance(stmt, ir.If | ir.Try | ir.While)
            yield from _in_running_order(program, inner, seen, may_be_skipped=may_be_skipped or is_branch)


class _Flows:
    """Records where values go, whether or not their derivatives go with them."""

    def __init__(self, program: ir.Program, seeded: set[Site]) -> None:
        self.program = program
        self._onward: dict[_Node, set[_Node]] = defaultdict(set)
        self._stored: dict[_Place, set[Var]] = defaultdict(set)
        self._read_first: set[_Place] = set()
        digests: list[_Node] = []
        on_a_branch: set[Site] = set()
        for stmt, may_be_skipped in _in_running_order(program, program.functions[0].body, {0}):
            self._follow(stmt)
            on_a_branch.update(site for site, _ in self._written_by(stmt) if may_be_skipped)
            digests += targets(stmt) if self._makes_digest(stmt) else []
        self._digests = self._reached(digests)
        # Unlike a key, a state is fed by what it held, and a work array is filled before it is read.
        self._recalled: list[set[_Node]] = []
        skips_a_store = any(site.path and site in program.active_sites for site in on_a_branch)
        for place, stored in self._stored.items() if skips_a_store else ():
            is_kept = place in self._read_first and place[0].path and place[0] not in seeded
            if is_kept and any(map(self.is_key, stored)):
                recalled = self._reached([place])
                self._recalled += [recalled] if recalled.isdisjoint(stored) else []

    def is_key(self, operand: Expr) -> bool:
        """Says whether an operand is differentiated, or is the text, hash or rounding of one that is."""
        return self.program.value(operand).is_varied or operand in self._digests

    def recalls(self, old: Expr, new: Expr) -> bool:
        """Says whether `old` is a key that an earlier call may have kept, and `new` one of this call."""
        olds, news = ({operand, *self._items([operand])} for operand in (old, new))
        is_kept = any(olds & recalled and not news & recalled for recalled in self._recalled)
        return is_kept and self.is_key(old) and self.is_key(new)

    def _makes_digest(self, stmt: ir.Stmt) -> bool:
        if not isinstance(stmt, ir.Assign) or not stmt.target:
            return False
        result, name = self.program.value(stmt.target), _operation(self.program, stmt.value)
        # A whole number more often picks a bin than a remembered result.
        without_digits = 1 if name == "round" else 2
        has_digits = name in _ROUNDINGS and len(operands_of(stmt.value)) > without_digits
        is_of_varied = any(self.program.value(var).is_varied for var in reads(stmt))
        return result.may_be(kinds.PRINTED) or (is_of_varied and (has_digits or name == "builtins.hash"))

    def _reached(self, starts: list[_Node]) -> set[_Node]:
        found, pending = set(starts), list(starts)
        while pending:
            added = self._onward[pending.pop()] - found
            found |= added
            pending += added
        return found

    def _follow(self, stmt: ir.Stmt) -> None:
        match stmt:
            case ir.Invoke(target, key, arguments):
                callee = self.program.functions[key]
                for argument, parameter in zip(arguments, callee.parameters):
                    self._link(variables(argument), [parameter])
                self._link([callee.result], [target] if target else [])
            case ir.Update(None, _, place, value):
                self._load(self._places(place), self._places(place))
                self._store(variables(value), self._written_by(stmt))
            case ir.Store(_, value) | ir.Assign(_, Call(Attr(_, "append"), (value,))):
                self._store(variables(value), self._written_by(stmt))
            case ir.Assign(_, Attr() | Ref() | Op("getitem") as place):
                self._load(self._places(place), targets(stmt))
                self._link(reads(stmt)[:1], targets(stmt))
            case ir.Assign(_, test) if _operation(self.program, test) in _SAME | _DIFFERENT:
                self._load(self._items(reads(stmt)), targets(stmt))
                self._link(reads(stmt), targets(stmt))
            case _:
                self._link([*reads(stmt), *self._items(reads(stmt))], targets(stmt))

    def _written_by(self, stmt: ir.Stmt) -> list[_Place]:
        match stmt:
            case ir.Store(place) | ir.Update(None, _, place):
                return self._places(place)
            case ir.Assign(_, Call(Attr(base, "append"))):
                return self._items([base])
        return []

    def _places(self, place: Expr) -> list[_Place]:
        match place:
            case Ref(module, name):
                return self._places(Attr(Ref(module), name))
            case Attr(base, name):
                return [(site, name) for site in self.program.value(base).sites]
            case Op("getitem", (base, index)):
                known = self.program.value(index).constant
                key = known.value if known and isinstance(known.value, str) else None
                return [(site, key) for site in self.program.value(base).sites]
        return []

    def _items(self, operands: Iterable[Expr]) -> list[_Place]:
        sites = (site for operand in operands for site in self.program.value(operand).sites)
        return [(site, None) for site in sites if site.kinds & (kinds.ARRAY | kinds.LIST)]

    def _link(self, sources: Iterable[_Node], ends: Iterable[_Node]) -> None:
        for source in sources:
            self._onward[source].update(ends)

    def _load(self, places: list[_Place], ends: Iterable[_Node]) -> None:
        places = [each for place in places for each in _with_other_keys(place)]
        self._read_first.update(place for place in places if place not in self._stored)
        self._link(places, ends)

    def _store(self, values: Iterable[Var], places: list[_Place]) -> None:
        self._link(values, places)
        for place in places:
            self._stored[place].update(values)
