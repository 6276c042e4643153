"""These tests run hand-written kernels through the C runtime and its Python loader."""

import gc
import hashlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import types
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from codelist.templates.helpers.native.native import Kernels

RUNTIME = (Path(__file__).parents[3] / "templates/c/runtime.h").read_text(encoding="utf-8")
FUNCTIONS = """
#define KERNEL(name) static int name(workspace *w, const operand *in, operand *out)
#define REAL(operand) (*(double *)(operand).data)
#define WHOLE(operand) (*(int64_t *)(operand).data)

KERNEL(same) { out[0] = in[0]; return DONE; }

KERNEL(divide) { REAL(out[0]) = REAL(in[0]) / REAL(in[1]); return DONE; }

KERNEL(squares) {
    const double *x = in[0].data;
    double *slopes = out[1].data = scratch(w, 3, in[0].shape[0]), total = 0;
    for (int64_t i = 0; i < in[0].shape[0]; i++) {
        REQUIRE(x[i] >= 0);
        total += x[i] * x[i];
        slopes[i] = 2 * x[i];
    }
    REAL(out[0]) = total;
    out[1].shape[0] = in[0].shape[0];
    return DONE;
}

KERNEL(add_to) {
    const double *x = in[0].data, *y = in[1].data;
    double *sum = out[0].data = scratch(w, 0, in[1].shape[0]);
    REQUIRE(in[1].shape[0] <= in[0].shape[0]);
    for (int64_t i = 0; i < in[1].shape[0]; i++) sum[i] = x[i] + y[i];
    out[0].shape[0] = in[1].shape[0];
    return DONE;
}

KERNEL(count_up) {
    int64_t *numbers = out[0].data = scratch(w, 0, WHOLE(in[0]));
    for (int64_t i = 0; i < WHOLE(in[0]); i++) numbers[i] = i;
    out[0].shape[0] = WHOLE(in[0]);
    return DONE;
}

/* Asks one of the allocators for memory, and writes that many items to it. */
KERNEL(allocate) {
    int64_t which = WHOLE(in[0]);
    double items = REAL(in[1]);
    volatile double *data = which == 0 ? scratch(w, 40, items) : which == 1 ? keep(w, items)
        : which == 2 ? temporary(w, items) : (void *)tape_room(w, tape_start(w), items);
    for (int64_t i = 0; i < WHOLE(in[2]); i++) data[i] = 1;
    WHOLE(out[0]) = (intptr_t)data;
    return DONE;
}

/* Tapes arrays of many sizes, and reads them all back. */
KERNEL(taped) {
    int64_t patience = w->patience, total = 0;
    slot *top = tape_start(w);
    for (int64_t i = 0; i < WHOLE(in[0]); i++) {
        int64_t items = i % 1000 ? i % 70 : 50000, *kept = keep(w, items);
        for (int64_t j = 0; j < items; j++) kept[j] = i;
        top = tape_room(w, top, 2);
        top++->array = kept;
        top++->whole = items;
        SPEND(items);
    }
    for (; top > tape_start(w); top -= 2)
        for (int64_t j = 0; j < top[-1].whole; j++) total += ((int64_t *)top[-2].array)[j];
    WHOLE(out[0]) = total;
    return DONE;
}

/* Waits until another thread, or a signal handler, sets the flag. */
KERNEL(wait_for) {
    int64_t patience = w->patience, *mark = scratch(w, 0, 1);
    volatile int64_t *flags = in[0].data;
    volatile double quotient = 1 / REAL(in[1]);
    *mark = REAL(in[1]);
    flags[1] = 1;
    while (!flags[0]) SPEND(1);
    WHOLE(out[0]) = *mark;
    return DONE;
}

KERNEL(spin) {
    int64_t patience = w->patience;
    for (volatile int64_t i = 0; i < WHOLE(in[0]); i++) SPEND(1);
    WHOLE(out[0]) = WHOLE(in[0]);
    return DONE;
}

static int spin_rows(const slot *given, int64_t from, int64_t to) {
    for (volatile int64_t i = from; i < to; i++) {}
    return DONE;
}

KERNEL(spin_in_parts) {
    WHOLE(out[0]) = 0;
    return run_loop(w, spin_rows, NULL, 0, WHOLE(in[0]), WHOLE(in[0]), 0, NULL, 0);
}

static int spread_rows(const slot *given, int64_t from, int64_t to) {
    const double *x = given[0].array;
    double *y = given[1].array, *total = given[2].array, *bins = given[3].array;
    for (int64_t i = from; i < to; i++) {
        REQUIRE(x[i] >= 0);
        for (int offset = 0; offset < 5; offset++) y[i + offset] += x[i];
        *total += 1 / x[i];
        bins[i % 3] += x[i];
    }
    return DONE;
}

KERNEL(spread) {
    int64_t rows = in[0].shape[0];
    out[0].data = memset(scratch(w, 0, rows + 4), 0, 8 * (rows + 4));
    out[0].shape[0] = rows + 4;
    REAL(out[1]) = 1;
    out[2].data = memset(scratch(w, 1, 3), 0, 24);
    out[2].shape[0] = 3;
    slot given[] = {
        {.array = in[0].data}, {.array = out[0].data}, {.array = out[1].data}, {.array = out[2].data}};
    partial_sum sums[] = {{2, 1}, {3, 3}};
    return run_loop(w, spread_rows, given, 4, rows, WHOLE(in[1]), 2, sums, 2);
}

/* Each call notes its first row and its thread, once a second thread has come too if that is asked for. */
static int note_rows(const slot *given, int64_t from, int64_t to) {
    int64_t *notes = given[0].array, *arrived = given[1].array;
    __atomic_fetch_add(arrived, 1, __ATOMIC_SEQ_CST);
    time_t start = time(NULL);
    while (__atomic_load_n(arrived, __ATOMIC_SEQ_CST) < given[2].whole) REQUIRE(time(NULL) < start + 20);
    for (int64_t i = from; i < to; i++) {
        notes[2 * i] = from;
        notes[2 * i + 1] = (intptr_t)pthread_self();
    }
    return DONE;
}

KERNEL(parts) {
    int64_t rows = out[0].shape[0] = WHOLE(in[0]), arrived = 0;
    out[0].data = scratch(w, 0, 2 * rows);
    out[0].shape[1] = 2;
    slot given[] = {{.array = out[0].data}, {.array = &arrived}, {.whole = WHOLE(in[3])}};
    return run_loop(w, note_rows, given, 3, rows, WHOLE(in[1]), WHOLE(in[2]), NULL, 0);
}

KERNEL(seeded) {
    double product = REAL(in[0]) * REAL(in[1]);
#ifdef CAREFUL
    product = REAL(in[0]) ? product : 0;
    WHOLE(out[1]) = 1;
#else
    if (isnan(product)) return FOUND_NAN;
    WHOLE(out[1]) = 0;
#endif
    REAL(out[0]) = product;
    return DONE;
}

KERNEL(always_nan) { return FOUND_NAN; }

KERNEL(factor) {
    int order = in[0].shape[0], info;
    out[0] = in[0];
    out[0].data = memcpy(scratch(w, 0, order * order), in[0].data, 8 * order * order);
    REQUIRE(blas.dgemm && blas.dgetrf && blas.dgetrs && blas.dtrsm && blas.dpotrf);
    ((void (*)(char *, int *, double *, int *, int *))blas.dpotrf)("U", &order, out[0].data, &order, &info);
    return info ? DECLINED : DONE;
}
"""
FLOAT, INT = ("python", "float64", 0, "real"), ("python", "int64", 0, "whole")
BOOL, COMPLEX = ("python", "bool", 0, "whole"), ("python", "complex128", 0, "complex")
VECTOR, MATRIX = ("array", "float64", 1, "real"), ("array", "float64", 2, "real")
DOUBLE, INTS = ("numpy", "float64", 0, "real"), ("array", "int64", 1, "whole")
SINGLES = ("array", "float32", 1, "real")
UNALIGNED = np.zeros(17, np.uint8)[1:].view(float)
LOOPED = []
LOOPED.append(LOOPED)

# Each has an input, the output that it is copied to, values that pass, and values that are declined.
PASSAGES = {
    "float": (FLOAT, FLOAT, [1.5, -np.inf], [1, True, np.float64(1), np.array(1.0), "1", None]),
    "int": (INT, INT, [-3, 2**53, -(2**53)], [2**53 + 1, -(2**53) - 1, 10**30, True, 1.0, np.int64(1)]),
    "bool": (BOOL, BOOL, [True, False], [1, np.True_]),
    "complex": (COMPLEX, COMPLEX, [1 + 2j], [1.0, np.complex128(1)]),
    "double": (DOUBLE, DOUBLE, [np.float64(2.5)], [2.5, np.float32(1), np.array(1.0)]),
    "either": (("scalar", "float64", 0, "real"), FLOAT, [2.5, np.float64(2.5)], [2, np.float32(1)]),
    "long": (("scalar", "int64", 0, "whole"), ("numpy", "int64", 0, "whole"), [3, np.int64(2**62)], [2**62]),
    "int_as_real": (("scalar", "int64", 0, "real"), FLOAT, [3, np.int64(2**60)], [np.int64(2**60 + 1)]),
    "single": (*[("numpy", "float32", 0, "real")] * 2, [np.float32(0.1)], [0.1]),
    "truth": (*[("numpy", "bool", 0, "whole")] * 2, [np.True_, np.False_], [True]),
    "unsigned": (*[("numpy", "uint64", 0, "whole")] * 2, [np.uint64(2**63 - 1)], [np.uint64(2**63)]),
    "vector": (
        VECTOR,
        VECTOR,
        [np.arange(3.0), np.arange(6.0)[::-2], np.empty(0), UNALIGNED, np.broadcast_to(2.0, 3)]
        + [pickle.loads(pickle.dumps(np.ones(2)))],
        [[1.0], np.arange(3), np.ones((1, 1)), np.array(1.0), np.ma.array([1.0]), np.ones(2, ">f8")]
        + [np.broadcast_to(2.0, 2**58)],
    ),
    "matrix": (MATRIX, MATRIX, [np.arange(6.0).reshape(2, 3).T, np.empty((0, 4))], [np.ones(2)]),
    "no_axes": (*[("array", "float64", 0, "real")] * 2, [np.array(2.0)], [2.0, np.float64(2)]),
    "eight_axes": (*[("array", "int32", 8, "whole")] * 2, [np.ones((1, 2) * 4, np.int32)], [np.ones(8)]),
    "singles": (SINGLES, SINGLES, [np.float32([0.1, 3])], [np.ones(2)]),
    "mask": (*[("array", "bool", 1, "whole")] * 2, [np.array([True, False])], [np.arange(2)]),
    "waves": (*[("array", "complex128", 1, "complex")] * 2, [np.array([1j, 2])], [np.ones(2)]),
    "floats": (
        ("sequence", "float64", 1, "real"),
        VECTOR,
        [[1.0, 2.0], (1.5,), [1.0, 2]],
        [[1, 2], [], [1.0, True], [1.0, 2**53 + 1], [[1.0]], [1.0, None], np.ones(2), range(2)],
    ),
    "ints": (("sequence", "int64", 1, "whole"), INTS, [[1, 2], (3,)], [[1, 2.0], [True], [2**53 + 1]]),
    "seed": (
        ("derivative", "float64", 0, "real"),
        FLOAT,
        [1.5, 1, True, np.float32(2), np.array(2.0)],
        [None, 1j, [1.0], "1", 2**53 + 1],
    ),
    "seeds": (
        ("derivative", "float64", 2, "real"),
        MATRIX,
        [[[1, 2.0]], np.eye(2, dtype=int), [np.ones(2), (1, 2)]],
        [None, [[1.0], [1.0, 2.0]], [[None]], [[1.0, 2**60 + 1]], np.ones(2), np.eye(2) * 1j, LOOPED],
    ),
}
# Each has a function, inputs, outputs and a structure.
TABLE = {f"same_{name}": ("same", [case[0]], [case[1]], 0) for name, case in PASSAGES.items()} | {
    "narrowed": ("same", [VECTOR], [SINGLES], 0),
    "divide": ("divide", [FLOAT, FLOAT], [FLOAT], 0),
    "divide_adjoint": ("divide", [FLOAT, FLOAT], [FLOAT], 0),
    "squares": ("squares", [VECTOR], [DOUBLE, VECTOR], (0, (1, None), ())),
    "add_to": ("add_to", [("changed", "float64", 1, "real"), VECTOR], [(*VECTOR, 0)], (None,)),
    "count_up": ("count_up", [INT], [INTS], 0),
    "allocate": ("allocate", [INT, FLOAT, INT], [INT], 0),
    "taped": ("taped", [INT], [INT], 0),
    "wait_for": ("wait_for", [INTS, FLOAT], [INT], 0),
    "spin": ("spin", [INT], [INT], 0),
    "spin_in_parts": ("spin_in_parts", [INT], [INT], 0),
    "spread": ("spread", [VECTOR, INT], [VECTOR, FLOAT, VECTOR], (0, 1, 2)),
    "parts": ("parts", [INT] * 4, [("array", "int64", 2, "whole")], 0),
    "seeded_adjoint": ("seeded", [FLOAT, FLOAT], [FLOAT, BOOL], (0, 1)),
    "other_adjoint": ("seeded", [FLOAT, FLOAT], [FLOAT, BOOL], (0, 1)),
    "always_nan": ("always_nan", [], [], ()),
    "factor": ("factor", [MATRIX], [MATRIX], 0),
}
HUGE = 2**52


def table_row(name, function, inputs, outputs, structure):
    placed = tuple((*output, None)[:5] for output in outputs)
    return f'{{"{name}", {function}, "{(tuple(inputs), placed, structure)}"}},\n'


ROWS = "".join(table_row(name, *row) for name, row in TABLE.items())
SOURCE = (
    f"{RUNTIME}{FUNCTIONS}static const kernel_entry KERNELS[] = {{{ROWS}{{0}}}};\nEXPORT_KERNELS(KERNELS)\n"
)


def new_kernels(source=SOURCE):
    return Kernels({"__c_source__": source}, hashlib.sha256(source.encode()).hexdigest()[:16])


def run_with_kernels(script, **variables):
    """Runs a script in a new process, with `kernels` defined."""
    start = (
        "import hashlib, sys, numpy as np\n"
        "from codelist.templates.helpers.native.native import Kernels\n"
        "source = sys.stdin.read()\n"
        "kernels = Kernels({'__c_source__': source}, hashlib.sha256(source.encode()).hexdigest()[:16])\n"
    )
    words, environment = [sys.executable, "-c", start + script], os.environ | variables
    return subprocess.run(words, input=SOURCE, env=environment, capture_output=True, text=True, timeout=300)


@pytest.fixture
def kernels():
    return new_kernels()


@pytest.fixture(params=["1", "3"])
def threads(request, monkeypatch):
    monkeypatch.setenv("CODELIST_THREADS", request.param)


@pytest.fixture
def alarm():
    """Calls a handler again and again, as the process uses the processor."""
    previous = signal.getsignal(signal.SIGVTALRM)

    def start(handler):
        signal.signal(signal.SIGVTALRM, lambda *_: handler())
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.1, 0.1)

    yield start
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    signal.signal(signal.SIGVTALRM, previous)


@pytest.mark.parametrize("name", PASSAGES)
def test_values_pass_in_and_out_or_are_declined(kernels, name):
    _, (form, dtype, rank, _), passing, declined = PASSAGES[name]
    same = getattr(kernels, f"same_{name}")
    python_type = type(np.dtype(dtype).type().item())
    for value in passing:
        result = same(value)
        assert (
            type(result) is {"array": np.ndarray, "numpy": np.dtype(dtype).type, "python": python_type}[form]
        )
        np.testing.assert_array_equal(result, np.array(value, dtype), strict=True)
        assert form != "array" or (result.flags.owndata and not np.shares_memory(result, value))
    assert [value for value in declined if same(value) is not None] == []
    assert kernels.counts() == {f"same_{name}": {"completed": len(passing), "declined": len(declined)}}


def test_a_kernel_is_a_builtin_that_gives_the_structure(kernels):
    assert kernels.counts() == {}
    assert isinstance(kernels.squares, types.BuiltinFunctionType) and kernels.squares is kernels.squares
    value, (slopes, nothing), empty = kernels.squares(np.array([1.0, 2.0]))
    kernels.squares(np.array([5.0, 6.0]))
    assert (value, slopes.tolist(), nothing, empty) == (5, [2, 4], None, ())
    assert kernels.squares(np.array([-1.0])) is kernels.squares() is kernels.squares(1, 2) is None
    assert not hasattr(kernels, "absent")


def test_calls_leak_no_references(kernels):
    x, strided, floats = np.ones(3), np.ones(6)[::2], [1.5, 2.5]

    def call_all():
        kernels.squares(x), kernels.squares(strided), kernels.squares(-x), kernels.add_to(x, strided)
        kernels.same_floats(floats), kernels.same_floats([*floats, 1]), kernels.narrowed(x)
        kernels.over("divide", (0,), x, 2.0), kernels.over("count_up", (0,), np.arange(2))

    def references():
        gc.collect()
        return [sys.getrefcount(each) for each in (x, strided, floats, floats[0], x.dtype)]

    call_all()
    before, blocks = references(), sys.getallocatedblocks()
    for _ in range(2000):
        call_all()
    assert references() == before and sys.getallocatedblocks() < blocks + 1000


def test_a_changed_input_is_written_after_success_only(kernels):
    grid = np.arange(6.0).reshape(3, 2)
    assert kernels.add_to(grid[:, 0], grid[:, 1]) == (None,)
    assert grid.tolist() == [[1, 1], [5, 3], [9, 5]]
    x, frozen = np.ones(3), np.ones(3)
    frozen.flags.writeable = False
    repeated = np.lib.stride_tricks.as_strided(x, (3,), (0,))
    cases = [(x, x), (x[1:], x[:2]), (frozen, x), (repeated, frozen), (x, np.ones(4)), (x, np.ones(1))]
    assert [kernels.add_to(*case) for case in cases] == [None] * len(cases)
    assert x.tolist() == [1, 1, 1]


@pytest.mark.parametrize("allocator", range(4))
def test_running_out_of_memory(kernels, allocator):
    for items in (1e14, 1e18):
        with pytest.raises(MemoryError):
            kernels.allocate(allocator, items, 0)
    assert kernels.allocate(allocator, 100.0, 100) and kernels.allocate(allocator, 0.0, 0)


def test_absurd_sizes(kernels):
    for items in (1e300, np.inf, np.nan):
        with pytest.raises(MemoryError):
            kernels.allocate(0, items, 0)
    assert kernels.allocate(0, -1.0, 0) is None


def test_buffers_are_aligned_and_kept_up_to_a_limit(kernels):
    address = kernels.allocate(0, 1000.0, 1000)
    assert address % 64 == 0 and kernels.allocate(0, 10.0, 10) == address
    assert any(kernels._library.idle)
    kernels.allocate(0, 2.0**27, 1)
    assert not any(kernels._library.idle)


def test_memory_lasts_as_long_as_any_kernel():
    kernels = new_kernels()
    count_up, library = kernels.count_up, weakref.ref(kernels._library)
    del kernels
    gc.collect()
    assert count_up(3).tolist() == [0, 1, 2]
    del count_up
    assert library() is None


def test_the_tape_and_the_arena_keep_their_contents(kernels):
    for steps in (0, 5, 30_000, 2000):
        assert kernels.taped(steps) == sum(i * (i % 70 if i % 1000 else 50_000) for i in range(steps))


def test_a_long_call_lets_other_threads_run_and_call(kernels):
    flags = np.zeros(2, int)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(kernels.wait_for, flags, 7.0)
        while not flags[1]:
            threading.Event().wait(0.001)
        inner = kernels.wait_for(np.ones(2, int), 8.0)
        flags[0] = 1
        assert (waiting.result(), inner) == (7, 8)


def test_a_signal_handler_may_call_kernels_and_leaves_the_flags_alone(kernels, alarm):
    def handler():
        flags[0] = kernels.wait_for(np.ones(2, int), 8.0) + np.ones(1).sum()

    flags = np.zeros(2, int)
    assert kernels.wait_for(np.ones(2, int), 1.0) == 1
    alarm(handler)
    with np.errstate(all="raise"):
        assert kernels.wait_for(flags, 7.0) == 7
        flags = np.zeros(2, int)
        assert kernels.wait_for(flags, 0.0) is None


LONG_CALLS = [
    "kernels.spin(HUGE)",
    "kernels.spin_in_parts(HUGE)",
    "kernels.over('spin', (0,), np.full(10**6, 40_000))",
    "kernels.over('spin', (0,), np.array([10**6, 10**6, HUGE, HUGE]))",
    "kernels.over('spin_in_parts', (0,), np.array([10**6, 10**7, HUGE]))",
]
INTERRUPTIONS = f"""
import signal
HUGE = {HUGE}
signal.signal(signal.SIGINT, signal.default_int_handler)  # A job in the background starts with it ignored.
signal.signal(signal.SIGVTALRM, lambda *_: signal.raise_signal(signal.SIGINT))
for call in {LONG_CALLS}:
    assert kernels.spin(10**6) == 10**6 and kernels.spin_in_parts(10**6) == 0
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
        eval("lambda: " + call)()  # An interrupt inside `eval` itself would set the exit status.
    except KeyboardInterrupt:
        print(call)
assert kernels.spin(10**6) == 10**6 and kernels.spin_in_parts(10**6) == 0
"""


def test_ctrl_c(threads):
    """It has its own process, since an interrupt that came at the wrong moment would stop pytest."""
    done = run_with_kernels(INTERRUPTIONS)
    assert (done.returncode, done.stderr, done.stdout.splitlines()) == (0, "", LONG_CALLS)


@pytest.mark.parametrize("rows", [0, 1, 2, 7, 9, 100, 1001, 100_003])
@pytest.mark.parametrize("work", [0, 10**6, 10**10])
def test_a_split_loop_gives_the_same_bits_on_any_number_of_threads(kernels, monkeypatch, rows, work):
    x = np.random.default_rng(rows).uniform(0.5, 2, rows)
    results = []
    for count in "125":
        monkeypatch.setenv("CODELIST_THREADS", count)
        results.append(np.hstack(kernels.spread(x, work)))
    assert len({result.tobytes() for result in results}) == 1
    spread = sum(np.pad(x, (offset, 4 - offset)) for offset in range(5))
    expected = np.hstack([spread, 1 + (1 / x).sum(), *(x[start::3].sum() for start in range(3))])
    np.testing.assert_allclose(results[0], expected, rtol=1e-12)


def test_how_loops_are_split(kernels, monkeypatch):
    def starts(rows, work, halo):
        return np.unique(kernels.parts(rows, work, halo, 1)[:, 0])

    assert starts(10_000, 10_000, 0).tolist() == [0]
    assert len(starts(10_001, 10**7, 0)) == 64 and not (starts(10_001, 10**7, 0) % 8).any()
    assert starts(4, 10**7, 0).tolist() == [0, 1, 2, 3]
    assert min(np.diff([*starts(10_001, 10**7, 700), 10_001])) >= 1400
    for count in (1, 3):
        monkeypatch.setenv("CODELIST_THREADS", str(count))
        assert len(set(kernels.parts(1000, 10**7, 0, count)[:, 1])) == count


@pytest.mark.parametrize("value", ["0", "many", "-1"])
def test_a_bad_number_of_threads(kernels, monkeypatch, value):
    monkeypatch.setenv("CODELIST_THREADS", value)
    with pytest.raises(NotImplementedError, match="CODELIST_THREADS must be a whole number"):
        kernels.spin_in_parts(10**6)


def test_any_part_may_decline_or_raise_a_flag(kernels, threads):
    for row in range(0, 100_000, 9000):
        x = np.ones(100_000)
        x[row] = -1
        assert kernels.spread(x, 10**7) is None
        x[row] = 0
        with np.errstate(divide="raise"):
            assert kernels.spread(x, 10**7) is None
            assert kernels.spread(x + 1, 10**7) is not None


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_work_after_a_fork(kernels, monkeypatch):
    monkeypatch.setenv("CODELIST_THREADS", "2")
    assert kernels.parts(1000, 10**7, 0, 2) is not None
    if not (child := os.fork()):
        os._exit(kernels.parts(1000, 10**7, 0, 2) is None)
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize(
    "flag, operands", [("divide", (1.0, 0.0)), ("invalid", (0.0, 0.0)), ("over", (1e300, 1e-300))]
)
def test_numpy_decides_about_floating_point_exceptions(kernels, flag, operands):
    with warnings.catch_warnings(action="default"):
        assert not np.isfinite(kernels.divide(*operands))
        for action in ("raise", "call", "print", "log"):
            with np.errstate(**{flag: action}):
                assert kernels.divide(*operands) is None
                assert kernels.divide_adjoint(*operands) is not None
        with np.errstate(all="raise", **{flag: "ignore"}):
            assert kernels.divide(*operands) is not None
        warnings.simplefilter("error", DeprecationWarning)
        assert kernels.divide(*operands) is not None
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "something else")
        assert kernels.divide(*operands) is None
        assert 1e300 * operands[0] * 1e300 >= 0 and kernels.divide(1.0, 2.0) == 0.5
        assert kernels.narrowed(np.array([1e300])) is None
        warnings.simplefilter("ignore", RuntimeWarning)
        assert kernels.divide(*operands) is not None


def test_a_nan_sends_that_kernel_to_the_careful_build(kernels):
    assert kernels.seeded_adjoint(2.0, 3.0) == (6, False)
    assert kernels.seeded_adjoint(0.0, np.inf) == (0, True)
    assert kernels.seeded_adjoint(2.0, 3.0) == (6, True)
    assert kernels.other_adjoint(2.0, 3.0) == (6, False)
    products, is_careful = kernels.over("other_adjoint", (0,), np.array([1.0, 0.0]), np.inf)
    assert products.tolist() == [np.inf, 0] and is_careful.all()
    assert kernels.always_nan() is None


def test_blas_is_there_only_if_asked_for(kernels, monkeypatch):
    matrix = np.array([[4.0, 2.0], [2.0, 3.0]])
    assert kernels.factor(matrix) is None
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "scipy.linalg.cython_blas", None)
        assert new_kernels("#define USES_BLAS\n" + SOURCE).factor(matrix) is None
    factor = new_kernels("#define USES_BLAS\n" + SOURCE).factor(matrix)
    np.testing.assert_allclose(np.tril(factor), np.linalg.cholesky(matrix))


@pytest.mark.parametrize("points", [1, 2, 5, 17, 200_001])
def test_many_points(kernels, threads, points):
    x = np.random.default_rng(0).uniform(1, 2, (points, 2))
    values, (slopes, nothing), _ = kernels.over("squares", (0,), x)
    assert np.array_equal(values, (x * x).sum(1)) and np.array_equal(slopes, 2 * x) and nothing is None
    assert np.array_equal(kernels.over("divide", [0, 1], x[:, 0], x[:, 1]), x[:, 0] / x[:, 1])
    assert np.array_equal(kernels.over("divide", [1], 3.0, x[:, 1]), 3 / x[:, 1])
    x[-1] = 0
    with np.errstate(divide="raise"):
        assert kernels.over("divide", [1], 3.0, x[:, 1]) is None
    x[-1] = -1
    assert kernels.over("squares", (0,), x) is None
    assert kernels.counts()["squares"] == {"completed": 1, "declined": 1}


def test_points_of_other_forms(kernels):
    cases = {
        "bool": np.array([True, False]),
        "single": np.float32([1, 2]),
        "complex": np.array([1j, 2]),
        "eight_axes": np.ones((2,) + (1, 2) * 4, np.int32),
        "floats": [[1.0, 2.0], [3.0, 4]],
        "seeds": np.arange(8.0).reshape(2, 2, 2).T,
        "vector": np.empty((3, 0)),
    }
    for name, points in cases.items():
        np.testing.assert_array_equal(kernels.over(f"same_{name}", (0,), points), points, strict=True)


def test_points_that_are_declined(kernels):
    assert kernels.over("divide", (0, 1), np.ones(2), np.ones(3)) is None
    assert kernels.over("divide", (0,), np.ones(0), 1.0) is None
    assert kernels.over("divide", (0,), 1.0, 1.0) is kernels.over("divide", (), 1.0, 1.0) is None
    assert kernels.over("count_up", (0,), np.array([2, 2, 3])) is None
    assert kernels.over("same_int", (0,), np.array([2**60])) is None
    assert kernels.over("add_to", (1,), np.ones(2), np.ones((2, 2))) is None
    with pytest.raises(ValueError, match="divide has 2 inputs"):
        kernels.over("divide", (2,), 1.0, 1.0)


def test_points_split_their_loops_as_single_calls_do(kernels, threads):
    x = np.random.default_rng(0).uniform(1, 2, (9, 50_000))
    stacked = np.column_stack(kernels.over("spread", (0,), x, 10**7))
    assert np.array_equal(stacked, [np.hstack(kernels.spread(row, 10**7)) for row in x])
    with pytest.raises(MemoryError):
        kernels.over("allocate", (1,), 0, np.array([1e6] * 20 + [1e14]), 10**6)


@pytest.fixture
def sanitized():
    """Runs a script under AddressSanitizer, with `kernels` defined."""
    library = ""
    if shutil.which("gcc"):
        library = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    if not os.path.isabs(library):
        pytest.skip("needs gcc with AddressSanitizer")
    settings = {"CC": "gcc", "CFLAGS": "-fsanitize=address,undefined -fno-sanitize-recover=all"}
    settings |= {"LD_PRELOAD": library, "ASAN_OPTIONS": "detect_leaks=0:symbolize=0", "CODELIST_THREADS": "3"}
    return lambda script: run_with_kernels(script, **settings)


def test_the_runtime_is_clean_under_the_sanitizers(sanitized):
    done = sanitized(
        "assert kernels.taped(5000) and kernels.same_floats([1.0, 2]).sum() == 3\n"
        "assert kernels.over('spread', (0,), np.ones((9, 20_001)), 10**7)\n"
        "assert kernels.over('taped', (0,), np.arange(300)).any()\n"
        "assert all(kernels.allocate(which, 5.0, 5) for which in range(4))\n"
    )
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("allocator", range(4))
def test_the_sanitizer_sees_an_overrun_of_one_item(sanitized, allocator):
    done = sanitized(f"kernels.allocate({allocator}, 100.0, 100); kernels.allocate({allocator}, 5.0, 6)")
    assert "AddressSanitizer" in done.stderr and "WRITE of size 8" in done.stderr
