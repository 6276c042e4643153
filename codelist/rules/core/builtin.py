"""States the rules for built-in functions, the methods of lists and dicts, and the marks in composites."""

from collections.abc import Mapping

from codelist.ir.values import OBJECT, REAL, Value
from codelist.rules.model import Rule, composite, constant, elementwise, linear
from codelist.templates.helpers import builtin, extremes, iteration


def _is_array(arguments: Mapping[str, Value]) -> bool:
    first, *others = arguments.values()
    return (
        first.is_array and first.rank == 1 and all(other.only(REAL) and not other.varied for other in others)
    )


def _is_no_object(arguments: Mapping[str, Value]) -> bool:
    return not any(value.only(OBJECT) for value in arguments.values())


def _are_three_numbers(arguments: Mapping[str, Value]) -> bool:
    return len(arguments) == 3 and all(value.only(REAL) for value in arguments.values())


RULES: list[Rule] = [
    *linear(
        "helpers.numeric",
        "value, where=''",
        "same",
        {"value": "seed"},
        tangents={"value": "numeric(seed, line)"},
        view=True,
    ),
    *elementwise("helpers.perturbation", "value", "1", tame=True),
    *elementwise("helpers.with_derivative", "value, source", "0", "1", tame=True, dtype="promote"),
    *elementwise("helpers.with_slope", "value, operand, slope", "1", "slope"),
    *elementwise("helpers.real_only", "operand", "one_if_real(operand, line)", dtype="promote"),
    *linear(
        "helpers.add_derivative",
        "value, operand, partial",
        "numeric",
        {"value": "seed", "operand": "pull_partial(seed, partial, shape(operand), line)"},
        tangents={"value": "seed", "operand": "push_partial(seed, partial, shape(result), line)"},
        jumps=("operand",),  # Nothing is known of a function with a user's rule.
    ),
    *constant("helpers.order_of", "dimensions"),
    *constant("helpers.position_of list.index list.count", "scalar", "int"),
    *constant("helpers.is_number helpers.has_keys", "scalar", "bool"),
    *linear(
        "builtins.sum",
        "items, /, start=0",
        "scalar",
        {"items": "spread(seed, shape(items))"},
        tangents={"items": "np.sum(seed)"},
        when=_is_array,
        spreads=("items",),
    ),
    *composite("builtins.sum", builtin.summed),
    *composite("math.fsum", builtin.summed_exactly),
    *composite("math.prod", builtin.multiplied),
    *composite("math.sumprod", builtin.sum_of_products, keeps_value=True),
    *composite("math.hypot", builtin.length_of, keeps_value=True),
    *composite("math.dist", builtin.distance, keeps_value=True),
    *composite("builtins.divmod", builtin.quotient_and_remainder),
    *composite("math.modf", builtin.fraction_and_whole),
    *composite("math.frexp", builtin.mantissa_and_exponent),
    *composite("builtins.max", extremes.largest_of_three, when=_are_three_numbers),
    *composite("builtins.min", extremes.smallest_of_three, when=_are_three_numbers),
    *composite("builtins.max", builtin.largest),
    *composite("builtins.max", builtin.largest_or),
    *composite("builtins.min", builtin.smallest),
    *composite("builtins.min", builtin.smallest_or),
    *composite("builtins.sorted", builtin.sorted_items),
    *composite("builtins.dict", builtin.dict_of),
    *composite("builtins.zip", builtin.zipped_pair, lazy=True),
    *composite("builtins.zip", builtin.zipped, lazy=True),
    *composite("builtins.enumerate", builtin.enumerated, lazy=True),
    *composite("builtins.reversed", builtin.reversed_items, lazy=True),
    *composite("builtins.map", builtin.mapped, lazy=True),
    *composite("builtins.map", builtin.mapped_together, lazy=True),
    *composite("builtins.filter", builtin.filtered, lazy=True),
    *composite("functools.reduce", builtin.reduced),
    *composite("functools.reduce", builtin.reduced_from),
    *composite("itertools.combinations", iteration.combinations_of, lazy=True),
    *composite("itertools.permutations", iteration.permutations_of, lazy=True),
    *composite("itertools.product", iteration.product_of, lazy=True),
    *composite("itertools.chain", iteration.chained, lazy=True),
    *composite("itertools.pairwise", iteration.neighbours, lazy=True),
    *composite("itertools.accumulate", iteration.running_totals, lazy=True),
    *composite("numpy.ndenumerate", iteration.with_indices, lazy=True),
    *composite("copy.copy", builtin.shallow_copy, when=_is_no_object),
    *constant("helpers.require_distinct helpers.rows_of helpers.vectorized_dtype"),
    *composite("copy.deepcopy", builtin.deep_copy, when=_is_no_object),
    *composite("list.copy", builtin.list_copy),
    *composite("list.extend", builtin.list_extend),
    *composite("list.remove", builtin.list_remove),
    *composite("list.sort", builtin.list_sort),
    *composite("dict.get", builtin.dict_get),
    *composite("dict.setdefault", builtin.dict_setdefault),
    *composite("dict.update", builtin.dict_update),
    *composite("dict.keys", builtin.list_of, lazy=True),
    *composite("dict.values", builtin.dict_values, lazy=True),
    *composite("dict.items", builtin.dict_items, lazy=True),
]
