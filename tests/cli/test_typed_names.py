"""A name that a user types means what it would in source, where a micro sign is a Greek mu."""

import json
import subprocess
import sys

import pytest

import codelist

MICRO, MU = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"
MODEL = f"K = 3.0\n\ndef f{MICRO}(x, {MICRO}, **others):\n    return K * x * {MICRO} * {MICRO}\n"


def printed_by(script):
    return subprocess.check_output([sys.executable, "-B", "-c", script], text=True)


@pytest.mark.parametrize("name", [MICRO, MU])
def test_the_options_of_commands(command, write, name):
    write({"model.py": MODEL})
    subject = f"model.f{name} --wrt {name} --wrt {MU} --types {name}:float"
    status, printed = command(*f"eval {subject} --at x=1,{name}=2 --errors {name}=1 --json".split())
    assert status == 0 and json.loads(printed)["gradient"] == {MU: 12}
    assert command(*f"plot model.f{name} --range {name}=0:1 --at x=1 --points 3 -o f.svg".split())[0] == 0
    assert command(*f"diff {subject}".split())[0] == 0
    assert command(*f"diff {subject.replace(MICRO, MU)} --check".split())[0] == 0
    assert printed_by(f"from f{MICRO}_adjoint import grad; print(grad(1.0, {MICRO}=2.0))") == "12.0\n"


def test_the_configuration(command, write):
    keys = {"function": f"model.f{MICRO}", "wrt": MICRO, "types": f"{MICRO}: float", "name": f"by_{MICRO}"}
    lines = ["[[tool.codelist.targets]]", *(f'{key} = "{value}"' for key, value in keys.items())]
    write({"model.py": MODEL, "pyproject.toml": "\n".join(lines)})
    assert command("build")[0] == command("build", "--check")[0] == 0
    assert printed_by(f"from by_{MICRO}_adjoint import grad; print(grad(1.0, 2.0))") == "12.0\n"


@pytest.mark.parametrize("on_disk", [MICRO, MU])
@pytest.mark.parametrize("typed", [MICRO, MU])
def test_a_module_is_found_however_its_file_is_spelled(command, write, on_disk, typed):
    write({f"p{on_disk}/__init__.py": "", f"p{on_disk}/m{on_disk}.py": MODEL, f"r{on_disk}.py": ""})
    for separator in ".:":
        target = f"p{typed}.m{typed}{separator}f{typed}"
        assert command("diff", target, "--mode", "adjoint", "--rules", f"r{typed}")[0] == 0
    assert printed_by(f"from f{MU}_adjoint import grad; print(grad(1.0, 2.0))") == "12.0\n"


def test_the_options_of_the_api(module_from):
    f = getattr(module_from(MODEL), f"f{MU}")
    assert codelist.grad(f, MICRO)(1.0, 2.0) == 12
    assert codelist.grad(f, ["x", MICRO])(1.0, 2.0) == (12, 12)
    assert list(codelist.taylor(f, 2, MICRO)(1.0, 2.0).coefficients) == [12, 12, 3]
    assert codelist.rounding_error(f, input_errors={MICRO: 1.0})(1.0, 2.0).bound == pytest.approx(12)
    codelist.check_derivatives(f, (1.0,), {MICRO: 2.0}, wrt=MICRO)
