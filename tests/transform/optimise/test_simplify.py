"""What generated code leaves out, and what it must keep."""

import math

import pytest

import codelist
from codelist.project.commands import modules_for
from codelist.project.options import Options


@pytest.fixture
def code_for(module_from):
    def generate(body, mode="adjoint"):
        module = module_from(f"import math\n\ndef f(x: float, y: float):\n    {body}\n")
        (generated,) = modules_for(Options(f"{module.__name__}.f", "x,y", (mode,))).values()
        function = generated.text.split("def value_and_grad" if mode == "adjoint" else "def jvp")[1].split(
            "\n\n\n"
        )[0]
        lines = [line.strip() for line in function.splitlines()[2:]]
        return "\n".join(line for line in lines if line and not line.startswith(("#", "_require")))

    return generate


def test_constants_are_folded(code_for):
    assert (
        code_for("return (1.0 / 3.0 + 2) * x + y")
        == "T1 = 2.3333333333333335 * x\nT2 = T1 + y\nreturn T2, (2.3333333333333335, 1.0)"
    )


@pytest.mark.parametrize("mode", ["tangent", "adjoint"])
def test_common_subexpressions_are_computed_once(code_for, mode):
    code = code_for("return math.sin(x * y) + math.exp(x * y) * math.sin(x * y)", mode)
    assert (code.count("x * y"), code.count("math.sin"), code.count("math.exp")) == (1, 1, 1)


@pytest.mark.parametrize("mode", ["tangent", "adjoint"])
def test_dead_code_has_no_derivative_and_no_factor_is_zero_or_one(code_for, mode):
    code = code_for("unused = x * y + 1; checked = math.sin(y); return x - y + x ** 1", mode)
    assert "unused" not in code and "cos" not in code and "math.sin(y)" in code
    assert not any(factor in code for factor in ("1.0 *", "* 1.0", "1 *", "0.0"))


def test_the_users_arithmetic_keeps_its_ieee_results():
    def value(function, x):
        return codelist.value_and_grad(function)(x)[0]

    assert math.copysign(1, value(lambda x: x + 0.0, -0.0)) == 1
    assert math.isnan(value(lambda x: x * 0.0, math.inf)) and math.isnan(value(lambda x: x - x, math.inf))
    assert value(lambda x: x + 1e16 - 1e16, 1.0) == 0.0
    assert value(lambda x: (-2.0) ** 2 * x + -(2.0**2), 1.0) == 0.0
    with pytest.raises(ZeroDivisionError):
        value(lambda x: x + 1 / 0, 1.0)
