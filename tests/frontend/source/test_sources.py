"""The same module comes from source files as people save them, in any place and process."""

import ast
import codecs
import math
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from codelist.emit.strings import with_portable_strings
from codelist.project.header import without_provenance

SOURCE = '''\
import math

def f(α):
    """It's a "docstring", with \\""" in it."""
    for k in range(2):
        α = α * math.sin(len("""
é \'\'\' \\\\""") * α)  # Ends with """ and \\
    return α
'''


def slope(x):
    product = 1.0
    for _ in range(2):
        x, product = x * math.sin(8 * x), product * (math.sin(8 * x) + 8 * x * math.cos(8 * x))
    return product


SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + SOURCE.encode(),
    "CRLF": SOURCE.replace("\n", "\r\n"),
    "no final newline": SOURCE.rstrip(),
    "tabs": SOURCE.replace("    ", "\t"),
    "coding line": SOURCE.replace("import math\n", "# coding: gbk\nimport math", 1).encode("gbk"),
}


@pytest.mark.parametrize("form", SAVED)
def test_forms_of_a_file(project, write, command, form):
    texts = []
    for source in (SOURCE, SAVED[form]):
        write({"model.py": source})
        assert command("diff", "model.f", "--mode", "adjoint")[0] == 0
        texts.append((project / "f_adjoint.py").read_bytes().decode())
    assert runpy.run_path("f_adjoint.py")["grad"](α=0.3) == pytest.approx(slope(0.3))
    assert texts[0] == texts[1] if form != "tabs" else len(set(map(without_provenance, texts))) == 1


@pytest.mark.parametrize(
    ("encoding", "cause"),
    [("utf-16", "UTF-16"), ("utf-16-be", "UTF-16"), ("utf-32", "UTF-32"), ("gbk", "is not in UTF-8")],
)
def test_an_encoding_that_python_cannot_read(write, command, encoding, cause):
    write({"model.py": "from parts import f\n", "parts.py": SOURCE.encode(encoding)})
    status, printed = command("diff", "model.f")
    assert status == 2 and printed.startswith("error: parts.py ") and cause in printed


@pytest.mark.parametrize("folder", ["", "src/"])
@pytest.mark.parametrize("target", ["space.inner.model.f", "{}space/inner/model.py:f"])
def test_namespace_packages_and_relative_imports(project, write, command, folder, target):
    write({f"{folder}space/inner/model.py": "from ..parts import g\n\ndef f(x):\n    return g(x)\n"})
    write({f"{folder}space/parts.py": "GAIN = 2.0\n\ndef g(x):\n    return GAIN * x * x\n"})
    assert command("diff", target.format(folder))[0] == 0
    assert "from space.inner.model.f." in (project / "f_adjoint.py").read_text()
    assert runpy.run_path("f_adjoint.py")["grad"](3.0) == 12.0


@pytest.mark.parametrize(
    "name",
    [
        "my model",
        "2d-model",
        "class",
        "\N{MICRO SIGN}",
        'a"""b',
        "it's\nexit()\n",
        "back\\N",
        "encoding=x/model",
    ],
)
def test_odd_paths_stay_text(project, write, command, name):
    write({f"{name}.py": "GAIN = 2.0\n\ndef f(x, encoding='a'):\n    return GAIN * x * x\n"})
    assert (
        command("diff", f"{name}.py:f", "-o", name, "--types", "encoding: str", "--mode", "adjoint")[0] == 0
    )
    path = project / name / "f_adjoint.py"
    assert runpy.run_path(path)["grad"](3.0) == 12.0
    line = path.read_text().split("\n")[1].removeprefix("# Regenerate with: ")
    words = subprocess.check_output(["bash", "-c", f"printf '%s\\0' {line}"], text=True).split("\0")
    assert command(*words[1:-1], "--check")[0] == 0


@pytest.mark.parametrize(
    ("source", "printed"),
    [
        ("f'{x!r:>{n}} {{é}}'", "f'{x!r:>{n}} {{é}}'"),
        ("""f'''{d['a']} "b"\\n'''""", """f"{d['a']} \\"b\\"\\n\""""),
        ('''f"""{"it's"}{x:{n}}"""''', """'{}{:{}}'.format("it's", x, n)"""),
        ("f'{(lambda: x)()}{ {1: x} }'", "'{}{}'.format((lambda: x)(), {1: x})"),
        ("'α\U0001f6dc'", "'α\\U0001f6dc'"),
    ],
)
def test_strings_are_spelled_alike_in_every_python(source, printed):
    assert ast.unparse(with_portable_strings(ast.parse(source, mode="eval").body)) == printed
    names = {"x": 1.5, "n": 6, "d": {"a": 2}}
    assert eval(printed, names) == eval(source, names)


def test_the_same_bytes_in_any_directory_with_any_hash_seed(project, write):
    programs = (Path(__file__).parents[2] / "pitfalls.py").read_text(encoding="utf-8")
    targets = ["pitfalls.ragged_segments", "pitfalls.loop_index_reused", "pitfalls.power_in_one_fourier_bin"]
    write({"one/pitfalls.py": programs, "two words/pitfalls.py": programs.replace("\n", "\r\n")})
    first, second = (
        subprocess.check_output(
            [sys.executable, "-m", "codelist", "diff", *targets, "--stdout"],
            cwd=project / folder,
            env={**os.environ, "PYTHONHASHSEED": seed},
        )
        for folder, seed in [("one", "1"), ("two words", "2")]
    )
    assert first == second and first.count(b"# Stamp: v1") == 6 and bytes(project) not in first
