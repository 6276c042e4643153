"""Runs a sweep at the points of a batch, one after another."""

from dataclasses import replace

from codelist.backends.base import Batched
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import Const, op
from codelist.transform.generated import Generated


def one_by_one(function: Generated, batched: Batched) -> tuple[list[ir.Stmt], list[Generated]]:
    """Returns the line that loops over the points, and the function that it calls at each."""
    at_point = replace(function, name=function.part_named("at_point"))
    call = helpers.over_points(at_point.name, op("tuple", *function.parameters), Const(batched))
    return [ir.Jump("return", call)], [at_point]
