"""Derivatives of a notebook's functions, on the processes of a local Dask cluster. None is called first."""

import json
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

NOTEBOOK = """
import json, sys, IPython
shell = IPython.InteractiveShell.instance(colors="nocolor", xmode="Plain")
for cell in json.load(sys.stdin):
    shell.run_cell(cell, store_history=True).raise_error()
print("\\n" + json.dumps(shell.user_ns["found"]))
"""
IMPORTS = """
import dataclasses, functools, types
from fractions import Fraction
import dask, dask.array, dask.bag, numpy as np
from dask.distributed import Client, LocalCluster
import codelist
"""
HOLDERS = """
def apply(function, x):
    return function(x)

@dataclasses.dataclass(slots=True)
class Slotted:
    part: object
    def cost(self, x):
        return self.part(x)

class Plain:
    def __init__(self, part):
        self.part = part
        self.slope = codelist.grad(self.cost)
    def cost(self, x):
        return self.part(x)
"""
# Each holder has a function of its own, which nothing else leads to.
HELD = {
    "list": "LIST = [{}]\nf = lambda x: LIST[0](x)",
    "dict": "DICT = {{'a': ({},)}}\nf = lambda x: DICT['a'][0](x)",
    "default": "def f(x, parts=[{}]):\n    return parts[0](x)",
    "keyword default": "def f(x, *, part={}):\n    return part(x)",
    "partial": "f = functools.partial(apply, {})",
    "partial keyword": "f = functools.partial(lambda x, part: part(x), part={})",
    "namespace": "SPACE = types.SimpleNamespace(part={})\nf = lambda x: SPACE.part(x)",
    "slot": "f = Slotted({}).cost",
    "attribute": "f = Plain({}).cost",
    "inner derivative": "f = codelist.grad(lambda x, part={}: x * part(x) / 4)",
    "timed": "%%time\nf = {}",
}
# For each kind: how it is made, its arguments, what is read of its result, and the value of that.
KINDS = {
    "grad": ("grad(cube)", "2.0", "r", 12),
    "value_and_grad": ("value_and_grad(cube)", "2.0", "r[1]", 12),
    "jvp": ("jvp(cube)", "0.5, 2.0", "r[1]", 6),
    "vjp": ("vjp(cube)", "0.25, 2.0", "r[1]", 3),
    "jacobian": ("jacobian(cube)", "np.array([2.0])", "r[0, 0]", 12),
    "sparse": ("jacobian(cube, sparse=True)", "np.array([2.0])", "r.toarray()[0, 0]", 12),
    "hessian": ("hessian(cube)", "3.0", "r", 18),
    "hvp": ("hvp(cube)", "0.5, 3.0", "r", 9),
    "batch": ("grad(cube, batch=True)", "np.array([2.0])", "r[0]", 12),
    "taylor": ("taylor(cube, 2)", "2.0", "r[2]", 6),
    "lift": ("lift(cube)", "Fraction(1, 2)", "r", 0.125),
    "enclose": ("enclose(cube)", "codelist.Interval(1, 2)", "r[1].hi", 12),
    "rounding_error": ("rounding_error(cube)", "2.0", "r.value", 8),
}
WAYS = """
def in_every_way(derivative, arguments, read):
    columns = [[each] for each in arguments]
    bags = [dask.bag.from_sequence(column) for column in columns]
    blocks = [dask.array.zeros(1) for _ in arguments]
    on_block = lambda *_, derivative: np.array([float(read(derivative(*arguments)))])
    results = [
        client.submit(derivative, *arguments).result(),
        client.map(derivative, *columns)[0].result(),
        dask.bag.map(derivative, *bags).compute()[0],
        dask.delayed(derivative, pure=True)(*arguments).compute(),
    ]
    by_blocks = dask.array.map_blocks(on_block, *blocks, derivative=derivative, meta=np.zeros(0)).compute()
    return [*(float(read(each)) for each in results), by_blocks[0]]

found = {}
options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
cluster = LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=options)
client = Client(cluster)
"""
OTHERS = """
points = dask.array.arange(4.0, chunks=2)
found["blocks"] = points.map_blocks(codelist.grad(cube, batch=True), meta=np.zeros(0)).compute().tolist()
found["tower"] = client.submit(lambda tower: tower(2.0)[3], codelist.tower(cube)).result()
found["own"] = client.submit(lambda model: model.slope(2.0), Plain(lambda x: 7 * x)).result()
found["marks"] = []
for mark in ["", "  # codelist: constant", ""]:
    get_ipython().run_cell(f"class Weight:\\n    def of(self, x):\\n        return 3 * x{mark}")
    slope = codelist.grad(functools.partial(lambda weight, x: weight.of(x) * x, Weight()))
    found["marks"].append(client.submit(slope, 2.0))
found["marks"] = client.gather(found["marks"])
client.close()
cluster.close()
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    pytest.importorskip("distributed")
    pytest.importorskip("IPython")
    cells = [IMPORTS, HOLDERS, WAYS, "def cube(x):\n    return x**3"]
    for name, text in HELD.items():
        cells += [
            text.format("lambda x: x**3"),
            f"found[{name!r}] = client.submit(codelist.grad(f), 2.0).result()",
        ]
    for name, (made, arguments, read, _) in KINDS.items():
        cells.append(f"found[{name!r}] = in_every_way(codelist.{made}, [{arguments}], lambda r: {read})")
    folder = tmp_path_factory.mktemp("notebook")
    environment = {**os.environ, "IPYTHONDIR": str(folder), "DASK_TEMPORARY_DIRECTORY": str(folder)}
    command, typed = [sys.executable, "-c", NOTEBOOK], json.dumps([*cells, OTHERS])
    done = subprocess.run(command, input=typed, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("holder", HELD)
def test_a_held_function_travels_with_its_source(found, holder):
    assert found[holder] == 12


@pytest.mark.parametrize("kind", KINDS)
def test_submit_map_bag_delayed_and_map_blocks(found, kind):
    assert found[kind] == pytest.approx([KINDS[kind][-1]] * 5)


def test_a_cell_that_is_run_again_with_a_mark(found):
    assert found["marks"] == [12, 6, 12]


def test_a_derivative_is_mapped_over_blocks(found):
    assert found["blocks"] == [0, 3, 12, 27]


def test_a_derivative_travels_as_an_argument_or_inside_its_model(found):
    assert (found["tower"], found["own"]) == (6, 7)
