"""python -m tests.random_programs FIRST STOP: compares those seeds, and exits 1 if any shows a fault."""

import argparse
import gc
import sys
import tempfile
import time
from pathlib import Path

from .campaign import Campaign
from .grammar import PREAMBLE
from .shrinking import shrunk

_PERIODS = {
    "declared": "give the types as --types does",
    "untyped": "give no types",
    "unsimplified": "turn simplification and tuning off",
    "jacobians": "compare the Jacobian",
    "second": "compare second derivatives",
}


def _options():
    parser = argparse.ArgumentParser(prog="python -m tests.random_programs", description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("stop", type=int)
    for name, what in _PERIODS.items():
        flag, explanation = f"--{name.replace('_', '-')}", f"{what} for one seed in N; 0 is never"
        parser.add_argument(flag, type=int, default=getattr(Campaign, name), metavar="N", help=explanation)
    parser.add_argument("--backend", choices=("python", "numba", "c"), default="python")
    parser.add_argument("--shrink", type=float, default=30, metavar="SECONDS", help="for each fault")
    parser.add_argument("--seconds", type=float, default=float("inf"), help="start no seed after this long")
    return parser.parse_args()


def main():
    gc.set_threshold(100_000)  # Generation makes many small objects, and few cycles.
    options, started, faults = _options(), time.monotonic(), 0
    campaign = Campaign(**{name: getattr(options, name) for name in (*_PERIODS, "backend")})
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(options.first, options.stop):
            if time.monotonic() - started > options.seconds:
                print(f"Stopped before seed {seed}.")
                break
            program, outcomes = campaign.run(seed, Path(folder))
            for check, outcome in outcomes.items():
                print(f"seed {seed}: {check}: {outcome.verdict}: {outcome.reason}", flush=True)
            if check := next((check for check, outcome in outcomes.items() if outcome.is_fault), None):
                faults += 1
                small = shrunk(program, check, outcomes[check], Path(folder), options.shrink)
                print(outcomes[check].detail, f"wrt {small.wrt}", sep="\n")
                print(small.source.removeprefix(PREAMBLE).strip(), end="\n\n", flush=True)
    print(campaign.summary())
    return 1 if faults else 0


sys.exit(main())
