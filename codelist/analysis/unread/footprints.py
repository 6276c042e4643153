"""Reads from a function's bytecode what it may store into, for code that analysis does not follow.

def note(self, value):
    self.last = value           # assigns `last` on its own object
    Log.newest = value          # assigns `newest` elsewhere
    self.seen.append(value)     # changes the container that is held as `seen`
    self.calls += 1             # is left out, since it changes no derivative
"""

import dis
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cache
from itertools import pairwise
from types import CodeType

CHANGING_METHODS = frozenset(
    "append extend insert pop popitem remove clear update setdefault sort reverse fill put add resize".split()
)
_ITEM_STORES = ("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR")
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_CONSTANT_LOADS = ("LOAD_CONST", "LOAD_SMALL_INT")
_SHUFFLES = ("SWAP", "EXTENDED_ARG")


@dataclass(frozen=True)
class Footprint:
    """Lists by name what some code may store into."""

    own_attributes: frozenset[str] = frozenset()  # Assigned on `self`.
    other_attributes: frozenset[str] = frozenset()  # Assigned on anything else.
    changed_attributes: frozenset[str] = frozenset()  # They hold a container that is changed.
    changed_parameters: frozenset[str] = frozenset()  # Their items are assigned, or a method changes them.
    rebound_globals: frozenset[str] = frozenset()
    changed_globals: frozenset[str] = frozenset()

    @property
    def stores_in_objects(self) -> bool:
        return bool(self.own_attributes or self.other_attributes or self.changed_attributes)


def combined(footprints: Iterable[Footprint]) -> Footprint:
    listed = list(footprints)
    columns = ([getattr(each, field.name) for each in listed] for field in fields(Footprint))
    return Footprint(*(frozenset().union(*column) for column in columns))


@cache
def footprint_of(code: CodeType) -> Footprint:
    """Returns what a function and those that are defined inside it store into, leaving out their callees."""
    steps = _without_counts(list(dis.get_instructions(code)))
    starting_at: dict[object, list[dis.Instruction]] = {}
    for step in steps:
        starting_at.setdefault(_start(step), []).append(step)
    rebound = Footprint(rebound_globals=_names(steps, "STORE_GLOBAL"))
    stores = (_of_store(code, step, starting_at[_start(step)]) for step in steps if _is_store(step))
    inner = (footprint_of(each) for each in code.co_consts if isinstance(each, CodeType))
    return combined([rebound, *stores, *inner])


def _without_counts(steps: list[dis.Instruction]) -> list[dis.Instruction]:
    """Leaves out the store of each `place += 1`, and of any other constant that is added in place."""
    counting = set[int]()
    for position, (amount, addition) in enumerate(pairwise(steps)):
        if (
            amount.opname in _CONSTANT_LOADS
            and addition.argrepr in ("+=", "-=")
            and not addition.is_jump_target
        ):
            store = next(step for step in steps[position + 2 :] if step.opname not in _SHUFFLES)
            if isinstance(amount.argval, int | float) and store.opname in ("STORE_ATTR", "STORE_GLOBAL"):
                counting.add(store.offset)
    return [step for step in steps if step.offset not in counting]


def _is_store(step: dis.Instruction) -> bool:
    is_method = step.opname in _ATTRIBUTE_LOADS and step.argval in CHANGING_METHODS
    return is_method or step.opname in (*_ITEM_STORES, "STORE_ATTR")


def _of_store(code: CodeType, store: dis.Instruction, target: list[dis.Instruction]) -> Footprint:
    """Describes one store. `target` has the steps that start where it does, which compute its place."""
    attributes = _names((step for step in target if step is not store), *_ATTRIBUTE_LOADS)
    in_globals = _names(target, "LOAD_GLOBAL")
    variables = _variables_loaded(code, target)
    if store.opname != "STORE_ATTR":
        parameters = frozenset() if attributes else variables & _parameters(code)
        return Footprint(
            changed_attributes=attributes, changed_parameters=parameters, changed_globals=in_globals
        )
    name = frozenset({store.argval})
    is_own = (
        not in_globals and attributes <= name and variables <= {"self"} and "self" in code.co_varnames[:1]
    )
    if is_own and not any(step.opname.startswith("CALL") for step in target):
        return Footprint(own_attributes=name)
    return Footprint(other_attributes=name, changed_globals=in_globals)


def _variables_loaded(code: CodeType, target: list[dis.Instruction]) -> frozenset[str]:
    """Returns the local variables that a store's target may start with."""
    loads = [step for step in target if "LOAD_FAST" in step.opname or step.opname == "LOAD_DEREF"]
    if not loads and not _names(target, "LOAD_GLOBAL"):
        # Since Python 3.13 one step may load two variables, and has only the first one's position.
        earlier = [step for step in dis.get_instructions(code) if step.offset < target[0].offset]
        loads = [step for step in earlier if "LOAD_FAST" in step.opname and isinstance(step.argval, tuple)]
        return frozenset(step.argval[1] for step in loads[-1:])
    return frozenset(step.argval[0] if isinstance(step.argval, tuple) else step.argval for step in loads)


def _parameters(code: CodeType) -> frozenset[str]:
    """Returns the parameters that may be given a plain list, dict or array, which `self` never is."""
    return frozenset(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]) - {"self"}


def _names(steps: Iterable[dis.Instruction], *operations: str) -> frozenset[str]:
    return frozenset(step.argval for step in steps if step.opname in operations)


def _start(step: dis.Instruction) -> tuple[int | None, int | None]:
    return (step.positions.lineno, step.positions.col_offset) if step.positions else (None, None)


@cache
def names_in(code: CodeType) -> frozenset[str]:
    """Returns the global, attribute and captured names that a function or its inner ones mention."""
    inner = (names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return frozenset({*code.co_names, *code.co_freevars}).union(*inner)


@cache
def changes_what_it_captures(code: CodeType) -> bool:
    """Says whether a function with captured variables has any store, or works in place."""
    if not code.co_freevars:
        return False
    for step in dis.get_instructions(code):
        in_place = step.opname == "BINARY_OP" and step.argrepr.endswith("=")
        if in_place or step.opname in (*_ITEM_STORES, "STORE_DEREF", "STORE_ATTR", "STORE_GLOBAL"):
            return True
    return not CHANGING_METHODS.isdisjoint(code.co_names)
