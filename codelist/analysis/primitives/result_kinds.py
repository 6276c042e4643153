"""Works out the kind of a rule's result from the kinds of its arguments."""

from collections.abc import Hashable, Mapping

import numpy as np

from codelist.analysis.core.frame import Frame, subject_of
from codelist.analysis.core.heap import holding
from codelist.analysis.unread.libraries import is_users_object
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Ref
from codelist.ir.values import Site, Value, join_all
from codelist.rules.model import Dtype, Elementwise, Linear, Rule

_FIXED_DTYPES = {
    "complex": kinds.COMPLEX,
    "int": kinds.INT,
    "bool": kinds.BOOL,
    "float64": kinds.FLOAT,
    "inexact": kinds.FLOAT | kinds.COMPLEX,
}
Rank = int | None  # None is unknown, and so may be zero.


def result_of(
    frame: Frame, key: Hashable, rule: Rule, arguments: Mapping[str, Value], *, varied: bool
) -> Value:
    """Returns what a rule's result may be. `key` names the place that creates it."""
    match rule.shape:
        case "any" if rule.returns:
            module, _, name = rule.returns.rpartition(".")
            (cls,) = frame.value(Ref(module, name)).sites
            return instance_of(frame, key, cls) if cls.subjects else frame.unknown(key, varied=varied)
        case "any":
            return frame.unknown(key, varied=varied)
        case "text":
            printed = any(value.is_varied or value.holds_printed for value in arguments.values())
            return Value(kinds.TEXT | (kinds.PRINTED if printed else 0))
        case "range" | "slice":
            return Value(kinds.RANGE if rule.shape == "range" else kinds.SLICE)
        case "dimensions":
            is_of_one = rule.name.endswith("shape") and len(arguments) == 1
            rank = rank_of(frame, next(iter(arguments.values()))) if is_of_one else None
            if rank is not None:
                return frame.display(
                    (key, rank), kinds.TUPLE, [Value(kinds.INT, origins=kinds.PYTHON)] * rank
                )
            return frame.collection(key, kinds.TUPLE, Value(kinds.INT, origins=kinds.PYTHON))
        case "indices":
            return frame.collection(key, kinds.TUPLE, array(frame, key, None, kinds.INT))
    operands = _operands(rule, arguments)
    is_operator = rule.name.startswith(("op.", "operator.", "builtins."))
    if rule.shape != "scalar" and not varied and any(map(_may_overload, operands)):
        if is_operator or rule.shape == "elementwise":
            return frame.unknown(key)
    letter = _dtype_letter(arguments["dtype"]) if "dtype" in arguments else None
    if letter == "V":  # Its fields are not numbers in one array.
        return frame.unknown(key, varied=varied)
    dtype = _dtype(frame, rule, operands, arguments.get("dtype"))
    rank, may_be_scalar = _rank(frame, rule, arguments)
    origins = kinds.PYTHON if rule.shape == "scalar" else _origins(operands) if is_operator else kinds.NUMPY
    scalar = Value(dtype, varied, origins=origins)
    if may_be_scalar and rank == 0:
        return scalar
    result = array(frame, _destination(key), rank, dtype, varied=varied)
    (site,) = result.sites
    if letter == "O":
        frame.heap.mark(site, "holds_objects")
    if _lists_objects(operands):
        frame.heap.store(site, None, frame.unknown(key, varied=varied))
    if site.rest:  # Arrays or containers were stored as its elements.
        return result.join(frame.unknown(key, varied=varied))
    return result.join(scalar) if may_be_scalar and rank is None else result


def _operands(rule: Rule, arguments: Mapping[str, Value]) -> list[Value]:
    """Returns the arguments that have derivatives, or all of them if the rule states none."""
    if not isinstance(rule, Elementwise | Linear):
        return list(arguments.values())
    stated = rule.partials if isinstance(rule, Elementwise) else rule.adjoints
    return [value for name, value in arguments.items() if name in stated]


def _lists_objects(operands: list[Value]) -> bool:
    """Says whether an operand is a sequence of the user's objects.

    An array that is made from it holds those objects, where numbers would be expected.
    """
    sequences = [
        site for value in operands for site in value.sites if site.kinds in (kinds.LIST, kinds.TUPLE)
    ]
    return any(map(is_users_object, kinds.reachable(sequences)))


def _destination(key: Hashable) -> Hashable:
    """Returns the key of a result's site.

    What several lines assign to one variable goes to the same places, so one site does for all.
    """
    return ("assigned to", key.target) if isinstance(key, ir.Assign) and key.target else key


def instance_of(frame: Frame, key: Hashable, cls: Site) -> Value:
    """Returns an object of which only the class is known."""
    site = frame.site((key, cls), kinds.OBJECT, cls.subjects[0])
    frame.heap.classes[site] = cls
    frame.heap.store(site, None, frame.unknown((key, "attributes")))
    return holding(site)


def array(frame: Frame, key: Hashable, rank: Rank, dtype: int, *, varied: bool = False) -> Value:
    """Returns a new array, with the site that belongs to `key`."""
    site = frame.site(key, kinds.ARRAY)
    if varied:
        frame.heap.mark(site, "varied")
    return Value(kinds.ARRAY, sites=holding(site).sites, rank=rank, dtype=dtype, origins=kinds.NUMPY)


def _may_overload(value: Value) -> bool:
    return value.may_be(kinds.OBJECT | kinds.DICT)


def _origins(operands: list[Value]) -> int:
    if any(value.origins == kinds.NUMPY or value.is_array for value in operands):
        return kinds.NUMPY
    return join_all(operands).origins


def rank_of(frame: Frame, value: Value, depth: int = 0) -> Rank:
    """Returns the rank that NumPy would give the value, or None if that is not known."""
    ranks: set[Rank] = {0} if value.may_be(kinds.SCALAR) else set()
    if value.may_be(kinds.ARRAY):
        ranks.add(value.rank)
    if value.may_be(kinds.RANGE):
        ranks.add(1)
    if value.may_be(kinds.OBJECT | kinds.DICT | kinds.LAZY) or depth > 4:
        return None
    if value.may_be(kinds.SEQUENCE):
        inner = rank_of(frame, _items(frame, value), depth + 1)
        ranks.add(None if inner is None else inner + 1)
    return None if len(ranks) > 1 else next(iter(ranks), 0)


def dtype_of(frame: Frame, value: Value, depth: int = 0) -> int:
    """Returns the kinds of element that NumPy would give the value."""
    if value.may_be(kinds.OBJECT) or depth > 4:
        return kinds.SCALAR
    dtype = value.kinds & kinds.SCALAR | value.dtype | (kinds.INT if value.may_be(kinds.RANGE) else 0)
    return dtype | dtype_of(frame, _items(frame, value), depth + 1) if value.may_be(kinds.SEQUENCE) else dtype


def _items(frame: Frame, value: Value) -> Value:
    return join_all(frame.heap.load(site, None) for site in value.sites if site.kinds & kinds.SEQUENCE)


def named_dtype(requested: Value) -> int:
    """Returns the kinds of element that a `dtype` argument may ask for."""
    letter = _dtype_letter(requested)
    if letter is None or letter in "OV":
        return kinds.SCALAR
    return {"f": kinds.FLOAT, "c": kinds.COMPLEX, "b": kinds.BOOL}.get(letter, kinds.INT)


def _dtype_letter(requested: Value) -> str | None:
    """Returns NumPy's code for the kind of a `dtype` argument, if that is known."""
    subject = requested.constant.value if requested.constant else subject_of(requested)
    if requested.kinds in (kinds.LIST, kinds.DICT) or isinstance(subject, np.dtypes.VoidDType):
        return "V"
    if not isinstance(subject, type | str):
        return None
    try:
        return str(np.dtype(subject).kind)
    except TypeError:
        return None


def _dtype(frame: Frame, rule: Rule, operands: list[Value], requested: Value | None) -> int:
    dtypes = [dtype_of(frame, value) for value in operands]
    is_complex = kinds.COMPLEX in dtypes and _keeps_complex(rule)
    natural = kinds.COMPLEX if is_complex else _natural_dtype(rule.name, rule.dtype, dtypes)
    if requested is None or requested.only(kinds.NOTHING):
        return natural
    return named_dtype(requested) | (natural if requested.may_be(kinds.NOTHING) else 0)


def _keeps_complex(rule: Rule) -> bool:
    """Says whether one complex operand is enough to make the result complex."""
    library, _, name = rule.name.partition(".")
    promotes = library == "op" or (library == "numpy" and isinstance(vars(np).get(name), np.ufunc))
    return promotes and isinstance(rule, Elementwise) and rule.dtype in ("float", "promote")


def _natural_dtype(name: str, stated: Dtype, dtypes: list[int]) -> int:
    if stated in _FIXED_DTYPES:
        return _FIXED_DTYPES[stated]
    if name.startswith("cmath.") and stated != "real":
        return kinds.COMPLEX
    if name.startswith("math.") or name == "builtins.float":
        return kinds.FLOAT
    dtypes = [dtype for dtype in dtypes if dtype]
    result = kinds.FLOAT if stated == "float" or not dtypes or any(d & kinds.FLOAT for d in dtypes) else 0
    if stated != "float" or name.endswith(("pow", "power", "max", "min")):
        if all(dtype & (kinds.INT | kinds.BOOL) for dtype in dtypes):
            result |= kinds.INT | (kinds.BOOL if all(dtype & kinds.BOOL for dtype in dtypes) else 0)
    if any(dtype & kinds.COMPLEX for dtype in dtypes):
        result |= kinds.FLOAT if stated == "real" else kinds.COMPLEX
    return result


def _rank(frame: Frame, rule: Rule, arguments: Mapping[str, Value]) -> tuple[Rank, bool]:
    """Returns the result's rank, and whether rank zero means a scalar rather than an array."""
    ranks = [rank_of(frame, value) for value in arguments.values()]
    match rule.shape:
        case "scalar":
            return 0, True
        case "elementwise":
            known = [rank for rank in ranks if rank is not None]
            return (max(known, default=0), True) if len(known) == len(ranks) else (None, not any(known))
        case "like":
            reshaped = not arguments.get("shape", Value()).only(kinds.NOTHING)
            return None if reshaped else ranks[0], False
        case "same":
            return ranks[0] or None, not ranks[0]
        case "shaped" | "fitted":
            length = _length(arguments["shape"])
            return length or (length if rule.shape == "shaped" else None), rule.shape == "fitted"
        case "vector" | "matrix":
            return 1 if rule.shape == "vector" else 2, False
        case "reduction":
            return _reduced(ranks[0], arguments), True
        case "product":
            left, right = ranks[:2]
            return (left + right - 2 if left in (1, 2) and right in (1, 2) and left and right else None), True
    return None, rule.shape == "numeric"


def _length(shape: Value) -> Rank:
    if shape.only(kinds.SCALAR):
        return 1
    lengths = {None if site.written else site.length for site in shape.sites}
    return lengths.pop() if shape.only(kinds.SEQUENCE) and len(lengths) == 1 else None


def _reduced(rank: Rank, arguments: Mapping[str, Value]) -> Rank:
    axis, keepdims = arguments.get("axis"), arguments.get("keepdims")
    if keepdims and keepdims.constant is None:
        return None
    if keepdims and keepdims.constant and keepdims.constant.value:
        return rank
    if axis is None or axis.only(kinds.NOTHING):
        return 0
    return rank - 1 if rank and axis.only(kinds.REAL) else None
