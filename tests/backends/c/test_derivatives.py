"""These tests call the API with `backend="c"`, and compare each result with the Python back end's."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from backends.c import sample_models as models
from backends.c.kernel_counts import BothBackEnds, assert_same, in_c, outcomes, run_script

import codelist


def uniform(*shape, seed=0):
    return np.random.default_rng(seed).uniform(0.5, 1.5, shape)


CASES = np.array([1.0, 1.2, -1.0, 4.0, 1.9, 2.5, -1.0, 0.2, 3.1, 3.0])
EPIDEMIC = np.array([0.9, 0.3, 0.1, 0.2]), CASES, 4
PLATE = uniform(7, 6), uniform(7, 6, seed=1), 5
CLASSIFIER = uniform(6, 5) - 1, uniform(12, 6, seed=1), np.arange(12) * 2 % 5
THROW = np.array([12.0, 0.7, 1.5]), 0.02
SPRINGS = uniform(6), np.linspace(0.1, 2, 7)
LAUNCHES = THROW[0] * uniform(9, 3)


# ---- Each mode ----


@pytest.mark.parametrize(
    "mode, model, args",
    [
        (codelist.grad, models.epidemic, EPIDEMIC),
        (codelist.value_and_grad, models.classifier, CLASSIFIER),
        (codelist.jvp, models.epidemic, (uniform(4), *EPIDEMIC)),
        (codelist.jvp, models.plate, (uniform(7, 6, seed=2), *PLATE)),
        (codelist.vjp, models.plate, (uniform(7), *PLATE)),
        (codelist.vjp, models.trajectory, ([1.0, 0.0, -2.0], *THROW)),
        (codelist.hessian, models.epidemic, EPIDEMIC),
        (codelist.hvp, models.classifier, (uniform(6, 5, seed=2), *CLASSIFIER)),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_a_mode_agrees_with_python(mode, model, args):
    both = BothBackEnds(mode, model)
    first = both.check(*args)
    # The second call takes the guard's short way, and finds the first one's memory in use again.
    np.testing.assert_equal(both.check(*args), first)


def roles_that_ran(derivative):
    [specialised] = derivative._known._known
    counts = specialised.function.__globals__["_KERNELS"].counts()
    return {name.rpartition("_")[2] for name, each in counts.items() if each["completed"]}


def test_a_square_jacobian_runs_forwards():
    both = BothBackEnds(codelist.jacobian, models.trajectory, ("launch", "drag"))
    assert both.check(*THROW).shape == (3, 4)
    assert roles_that_ran(both.c) == {"jvp"}


def test_a_wide_jacobian_runs_backwards():
    both = BothBackEnds(codelist.jacobian, models.plate)
    assert both.check(*PLATE).shape == (7, 7, 6)
    assert "adjoint" in roles_that_ran(both.c)


def test_several_arguments_by_keyword_and_a_tuple_of_results():
    def moments(x, scale=2.0, *, shift):
        y = scale * x + shift
        return y.sum(), y * y

    both = BothBackEnds(codelist.vjp, moments, ("x", "scale", "shift"))
    seed, x = (0.5, uniform(6, seed=1)), uniform(6)
    assert_same(both.c(seed, x, shift=0.25), both.python(seed, x, shift=0.25))
    assert outcomes(both.c) == {"completed": 1, "declined": 0}


@pytest.mark.parametrize(
    "mode, model, args",
    [
        (codelist.value_and_grad, models.epidemic, (EPIDEMIC[0] * uniform(9, 4), *EPIDEMIC[1:])),
        (codelist.jvp, models.trajectory, (uniform(9, 3, seed=1), LAUNCHES, 0.02)),
        (codelist.vjp, models.trajectory, (uniform(9, 3, seed=1), LAUNCHES, 0.02)),
        (codelist.jacobian, models.trajectory, (LAUNCHES, 0.02)),
        (codelist.hessian, models.roughness, (uniform(9, 6), uniform(6))),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_a_batch_agrees_with_python(mode, model, args):
    both = BothBackEnds(mode, model, batch=True)
    both.check(*args)
    assert outcomes(both.c)["completed"] < 9  # So the loop over the points is in C too.


def test_a_zero_seed_absorbs_an_infinite_slope():
    def roots(x):
        return np.sqrt(x)

    x, vjp = np.arange(6.0) ** 2, codelist.vjp(roots, backend="c")
    assert in_c(vjp, 2 * np.arange(6.0), x)[1].tolist() == [0, 1, 1, 1, 1, 1]
    assert in_c(vjp, np.ones(6), x)[1][:2].tolist() == [np.inf, 0.5]


def test_a_sparse_jacobian_agrees_with_python():
    def bratu(u):
        residual = np.exp(u) - 2 * u
        residual[1:] += u[:-1]
        residual[:-1] += u[1:]
        return residual

    both, u = BothBackEnds(codelist.jacobian, bratu, sparse=True), uniform(30)
    both.c(u)  # Python finds the pattern.
    found = in_c(both.c, u)
    assert found.nnz == 88
    assert_same(found.toarray(), both.python(u).toarray())


def test_a_derivative_can_be_differentiated_again_if_only_in_python():
    slope = codelist.grad(models.logistic_map, backend="c")
    found = codelist.grad(slope, backend="c")(2.5, 6)
    assert_same(found, codelist.grad(codelist.grad(models.logistic_map))(2.5, 6))


def test_taylor_takes_the_back_end_and_stays_in_python():
    found = codelist.taylor(models.logistic_map, 4, backend="c")(2.5, 6)
    np.testing.assert_array_equal(
        found.coefficients, codelist.taylor(models.logistic_map, 4)(2.5, 6).coefficients
    )


def test_check_derivatives_takes_the_back_end():
    def cube(x):
        weight = x * x  # codelist: constant
        return weight * x

    codelist.check_derivatives(models.logistic_map, (2.5, 6), backend="c")
    with pytest.raises(AssertionError):
        codelist.check_derivatives(cube, (2.5,), backend="c")


# ---- Calls with other arguments than the first ----


@pytest.fixture(scope="module")
def roughness():
    both = BothBackEnds(codelist.value_and_grad, models.roughness, ("x", "y"))
    both.check(uniform(9), uniform(9, seed=1))
    return both


def read_only(array):
    array.flags.writeable = False
    return array


OTHER_ARGUMENTS = {
    "longer": (uniform(1001), uniform(1001, seed=1)),
    "float32": (uniform(9).astype(np.float32), uniform(9, seed=1).astype(np.float32)),
    "int": (np.arange(9), np.arange(9) % 4),
    "matrix": (uniform(6, 7), uniform(6, 7, seed=1)),
    "three": (uniform(3), uniform(3, seed=1)),
    "one": (uniform(1), uniform(1, seed=1)),
    "empty": (uniform(0), uniform(0)),
    "broadcast": (uniform(6, 7), uniform(6, 1, seed=1)),
    "strided": (uniform(18)[::2], uniform(9, 3)[:, 1]),
    "reversed": (uniform(9)[::-1], uniform(9, seed=1)),
    "fortran": (np.asfortranarray(uniform(6, 7)), uniform(7, 6, seed=1).T),
    "read-only": (read_only(uniform(9)), np.broadcast_to(2.0, 9)),
    "the same twice": (uniform(9),) * 2,
    "overlapping": ((shared := uniform(10))[1:], shared[:-1]),
}


@pytest.mark.parametrize("name", OTHER_ARGUMENTS)
def test_other_arguments_run_in_c_too(roughness, name):
    roughness.check(*OTHER_ARGUMENTS[name])
    roughness.check(uniform(9), uniform(9, seed=1))


@pytest.mark.parametrize("x", [uniform(9).astype(">f8"), uniform(9).astype(np.longdouble)])
def test_dtypes_that_c_lacks_keep_their_meaning(roughness, x):
    assert_same(roughness.c(x, uniform(9)), roughness.python(x, uniform(9)))


def test_a_passive_argument_may_become_complex():
    def power(x, signal):
        return np.sum(np.abs(x * signal + x[::-1]) ** 2)

    both = BothBackEnds(codelist.value_and_grad, power)
    both.check(uniform(9), uniform(9, seed=1))
    both.check(uniform(9), np.exp(1j * uniform(9, seed=1)))


def test_a_differentiated_argument_may_be_complex():
    both = BothBackEnds(codelist.jvp, models.roughness)
    both.check(uniform(9) * 1j, np.exp(1j * uniform(9, seed=1)), uniform(9, seed=2))


def test_numbers_of_each_kind():
    both = BothBackEnds(codelist.value_and_grad, models.logistic_map)
    calls = [(2.5, 6), (np.float64(2.5), np.int64(6)), (3, 6), (2.5, 0), (2.5, 6)]
    # A call is offered to the kernels of earlier types too, so only the completed ones tell anything.
    for count, args in enumerate(calls, 1):
        assert_same(both.c(*args), both.python(*args))
        assert outcomes(both.c)["completed"] == count


def test_tuples_and_lists_stand_for_arrays():
    both, p = BothBackEnds(codelist.grad, models.epidemic), EPIDEMIC[0]
    both.check(p, CASES.tolist(), 4)
    for container in (list, tuple):
        assert type(both.check(container(p.tolist()), CASES, 4)) is container


def test_a_new_value_of_a_global_is_seen(module_from):
    model = module_from("""
        import numpy as np
        SCALE, TABLE = 2.0, np.arange(6.0)
        def f(x):
            return SCALE * np.sum(TABLE * x * x)
    """)
    gradient, x = codelist.grad(model.f, backend="c"), np.ones(6)
    assert in_c(gradient, x).tolist() == [0, 4, 8, 12, 16, 20]
    model.SCALE, model.TABLE[0] = 0.5, 7
    assert in_c(gradient, x).tolist() == [7, 1, 2, 3, 4, 5]


def test_a_result_outlives_later_calls(roughness):
    _, gradients = in_c(roughness.c, uniform(9), uniform(9))
    copies = tuple(each.copy() for each in gradients)
    in_c(roughness.c, uniform(9, seed=1), uniform(9, seed=2))
    np.testing.assert_equal(gradients, copies)


def test_threads_may_share_a_derivative(roughness):
    points = [uniform(20_000 + seed, seed=seed) for seed in range(16)]
    expected, before = [in_c(roughness.c, x, x) for x in points], outcomes(roughness.c)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_equal(list(pool.map(roughness.c, points, points)), expected)
    assert outcomes(roughness.c)["declined"] == before["declined"]


# ---- Arguments that the function changes ----


@pytest.fixture(scope="module")
def smoothing():
    return BothBackEnds(codelist.value_and_grad, models.smooth_in_place)


def test_an_argument_is_changed_once(smoothing):
    u, expected = uniform(9), uniform(9)
    smoothing.check(u, uniform(9, seed=1))
    models.smooth_in_place(expected, uniform(9, seed=1))
    np.testing.assert_array_equal(u, expected)


def test_a_change_goes_through_a_view_and_no_further(smoothing):
    grid, expected = uniform(9, 3), uniform(9, 3)
    smoothing.check(grid[::-1, 1], uniform(9, seed=1))
    models.smooth_in_place(expected[::-1, 1], uniform(9, seed=1))
    np.testing.assert_array_equal(grid, expected)


def outcome_of(function, *args):
    try:
        return function(*args)
    except Exception as error:
        return type(error), str(error)


@pytest.mark.parametrize("views", [lambda a: (a, a), lambda a: (a[1:], a[:-1])], ids=["same", "overlapping"])
def test_a_changed_argument_may_share_memory_with_another(smoothing, views):
    smoothing.check(uniform(9), uniform(9))
    mine, theirs = uniform(9), uniform(9)
    np.testing.assert_equal(
        outcome_of(smoothing.c, *views(mine)), outcome_of(smoothing.python, *views(theirs))
    )
    np.testing.assert_array_equal(mine, theirs)


def test_a_read_only_argument_is_not_changed(smoothing):
    smoothing.check(uniform(9), uniform(9))
    u = read_only(uniform(9))
    with pytest.raises(ValueError, match="read-only"):
        smoothing.c(u, uniform(9))
    np.testing.assert_array_equal(u, uniform(9))


def test_a_jacobian_changes_its_argument_once():
    both, mine, theirs = BothBackEnds(codelist.jacobian, models.smooth_in_place), uniform(6), uniform(6)
    assert_same(both.c(mine, uniform(6, seed=1)), both.python(theirs, uniform(6, seed=1)))
    assert_same(mine, theirs)


# ---- Marked loops ----


def test_a_loop_with_checkpoints():
    both = BothBackEnds(codelist.value_and_grad, models.advection)
    for steps in (40, 3, 1):
        both.check(uniform(12), steps)


def test_a_fixed_point_has_the_derivative_of_its_limit():
    root = models.cosine_root(0.5, 0.9)
    exact = -root * math.sin(0.5 * root) / (1 + 0.5 * math.sin(0.5 * root))
    # The loop takes no step from there, so a back end that ignored the mark would give 0.
    # Its body is too short to be worth a kernel.
    assert codelist.grad(models.cosine_root, backend="c")(0.5, root) == pytest.approx(exact, rel=1e-13)
    assert codelist.jvp(models.cosine_root, backend="c")(1.0, 0.5, root)[1] == pytest.approx(exact, rel=1e-13)


def test_a_fixed_point_of_arrays_runs_in_c():
    def steady_state(source):
        u, change = np.zeros(len(source)), 1.0
        while change > 1e-14:  # codelist: fixed-point
            new = 0.2 * (np.roll(u, 1) + np.roll(u, -1)) + 0.3 * np.tanh(source - u)
            change = np.abs(new - u).max()
            u = new
        return np.sum(u * u)

    BothBackEnds(codelist.value_and_grad, steady_state).check(uniform(12))


# ---- Regions, with Python around them ----


@pytest.mark.parametrize(
    "mode, model, args",
    [
        (codelist.value_and_grad, models.relaxation_misfit, SPRINGS),
        (codelist.jvp, models.relaxation, (uniform(6, seed=1), *SPRINGS)),
        (codelist.vjp, models.relaxation, (uniform(7, seed=1), *SPRINGS)),
        (codelist.jacobian, models.relaxation, SPRINGS),
        (codelist.jacobian, models.relaxation, (uniform(20), SPRINGS[1][:5])),
    ],
    ids=["gradient", "jvp", "vjp", "forward jacobian", "reverse jacobian"],
)
def test_loops_compile_around_what_cannot(mode, model, args):
    both = BothBackEnds(mode, model)
    both.check(*args)
    assert "value" in roles_that_ran(both.c)  # A whole function has one kernel for value and derivative.
    assert outcomes(both.c)["completed"] >= 4  # Each of the two loops has two.


def test_second_derivatives_of_such_a_model_work_if_only_in_python():
    both = BothBackEnds(codelist.hessian, models.relaxation_misfit)
    assert_same(both.c(*SPRINGS), both.python(*SPRINGS))


def test_effects_between_regions_happen_once(capsys):
    def logged(x, log):
        total = 0.0
        for k in range(len(x)):
            total += math.sin(x[k]) * k
        log.append(len(x))
        print("half way")
        for k in range(len(x)):
            total *= math.cos(x[k] / 4)
        return total

    both, log = BothBackEnds(codelist.value_and_grad, logged), []
    found = in_c(both.c, uniform(9), log)
    assert (log, capsys.readouterr().out) == ([9], "half way\n")
    assert_same(found, both.python(uniform(9), []))


# ---- Other processes ----


def test_a_derivative_pickles(roughness):
    args = uniform(9), uniform(9, seed=1)
    np.testing.assert_equal(in_c(pickle.loads(pickle.dumps(roughness.c)), *args), in_c(roughness.c, *args))


def test_a_pickle_builds_its_kernels_in_a_process_with_an_empty_cache(roughness, tmp_path):
    args = uniform(9), uniform(9, seed=1)
    script = """
        import pickle, sys
        from backends.c.kernel_counts import in_c
        derivative, args = pickle.load(sys.stdin.buffer)
        print(pickle.dumps(in_c(derivative, *args)).hex())
    """
    printed = run_script(script, stdin=pickle.dumps((roughness.c, args)), CODELIST_CACHE_DIR=str(tmp_path))
    np.testing.assert_equal(pickle.loads(bytes.fromhex(printed)), in_c(roughness.c, *args))
    assert list(tmp_path.glob("*/*.so"))


ON_DASK = """
import numpy as np
from dask.distributed import Client, LocalCluster

import codelist
from backends.c.kernel_counts import assert_same, in_c


def loss(p, times):
    return np.sum((p[0] * np.exp(-p[1] * times) - np.cos(times)) ** 2)


if __name__ == "__main__":
    p, shards = np.array([1.5, 0.2]), np.array_split(np.linspace(0, 10, 400), 4)
    compiled = codelist.value_and_grad(loss, backend="c")
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=no_dashboard)
    with cluster, Client(cluster) as client:
        parts = client.gather([client.submit(in_c, compiled, p, shard) for shard in shards])
        assert_same(client.submit(compiled, p, shards[0]).result(), parts[0])
    assert_same(parts, [codelist.value_and_grad(loss)(p, shard) for shard in shards])
    print(len(parts), "shards agree")
"""


def test_dask_workers_compile_the_function_of_a_script(project, write):
    pytest.importorskip("distributed")
    write({"fit.py": ON_DASK})
    script = "import runpy; runpy.run_path('fit.py', run_name='__main__')"
    assert run_script(script, DASK_TEMPORARY_DIRECTORY=str(project)) == "4 shards agree\n"


def test_dask_tells_derivatives_apart_before_their_first_call():
    tokenize = pytest.importorskip("dask.base").tokenize
    derivatives = [
        codelist.grad(models.roughness),
        codelist.grad(models.roughness, backend="c"),
        codelist.grad(models.roughness, "y", backend="c"),
        codelist.grad(models.wave_energy, backend="c"),
    ]
    assert len(set(map(tokenize, derivatives))) == 4
