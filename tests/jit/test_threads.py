"""One derivative, called from several threads at once."""

import gc
import math
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import codelist
from codelist.analysis.core.observations import take_step

THREADS = 4


@pytest.fixture(autouse=True)
def frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def together(task):
    """The results of task(0), task(1) and so on, each from a thread of its own."""
    start = threading.Barrier(THREADS, timeout=60)

    def run(number):
        start.wait()
        return task(number)

    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(run, range(THREADS)))


def settings():
    return sys.getrecursionlimit(), gc.get_threshold(), list(warnings.filters)


def test_first_calls_race_for_one_entry_of_the_cache(module_from, tmp_path, monkeypatch):
    monkeypatch.setenv("CODELIST_CACHE_DIR", str(tmp_path / "cache"))
    f = module_from("import math\ndef f(x):\n    return x * math.sin(x)").f
    codelist.grad(lambda x: x)(1.0)  # Whatever is imported on first use may add filters.
    before, entries = settings(), len(list(tmp_path.glob("cache/*/*")))
    found = together(lambda k: codelist.grad(f)(float(k)))
    assert found == pytest.approx([math.sin(k) + k * math.cos(k) for k in range(THREADS)], rel=1e-14)
    assert settings() == before
    assert len(list(tmp_path.glob("cache/*/*"))) == entries + 2  # A module and its record, and no draft.


def test_each_call_has_its_own_shadows_for_globals(module_from):
    source = """
        import threading
        slots = [0.0] * 4
        meeting = threading.Barrier(4, timeout=60)

        def wait():
            meeting.wait()

        def f(x, k):
            slots[k] = x * x
            wait()
            return slots[k] * x
    """
    gradient = codelist.grad(module_from(source).f)
    assert together(lambda k: gradient(k + 1.0, k)) == [3.0, 12.0, 27.0, 48.0]


def shifted(x, shift, count):
    return (x * np.roll(x, shift))[:count]


@pytest.mark.parametrize("sparse", [False, True])
def test_jacobians_of_other_shapes_and_patterns_at_the_same_time(sparse):
    jacobian, x = codelist.jacobian(shifted, sparse=sparse), np.arange(1.0, 21.0)

    def is_always_right(k):
        shift, count = k + 1, (1, 20, 20, 7)[k]
        expected = np.diag(np.roll(x, shift)) + x[:, None] * np.roll(np.eye(20), shift, axis=0)
        found = (jacobian(x, shift, count) for _ in range(10))
        return all(np.array_equal(each.toarray() if sparse else each, expected[:count]) for each in found)

    assert together(is_always_right) == [True] * THREADS


def test_one_tower_is_extended_by_all():
    for _ in range(5):
        tower = np.exp(codelist.Tower.variable(0.0)) * np.exp(codelist.Tower.variable(0.0))
        found = together(lambda _, tower=tower: [tower[k] for k in range(40)])
        assert found == [[2.0**k for k in range(40)]] * THREADS


def test_guards_that_overlap_leave_the_warning_filters_as_they_were(module_from):
    """The first thread to start looking at the module is also the first to finish."""
    source = """
        import threading
        first_is_in, second_is_in, first_is_out = (threading.Event() for _ in range(3))

        def __getattr__(name):
            if name == "first":
                first_is_in.set()
                return second_is_in.wait(60)
            if name == "second":
                second_is_in.set()
                return first_is_out.wait(60)
            raise AttributeError(name)
    """
    module, before = module_from(source), settings()
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(take_step, [module], ("attribute", "first"))
        module.first_is_in.wait(60)
        second = pool.submit(take_step, [module], ("attribute", "second"))
        assert first.result() == [True]
        module.first_is_out.set()
        assert second.result() == [True]
    assert settings() == before
