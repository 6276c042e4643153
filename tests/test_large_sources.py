"""Sources that are long or deeply nested. benchmarks/generation.py measures what they cost."""

import math

import numpy as np
import pytest

import codelist


@pytest.fixture
def function_from(module_from):
    def define(body, before=()):
        lines = ["import math", *before, "def f(x):", *(f"    {line}" for line in body)]
        return module_from("\n".join(lines)).f

    return define


def slopes(f, x):
    return codelist.jvp(f)(1.0, x)[1], codelist.grad(f)(x)


def chain(count, arm, indent=""):
    heads = [f"{'elif' if k else 'if'} x < {k + 1}:" for k in range(count)]
    return [indent + line for k, head in enumerate(heads) for line in (head, f"    {arm(k)}")]


def nested_loops(depth):
    heads = ["    " * k + f"for i{k} in range({2 if k % 5 == 0 else 1}):" for k in range(depth)]
    return ["s = 1.0", *heads, "    " * depth + "s = s * x", "return s"]


def test_an_expression_of_a_thousand_terms(function_from):
    f = function_from(["return " + " + ".join("x" if k % 10 else f"{k} * x" for k in range(1000))])
    assert codelist.grad(f)(0.5) == 900 + sum(range(0, 1000, 10))


def test_an_expression_that_exhausts_the_stack_is_refused(function_from, monkeypatch):
    monkeypatch.setattr("codelist.driver.pipeline._RECURSION_LIMIT", 0)
    f = function_from(["return " + " + ".join(["x"] * 1000)])
    with pytest.raises(codelist.CodelistError, match=r"(?s)too long to read.*py:2.*split it"):
        codelist.grad(f)(0.5)


def test_two_hundred_elif(function_from):
    f = function_from([*chain(200, lambda k: f"y = {k} * x"), "else:", "    y = -x", "return y * x"])
    gradient = codelist.grad(f)
    assert [gradient(k + 0.5) for k in range(200)] == [2 * k * (k + 0.5) for k in range(200)]
    assert gradient(300.0) == -600.0


def test_two_hundred_early_returns(function_from):
    exits = [line for k in range(200) for line in (f"if x < {k + 1}:", f"    return {k} * x")]
    gradient = codelist.grad(function_from([*exits, "return -x"]))
    assert [gradient(k + 0.5) for k in range(201)] == [*range(200), -1]


def test_a_long_chain_of_and(function_from):
    f = function_from(["return " + " and ".join(f"(x - {k}) * {k}" for k in range(1, 121))])
    tangent = codelist.jvp(f)
    assert [tangent(1.0, float(k))[1] for k in range(1, 123)] == [*range(1, 121), 120, 120]


@pytest.mark.parametrize("mark", ["", "# codelist: checkpoint 2"])
def test_a_variable_that_each_arm_of_a_long_chain_assigns_in_a_loop(function_from, mark):
    arms = chain(20, lambda k: f"y = {k} * x", indent="    ")
    loop = [
        f"for _ in range(4):  {mark}",
        *arms,
        "    else:",
        "        y = -x",
        "    s += y",
        "    x = x + 7",
    ]
    assert slopes(function_from(["s = 0.0", *loop, "return s"]), 3.5) == (3 + 10 + 17 - 1,) * 2


def test_a_long_chain_in_a_fixed_point_loop(function_from):
    arms = chain(20, lambda k: f"y = s / {k + 2} + x", indent="    ")
    loop = ["for _ in range(60):  # codelist: fixed-point", *arms, "    else:", "        y = x", "    s = y"]
    f = function_from(["s = 0.0", *loop, "return s"])
    assert codelist.grad(f)(18.5) == pytest.approx(20 / 19, rel=1e-11)


def test_a_long_block_that_an_exception_cuts_short(function_from):
    steps = [f"    v = v + {k} * x" if k != 130 else "    w = math.log(x)" for k in range(250)]
    handler = ["except ValueError:", "    return v * u", "return v + w + u"]
    gradient = codelist.grad(function_from(["u = 2 * x", "v = x", "try:", *steps, "    u = 5 * x", *handler]))
    assert gradient(-1.0) == -4 * (1 + sum(range(130)))
    assert gradient(1.0) == 1 + sum(range(250)) - 130 + 1 + 5


def test_a_long_loop_body_that_reads_what_the_last_iteration_left(function_from):
    steps = [f"    s = s + {k} * x" for k in range(80)]
    loop = ["for _ in range(3):", "    s = s + last", *steps, "    last = x * x"]
    assert slopes(function_from(["s = last = 0.0", *loop, "return s"]), 2.0) == (3 * sum(range(80)) + 8,) * 2


def test_fifteen_nested_loops(function_from):
    assert slopes(function_from(nested_loops(15)), 2.0) == (8 * 2.0**7,) * 2


def test_nesting_that_python_could_not_compile_is_refused_at_its_line(function_from):
    f = function_from(nested_loops(20))
    with pytest.raises(codelist.CodelistError, match=r"(?s)nested more deeply.*for i19 in.*a function"):
        codelist.grad(f)(np.float64(2.0))


def doubling_calls(levels):
    lines = ["def g0(x):", "    return math.sin(x)"]
    for k in range(1, levels + 1):
        lines += [f"def g{k}(x):", f"    return g{k - 1}(x) if x > 0 else 2 * g{k - 1}(x)"]
    return lines


def test_functions_that_each_call_the_one_before_twice(function_from):
    f = function_from(["return g8(x)"], doubling_calls(8))
    assert codelist.jvp(f)(1.0, -1.0)[1] == 2**8 * math.cos(1.0)


def test_numba_refuses_such_calls_before_it_inlines_them(function_from):
    pytest.importorskip("numba")
    f = function_from(["return g14(x)"], doubling_calls(14))
    with pytest.raises(codelist.CodelistError, match=r"(?s)every call inlined.*return g14\(x\)"):
        codelist.grad(f, backend="numba")(1.0)
