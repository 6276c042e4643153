"""Lists the functions whose results have no derivative: tests, counts, steps, arrays made from a shape."""

from codelist.rules.model import Rule, constant, step


def _in(module: str, names: str) -> str:
    return " ".join(f"{module}.{name}" for name in names.split())


_INTEGER_TYPES = "int8 int16 int32 int64 intp uint8 uint16 uint32 uint64"
_NEW_ARRAY = "shape, dtype=None, order='C', *, device=None, like=None"
_NEW_LIKE = "a, dtype=None, order='K', subok=True, shape=None, *, device=None"

RULES: list[Rule] = [
    *constant(_in("builtins", "len id hash ord"), "scalar", "int"),
    *step("builtins.int", "scalar", "int"),
    *constant(_in("builtins", "bool isinstance issubclass hasattr callable all any"), "scalar", "bool"),
    *step("builtins.round", "scalar", "promote"),
    *constant("builtins.range", "range"),
    *constant("builtins.slice", "slice"),
    *constant(_in("builtins", "str repr format ascii"), "text"),
    *constant("builtins.print warnings.warn operator.index"),
    *constant("builtins.type", parameters="object, /"),  # A new class would hold its members.
    *step(_in("math", "floor ceil trunc factorial comb perm gcd lcm isqrt"), "scalar", "int"),
    *constant("math.ulp time.time time.perf_counter time.monotonic", "scalar", "float"),
    *constant(_in("random", "random"), "scalar", "float"),
    *step(_in("math", "isnan isinf isfinite isclose"), "scalar", "bool"),
    *step(_in("cmath", "isnan isinf isfinite isclose"), "scalar", "bool"),
    *step("op.floordiv operator.floordiv numpy.floor_divide", "elementwise"),
    *step(_in("numpy", "floor ceil trunc rint fix spacing"), "elementwise"),
    # Each of these may return an array of integers as it is.
    *step("numpy.round numpy.around ndarray.round", "elementwise", fresh=False),
    *step(_in("numpy", _INTEGER_TYPES), "elementwise", "int", fresh=False),
    *constant("numpy.bool", "elementwise", "bool", fresh=False),
    *constant("numpy.ix_", "indices", fresh=False),
    *step(
        _in("numpy", "isnan isinf isfinite isposinf isneginf signbit isclose isreal iscomplex")
        + " "
        + _in("numpy", "less less_equal greater greater_equal equal not_equal")
        + " "
        + _in("numpy", "logical_and logical_or logical_not logical_xor"),
        "elementwise",
        "bool",
    ),
    *step("numpy.allclose", "scalar", "bool"),
    *constant(
        _in("numpy", "array_equal array_equiv isscalar iterable iscomplexobj isrealobj issubdtype")
        + " "
        + _in("numpy", "isdtype can_cast shares_memory may_share_memory")
        + " ndarray.is_integer",
        "scalar",
        "bool",
    ),
    *constant(
        "numpy.ndim numpy.size ndarray:ndim ndarray:size ndarray:itemsize ndarray:nbytes", "scalar", "int"
    ),
    *constant("numpy.shape numpy.broadcast_shapes ndarray:shape ndarray:strides", "dimensions"),
    *constant("ndarray:dtype ndarray:flags ndarray:device ndarray.setflags"),
    *constant("ndarray.tobytes", "text"),
    *constant(_in("numpy", "result_type promote_types finfo iinfo dtype errstate ndindex")),
    *constant(_in("numpy", "all any isin") + " ndarray.all ndarray.any", "numeric", "bool"),
    *step(
        _in(
            "numpy",
            "argmax argmin nanargmax nanargmin count_nonzero searchsorted digitize linalg.matrix_rank",
        )
        + " ndarray.argmax ndarray.argmin ndarray.searchsorted",
        "numeric",
        "int",
    ),
    *step(
        _in("numpy", "argsort argpartition argwhere flatnonzero lexsort indices")
        + " ndarray.argsort ndarray.argpartition",
        "array",
        "int",
    ),
    *constant(
        _in("numpy", "nonzero triu_indices tril_indices diag_indices")
        + " "
        + _in("numpy", "triu_indices_from tril_indices_from diag_indices_from")
        + " ndarray.nonzero",
        "indices",
    ),
    *constant("numpy.where", "indices", parameters="condition, /"),
    *constant(_in("numpy", "zeros ones empty"), "shaped", "float64", parameters=_NEW_ARRAY),
    *constant(_in("numpy", "zeros_like ones_like empty_like"), "like", parameters=_NEW_LIKE),
    *constant("numpy.eye", "matrix", "float64", parameters="N, M=None, k=0, dtype=None, order='C'"),
    *constant("numpy.identity", "matrix", "float64", parameters="n, dtype=None"),
    *step("numpy.arange", "vector", parameters="stop, /, *, dtype=None"),
    *constant("helpers.matches_sequence", "scalar", "bool"),
    *constant("helpers.code_checksum helpers.code_key helpers.class_key helpers.require_length"),
    *constant("helpers.require_keys_among helpers.require_keys_apart_from"),
    *constant(_in("helpers", "refuse require_plain_index require_whole_bound require_real_power")),
    *constant(_in("helpers", "require_truth outline require_same_outline")),
]
