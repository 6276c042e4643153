"""Prints a nest as a function of its own, which the runtime may run in parts on several threads."""

from codelist.backends.c.expressions import bare, plain_text
from codelist.backends.c.names import C_TYPES, Names, indented, quotations
from codelist.backends.c.nests import is_not_empty, loop_order, nest_lines
from codelist.backends.loops.dependence import step_along
from codelist.backends.loops.lower.values import size_of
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
    order, buffers = loop_order(nest), in_order(nest.mentions)
    parts = parts_of([*nest.roots, *(length for buffer in buffers for length in buffer.shape)])
    numbers = [part for part in parts if part.op in ("symbol", "counter") and part not in ALL_AXES]
    given, taken, before, after = [], [], [], []
    for position, thing in enumerate((*buffers, *numbers)):
        name, c_type = names.of(thing), C_TYPES[thing.kind]
        if isinstance(thing, Node) or not (thing.shape or thing in nest.writes):
            field, value = "real" if thing.kind == "real" else "whole", name
            taken.append(f"const {c_type} {name} = given[{position}].{field};")
        else:
            field, value = "array", f"(void *){name}" if thing.role == "input" else name
            taken.append(
                f"{'' if thing in nest.writes else 'const '}{c_type} *{name} = given[{position}].array;"
            )
            if not thing.shape:  # Taking the variable's own address would keep it out of a register.
                copy = names.fresh("sum")
                before.append(f"double {copy} = {name};")
                after.append(f"{name} = {copy};")
                value = f"&{copy}"
        given.append(f"{{.{field} = {value}}}")
    head = f"static int {function}(const slot *given, int64_t from, int64_t to) {{"
    body = [*taken, *nest_lines(nest, names, is_part=True), "return DONE;"]
    rows, work = bare(plain_text(names, nest.extents[nest.axes.index(order[0])])), work_of(nest, names)
    sharing = _sharing(nest, order[0])
    if sharing is None:
        run = [f"REQUIRE({function}(given, 0, {rows}) == DONE);", f"SPEND({work});"]
    else:
        halo, private = sharing
        sums = ", ".join(
            f"{{{buffers.index(each)}, {bare(plain_text(names, size_of(each.shape)))}}}" for each in private
        )
        listed = f"(partial_sum[]){{{sums}}}, {len(private)}" if private else "NULL, 0"
        run = [
            f"REQUIRE(run_loop(w, {function}, given, {len(given)}, {rows}, {work}, {halo}, {listed}) == DONE);"
        ]
    call = [*before, f"slot given[] = {{{', '.join(given)}}};", *run, *after]
    definition = [*quotations(nest.origins), head, *indented(body), "}", ""]
    return definition, [f"if ({is_not_empty(nest, names)}) {{", *indented(call), "}"]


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
