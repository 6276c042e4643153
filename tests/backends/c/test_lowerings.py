"""Each lowering, called with all sorts of arguments, agrees with its function or leaves it to Python."""

import copy
import inspect
import math
import operator
import os
import random
import warnings
from types import CellType

import numpy as np
import pytest
import scipy.linalg  # The lowerings of these two are loaded only once they are.
import scipy.special
from loop_machine import Declined, Given, run_lowered

from codelist.backends.loops.lower.symbolic import Inexpressible
from codelist.backends.loops.lower.table import all_lowerings
from rule_cases import sample

CALLS = int(os.environ.get("CODELIST_LOWERING_CALLS", "50"))  # For each lowering.
INF, NAN = math.inf, math.nan
DEFINITE = sample(5, 5) / 4 + 3 * np.eye(5)
ORDINARY = [
    sample(5),
    sample(5, seed=1),
    sample(3),
    sample(3, 5),
    np.sort(sample(5)),
    DEFINITE,
    DEFINITE[:3, :3],
]
ARRAYS = [
    *(sample(*shape) for shape in [(), (0,), (1,), (2,), (6,), (0, 3), (5, 1), (1, 5), (5, 3), (2, 3, 5)]),
    *(np.array([3, -2, 0, 3, 1]).astype(dtype) for dtype in (bool, np.int8, np.int32, np.int64, np.uint8)),
    *(np.array(each) for each in ([0, 2, 1], [[1, 0, 2, 2, 1]], 1, [100, 127], [2**62, 1 - 2**62, -(2**63)])),
    *(np.array(each) for each in ([NAN, 1.0, INF, -INF, 0.0], [1.0, 1.0, -0.0, 1.0, 0.5], [NAN])),
    sample(5).astype(np.float32),
    sample(3, 5).astype(np.float32),
    sample(3, 5) > 0,
    sample(5) + 1j * sample(5, seed=1),
    np.array([-4.0, 4.0, 2j], np.complex64),
]
NUMBERS = [0, 1, 2, 3, -1, -2, 7, 300, True, False, 0.0, -0.0, 0.5, -2.5, 1e308, INF, NAN, 1j, -4 + 0j]
NUMBERS += [np.float64(1.5), np.float32(0.1), np.int64(2), np.int32(-3), np.int8(100), np.True_, 2**53]
SETTINGS = [None, ..., (), (0,), (0, 1), (1, 0), (-1, 5), (2, 3), [], [1, 2], [0.5, 2], [[1, 2], [0, 1]]]
SETTINGS += [
    float,
    int,
    bool,
    complex,
    np.float32,
    "nonsense",
    slice(None),
    slice(1, -1),
    slice(None, None, -2),
]
BY_NAME = {
    "axis": [None, 0, 1, -1, (0, 1), (-1,)],
    **dict.fromkeys(("axis1", "axis2", "source", "destination"), [0, 1, -1]),
    "dtype": [float, int, bool, complex, np.float32, np.int8],
    "mode": ["full", "same", "valid", "constant", "edge", "wrap", "reflect", "symmetric"],
    "side": ["left", "right"],
    "indexing": ["xy", "ij"],
    "trans": [0, 1, "T"],
    "subscripts": ["i,i", "ij,j", "ij,kj->ik", "...j,j", "ii", "ij->", "i,j", "i,i,i->i", "ii,i->i", "...->"],
    "c_and_lower": [(DEFINITE, True), (DEFINITE, False)],
    "condlist": [[sample(5) > 0], [sample(5) > 1, sample(5) > 0]],
    "classes": [float, int, np.ndarray, (int, float), np.floating],
    **dict.fromkeys(("keepdims", "lower", "upper", "unit_diagonal", "endpoint", "increasing"), [True, False]),
    **dict.fromkeys(("n", "N", "k", "ddof", "edge_order", "indices_or_sections", "shift"), [1, 2, 0, 5, -1]),
}
_ALIASES = {"bitand": "and_", "bitor": "or_", "not": "not_", "is": "is_"}
_OPERATORS = {"slice": slice, "in": lambda x, y: x in y, "not_in": lambda x, y: x not in y}


def function_for(key):
    """What a key of the table stands for, or None if it is no part of Python, NumPy or SciPy."""
    if not isinstance(key, str):
        return None if key is CellType or getattr(key, "__module__", "").startswith("codelist") else key
    family, _, name = key.replace(":", ".", 1).partition(".")
    if family == "op":
        return _OPERATORS.get(name) or getattr(operator, _ALIASES.get(name, name))
    if family == "numpy":
        return operator.attrgetter(name)(np)
    if ":" in key:
        return operator.attrgetter(name)
    return (lambda a, *args, **named: getattr(a, name)(*args, **named)) if family == "ndarray" else None


def argument(rng, name=""):
    if name in BY_NAME and rng.random() < 0.8:
        return rng.choice(BY_NAME[name])
    kind = rng.choices(["ordinary", "array", "number", "given", "setting", "sequence"], [5, 4, 3, 2, 2, 1])[0]
    if kind == "sequence" or name in ("arrays", "tup", "choicelist"):
        return rng.choice([list, tuple])(argument(rng) for _ in range(rng.randint(1, 2)))
    if kind == "given":
        return Given(rng.choice([*NUMBERS, np.int64(2**63 - 1), np.int64(-(2**63))]))
    return rng.choice({"ordinary": ORDINARY, "array": ARRAYS, "number": NUMBERS, "setting": SETTINGS}[kind])


def random_call(rng, key):
    args, keywords = [], {}
    for each in list(inspect.signature(all_lowerings()[key]).parameters.values())[1:]:
        if each.kind is each.VAR_POSITIONAL:
            args += [argument(rng) for _ in range(rng.choice([0, 1, 1, 2, 2, 2, 3]))]
        elif each.default is each.empty:
            args.append(argument(rng, each.name))
        elif each.kind is each.POSITIONAL_ONLY:
            args += [argument(rng, each.name)] * (rng.random() < 0.5)
        elif rng.random() < 0.3 and not each.name.startswith("is_"):
            keywords[each.name] = argument(rng, each.name)
    if len(args) > 1 and rng.random() < 0.15:  # Some functions take only operands that are alike.
        args[1] = copy.copy(args[0])
    if isinstance(key, str) and key.startswith("ndarray"):
        args[0] = rng.choice([*ORDINARY, *ARRAYS, np.float64(1.5), np.int32(2)])
    return args, keywords


def plain(value):
    if isinstance(value, list | tuple):
        return type(value)(map(plain, value))
    return value.value if isinstance(value, Given) else copy.copy(value)


def assert_same(found, expected, rounding, *, has_contents=True):
    if isinstance(expected, list | tuple):
        assert isinstance(found, list) == isinstance(expected, list)
        for pair in zip(found, expected, strict=True):
            assert_same(*pair, rounding, has_contents=has_contents)
    elif isinstance(expected, int | float | complex | np.generic | np.ndarray):
        assert isinstance(found, np.ndarray) == isinstance(expected, np.ndarray)
        found, expected = np.asarray(found), np.asarray(expected)
        assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
        if expected.dtype.kind == "c":  # Libraries differ in the parts that they give a complex infinity.
            found, expected = (np.where(np.isfinite(each), each, NAN) for each in (found, expected))
        if has_contents and expected.dtype.kind in "fc":
            np.testing.assert_allclose(found, expected, rtol=rounding, atol=rounding)
        elif has_contents:
            np.testing.assert_array_equal(found, expected)


def is_compared(key, args, keywords):
    """Whether the kernel completes. If it does, it must agree with the function."""
    try:
        found, found_args = run_lowered(key, args, keywords)
    except (Inexpressible, Declined):
        return False
    args = plain(args)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        expected = function_for(key)(*args, **{name: plain(value) for name, value in keywords.items()})
        if key in (max, min, sum) and np.ndim(expected) == 0 and np.asarray(expected).dtype.kind in "if":
            expected = type(found)(expected)  # An int that may also be a float is taken for one.
        if key is scipy.linalg.cho_factor and isinstance(expected[1], np.ndarray):
            expected = expected[0], expected[1].item()  # SciPy 1.18 gives back its flag as an array.
        is_single = "float32" in repr((args, keywords)) or "complex64" in repr(args)
        rounding = 200 * np.finfo(np.float32 if is_single else float).eps
        assert_same(found, expected, rounding, has_contents=key not in (np.empty, np.empty_like))
        assert_same(list(found_args), args, rounding)
    return True


def name_of(key):
    if isinstance(key, str):
        return key
    owner = type(key.__self__).__name__ if inspect.ismethod(key) else getattr(key, "__module__", "ufunc")
    return f"{owner}.{key.__name__}"


KEYS = {name_of(key): key for key in all_lowerings() if function_for(key)}


@pytest.mark.parametrize("name", KEYS)
def test_a_lowering_agrees_with_its_function(name):
    rng, key, compared = random.Random(name), KEYS[name], 0
    for attempt in range(100 * CALLS):
        if attempt >= CALLS and compared >= 3:
            return
        args, keywords = random_call(rng, key)
        try:
            compared += is_compared(key, args, keywords)
        except Exception as error:
            error.add_note(f"in the call of {name} with {args} and {keywords}")
            raise
    pytest.fail("hardly any call was lowered")
