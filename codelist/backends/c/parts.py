"""Prints a nest as a function of its own, which the runtime may run in parts on several threads."""

from codelist.backends.c.identifiers import C_TYPES, Names, indented, quotations
from codelist.backends.c.nest_expressions import bare, plain_text
from codelist.backends.c.nests import is_not_empty, loop_order, nest_lines
from codelist.backends.loops.dependence import step_along
from codelist.backends.loops.lower.symbolic import size_of
from codelist.backends.loops.nodes import ALL_AXES, Buffer, Node, own_cost, parts_of
from codelist.backends.loops.statements import Nest, in_order

_LANES = 8  # For estimates of work, which must not depend on the processor.


def work_of(nest: Nest, names: Names) -> str:
    """Spell an estimate of a nest's time, in nanoseconds."""
    cost = sum(map(own_cost, parts_of(nest.roots))) + len(nest.stores)
    if not nest.extents:
        return str(1 + cost // 4)
    return f"{plain_text(names, size_of(nest.extents))} * {cost} / {2 * _LANES}"


def outlined(nest: Nest, names: Names, function: str) -> tuple[list[str], list[str]]:
    """Give the definition of the function, and the lines that run it."""
    buffers = in_order(nest.mentions)
    parts = parts_of([*nest.roots, *(length for buffer in buffers for length in buffer.shape)])
    numbers = [part for part in parts if part.op in ("symbol", "counter") and part not in ALL_AXES]
    arguments = _Arguments(names)
    for buffer in buffers:
        if buffer.shape or buffer in nest.writes:
            arguments.add_pointer(buffer, is_written=buffer in nest.writes)
        else:
            arguments.add_value(buffer)
    for number in numbers:
        arguments.add_value(number)
    head = f"static int {function}(const slot *given, int64_t from, int64_t to) {{"
    body = [*arguments.taken, *nest_lines(nest, names, is_part=True), "return DONE;"]
    definition = [*quotations(nest.origins), head, *indented(body), "}", ""]
    slots = f"slot given[] = {{{', '.join(arguments.given)}}};"
    run = _running(nest, names, function, len(arguments.given))
    call = [*arguments.before, slots, *run, *arguments.after]
    return definition, [f"if ({is_not_empty(nest, names)}) {{", *indented(call), "}"]


class _Arguments:
    """Collects the lines that hand a nest's buffers and numbers to its function, in an array of slots."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.given: list[str] = []  # The caller's slots.
        self.taken: list[str] = []  # The function's declarations.
        self.before: list[str] = []
        self.after: list[str] = []

    def add_value(self, number: Buffer | Node) -> None:
        name, field = self.names.of(number), "real" if number.kind == "real" else "whole"
        self.taken.append(f"const {C_TYPES[number.kind]} {name} = given[{len(self.given)}].{field};")
        self.given.append(f"{{.{field} = {name}}}")

    def add_pointer(self, buffer: Buffer, *, is_written: bool) -> None:
        name, qualifier = self.names.of(buffer), "" if is_written else "const "
        self.taken.append(f"{qualifier}{C_TYPES[buffer.kind]} *{name} = given[{len(self.given)}].array;")
        pointer = f"(void *){name}" if buffer.role == "input" else name
        if not buffer.shape:  # Taking the variable's own address would keep it out of a register.
            copy = self.names.fresh("sum")
            self.before.append(f"{C_TYPES[buffer.kind]} {copy} = {name};")
            self.after.append(f"{name} = {copy};")
            pointer = f"&{copy}"
        self.given.append(f"{{.array = {pointer}}}")


def _running(nest: Nest, names: Names, function: str, slot_count: int) -> list[str]:
    """Print the call that runs all the rows: through the runtime, if threads can share them."""
    outermost = loop_order(nest)[0]
    rows, work = bare(plain_text(names, nest.extents[nest.axes.index(outermost)])), work_of(nest, names)
    sharing = _sharing(nest, outermost)
    if sharing is None:
        return [f"REQUIRE({function}(given, 0, {rows}) == DONE);", f"SPEND({work});"]
    (halo, private), buffers = sharing, in_order(nest.mentions)
    sums = [f"{{{buffers.index(each)}, {bare(plain_text(names, size_of(each.shape)))}}}" for each in private]
    listed = f"(partial_sum[]){{{', '.join(sums)}}}, {len(sums)}" if sums else "NULL, 0"
    call = f"run_loop(w, {function}, given, {slot_count}, {rows}, {work}, {halo}, {listed})"
    return [f"REQUIRE({call} == DONE);"]


def _sharing(nest: Nest, axis: Node) -> tuple[int, list[Buffer]] | None:
    """Find how far into other rows a row writes, and which sums need a copy for each part.

    None means that the rows cannot be shared out.
    """
    halo, private = 0, []
    for buffer in in_order(nest.writes):
        stores = [store for store in nest.stores if store.buffer is buffer]
        reaches = [_reach([store.indices[k] for store in stores], axis) for k in range(len(buffer.shape))]
        if known := [reach for reach in reaches if reach is not None]:
            halo = max(halo, min(known))
        elif all(store.mode == "add" for store in stores) and buffer not in nest.reads:
            private.append(buffer)
        elif any(store.mode != "set" for store in stores):
            return None
    return halo, private


def _reach(indices: list[Node], axis: Node) -> int | None:
    """Find how far apart these indices lie, if all move with this axis alone."""
    if any(index.counters & ALL_AXES != {axis} or not step_along(index, axis) for index in indices):
        return None
    gaps = [index - indices[0] for index in indices]
    if any(gap.op != "const" for gap in gaps):
        return None
    return int(max(gap.data for gap in gaps) - min(gap.data for gap in gaps))
