"""Aliases, views and updates in place."""

import functools
import heapq
import logging
import random

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse

import codelist
from harness import check
from rule_cases import sample


def indexing(a, v):
    out = np.zeros((3, 3))
    out[0] = v
    out[1:, ::2] = a[:2, :2] * v[0]
    out[[2, 2, 0], [1, 1, 0]] = v * v
    out[a > 0] *= v[1]
    out[..., None][1] += a[[0, 0, 1], -1][:, None]
    out[-1, -1] = 7.0
    return out * a, a[a < 0], a[np.ix_([0, 2], [1, 1])]


def views(a, v):
    work = a.copy()
    row, column, flipped = work[0], work[:, 1], work.T[::-1]
    row *= v
    column += row * column
    flipped[0] = flipped[1] * flipped[0]
    work.reshape(-1)[4] *= v[2]
    work.ravel(order="F")[0] = 0.0
    return work, row


def overlapping(a, v):
    u = v.copy()
    u[1:] += u[:-1] * u[1:]
    u[::-1] *= u
    u[:] = u[[1, 2, 0]] ** 2
    return u


def with_out(a, v):
    buffer = np.ones(3)
    np.multiply(v, a[0], out=buffer)
    np.sin(buffer, buffer)
    np.divide(a[1], v, out=buffer, where=v > 0)
    same = np.add(buffer, v, out=(buffer,))
    same *= 2
    return buffer * np.sum(a, axis=0, out=np.empty(3))


def axpy(target, source, factor):
    target += factor * source
    return source * target


def passed_twice(a, v):
    u = v * 1.0
    return axpy(u, u, a[0, 0]) + axpy(u[:2], u[1:], 0.5).sum() + u


def changes_its_arguments(a, v):
    v *= a[0]
    a[1] = v * v
    return a.sum() * v


def passive_operand_changes_later(a, v):
    weights = np.ones(3)
    total = v * 0.0
    shuffler = random.Random(0)
    for k in range(3):
        total = total * v + weights * a[k]
        weights += k + np.arange(3)
        shuffler.shuffle(weights)
    return total


def index_changes_later(a, v):
    picks = np.array([0, 0, 1])
    first = v[picks] * a[0]
    picks[:] = 2
    return first * v[picks]


def list_changes_later(a, v):
    parts = [v[0], v[1]]
    joined = np.array(parts)
    parts[0] = a[0, 0]
    parts.append(v[2])
    return joined * parts[0]


def either_buffer(a, v):
    first, second = np.zeros(3), np.ones(3)
    chosen = first if v[0] > 0 else second
    chosen += v * v
    history = [first, second]
    history[0] *= a[0]
    return first * second


def accumulating(a, v):
    total = 0.0
    for row in a:
        total += row * v
        total *= 0.5
    return total


@pytest.mark.parametrize(
    "function",
    [
        indexing,
        views,
        overlapping,
        with_out,
        passed_twice,
        changes_its_arguments,
        passive_operand_changes_later,
        index_changes_later,
        list_changes_later,
        either_buffer,
        accumulating,
    ],
)
def test_arrays(function):
    check(function, sample(3, 3), sample(3), wrt="all")


def test_a_constant_sparse_matrix():
    matrix = scipy.sparse.csr_array(np.triu(sample(3, 3)))
    check(lambda x, m: (m @ x) * (x @ m) + matrix.T @ x, sample(3), matrix)


def test_passive_code_may_look_at_differentiated_values(capsys, caplog):
    def chatty(x, log, report):
        order = []
        for value in x:
            heapq.heappush(order, round(value))
        print(f"{x=}", {round(value) for value in x})
        logging.getLogger("model").warning("at %s", x)
        log.append(x.copy())
        report(x)
        return np.sum(x * x) * order[0]

    log, reports = [], []
    assert codelist.grad(chatty)(np.array([2.0, 3.0]), log, reports.append).tolist() == [8.0, 12.0]
    assert (len(log), len(reports), len(caplog.records)) == (1, 1, 1)
    assert capsys.readouterr().out == "x=array([2., 3.]) {2, 3}\n"


def shuffled(x):
    y = x * 1.0
    np.random.default_rng(1).shuffle(y)
    return y[0]


def through_a_heap(x):
    heap = []
    heapq.heappush(heap, x[0])
    return heap[0]


def through_an_opaque_object(x):
    import collections

    queue = collections.deque()
    queue.append(x[0])
    return queue.pop()


def into_integers(x):
    counts = np.zeros(3, int)
    counts[0] = x[0] * 1.5
    return counts[0] * 1.0


MEMO = {}


def memoised(x):
    if x[0] not in MEMO:
        MEMO[x[0]] = x[0] ** 2
    return MEMO[x[0]]


def inside_an_exception(x):
    try:
        raise ValueError(x[0])
    except ValueError as error:
        return error.args[0]


class Settings:
    level = 0.0


def on_a_class(x):
    Settings.level = x[0]
    return Settings().level


def through_vars(x):
    settings = Settings()
    vars(settings)["level"] = x[0]
    return settings.level


def into_an_output_buffer(x):
    smooth = np.zeros(8)
    scipy.ndimage.uniform_filter1d(x, 3, output=smooth)
    return smooth[0]


def through_bytes(x):
    return np.frombuffer(x.tobytes())[0] * x[0]


def as_a_key(x):
    return sum(key for key in {x[0]: 1, x[1]: 2})


@pytest.mark.parametrize("mode", [codelist.vjp, codelist.jvp])
@pytest.mark.parametrize(
    "function",
    [
        shuffled,
        through_a_heap,
        through_an_opaque_object,
        into_integers,
        memoised,
        inside_an_exception,
        on_a_class,
        through_vars,
        into_an_output_buffer,
        through_bytes,
        as_a_key,
    ],
)
def test_a_derivative_is_never_lost_on_the_way(function, mode):
    x = np.arange(1.0, 9.0)
    with pytest.raises(codelist.CodelistError, match=r"test_mutation.py:\d+"):
        mode(function)(1.0 if mode is codelist.vjp else np.ones(8), x)


def test_arguments_that_share_storage():
    x = np.array([1.0, 2.0, 3.0])
    assert codelist.grad(lambda a, b: a @ b)(x, x).tolist() == x.tolist()
    with pytest.raises(codelist.CodelistError, match="shares storage"):
        codelist.vjp(axpy)(np.ones(2), x[:2], x[1:], 2.0)


class Total:
    __slots__ = ("array",)

    def __init__(self, array):
        self.array = array

    def __call__(self):
        return self.array.sum()


def stores_and_calls(x, total):
    x[0] = x[1] * x[2]
    return total() * x[0]


@pytest.mark.parametrize(
    "keeping",
    [
        Total,
        lambda array: Total(array[:2]).__call__,
        lambda array: functools.partial(np.sum, array),
        lambda array: lambda: array.sum(),
        lambda array: lambda kept=array: kept.sum(),
    ],
)
def test_a_changed_argument_that_a_callback_keeps(keeping):
    x, gradient = np.array([0.0, 2.0, 3.0]), codelist.grad(stores_and_calls)
    assert gradient(x, keeping(np.array([1.0, 1.0, 0.0]))).tolist() == [0, 6, 4]
    with pytest.raises(codelist.CodelistError, match="also kept by another"):
        gradient(x, keeping(x))


def test_a_callback_keeps_a_part_that_is_not_changed():
    def advance(rate, state, total):
        state["level"][:] = rate * state["grid"]
        return state["level"].sum() * total()

    state, gradient = {"level": np.zeros(2), "grid": np.array([1.0, 2.0])}, codelist.grad(advance)
    assert gradient(0.5, state, Total(state["grid"])) == 9
    with pytest.raises(codelist.CodelistError, match="also kept by another"):
        gradient(0.5, state, Total(state["level"]))
