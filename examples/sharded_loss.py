"""Sums the gradient of a loss over shards of data that stay on Dask workers.

It needs `dask[distributed]`. The cluster is two local processes; give `Client` an address to use another.
"""

import importlib
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import codelist


def loss(p, times, observed):
    """Squared misfit of a damped oscillation."""
    total = 0.0
    for t, y in zip(times, observed):
        total += (p[0] * math.exp(-p[1] * t) * math.cos(p[2] * t) - y) ** 2
    return total


def sum_over_shards(client, value_and_grad, p, shards):
    parts = client.gather([client.submit(value_and_grad, p, *shard) for shard in shards])
    return sum(value for value, _ in parts), sum(gradient for _, gradient in parts)


def generated_module(client, folder):
    """A generated module is ordinary Python: the workers need the file, and not codelist."""
    subprocess.run(
        [sys.executable, "-m", "codelist", "diff", f"{__file__}:loss", "--mode", "adjoint", "-o", folder],
        check=True,
    )
    client.upload_file(str(Path(folder, "loss_adjoint.py")))
    sys.path.insert(0, folder)
    return importlib.import_module("loss_adjoint")


def main():
    from dask.distributed import Client, LocalCluster

    times = np.linspace(0, 10, 4000)
    observed = 2 * np.exp(-0.3 * times) * np.cos(1.7 * times)
    p, derivative = np.array([1.5, 0.2, 1.6]), codelist.value_and_grad(loss)

    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}  # Its port opens all the same.
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=no_dashboard)
    with cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        shards = list(zip(*(client.scatter(np.array_split(data, 8)) for data in (times, observed))))
        ways = {"callable": derivative, "module": generated_module(client, folder).value_and_grad}
        totals = {name: sum_over_shards(client, way, p, shards) for name, way in ways.items()}

    expected = np.hstack(derivative(p, times, observed))
    for name, (value, gradient) in totals.items():
        agrees = np.allclose(np.hstack([value, gradient]), expected, rtol=1e-12)
        print(f"{name}: loss {value:.6f}, gradient {gradient}, agrees with one process: {agrees}")


if __name__ == "__main__":
    main()
