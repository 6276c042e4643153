"""The verifier of the loop form notices each rule that is broken."""

import pytest

from codelist.backends.loops.nodes import AXES, ONE, Buffer, counter, load, symbol, whole
from codelist.backends.loops.statements import Branch, Loop, Nest, Push, Store
from codelist.backends.loops.verifier import verify_loops
from codelist.ir.verifier import InvalidCode

i, n, step = AXES[0], symbol("n"), counter("step")
x, y = Buffer("x", "real", (n,), "input"), Buffer("y", "real", (n,), "output")
unset = Buffer("unset", "real")


def storing(buffer, indices, value):
    return Nest((n,), (Store(buffer, indices, value),))


COPY = storing(y, (i,), load(x, [i]))
BROKEN = {
    "used outside its loop": storing(y, (i,), load(x, [step])),
    "one whole number for each axis": storing(y, (i, i), ONE),
    "may read what another writes": storing(y, (i,), load(y, [i + 1])),
    "whole value is stored in the real buffer": storing(y, (i,), whole(1)),
    "input x is written": storing(x, (i,), ONE),
    "unset is read but never written": storing(y, (i,), load(unset)),
    "no truth value": Branch(ONE, (COPY,)),
    "no box": Nest((i,), COPY.stores),
    "not what is popped": Loop(step, n, (COPY, Push((y,)))),
}


@pytest.mark.parametrize("complaint", BROKEN)
def test_a_broken_rule_is_named(complaint):
    verify_loops("fuse", (COPY,))
    with pytest.raises(InvalidCode, match=f"after fuse: .*{complaint}"):
        verify_loops("fuse", (BROKEN[complaint],))
