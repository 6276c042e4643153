"""Runs `codelist diff` on every function of the packages, and exits 1 if any shows a fault."""

import argparse
import gc
import json
import os
import re
import sys
import time
import zlib
from collections import Counter
from dataclasses import asdict
from functools import partial
from pathlib import Path

from .finding import functions_of, modules_of
from .outcomes import FAULTS, VERDICTS, Outcome, differentiate, lower, outcome_of


def _options():
    parser = argparse.ArgumentParser(prog="python -m tests.library_sweep", description=__doc__)
    add = parser.add_argument
    add("packages", nargs="+", metavar="PACKAGE")
    add("--front-end", action="store_true", help="only read and lower each function")
    add("--match", default="", metavar="REGEX", help="only the targets in which this is found")
    add("--shard", type=int, nargs=2, default=(0, 1), metavar=("K", "N"), help="only part K of N, from 0")
    add("--limit", type=float, default=60, metavar="SECONDS", help="of CPU time for each function")
    add("--seconds", type=float, default=float("inf"), help="start no function after this much CPU time")
    add("--log", type=Path, default=Path(os.devnull), help="add outcomes to this file; skip those it holds")
    add("--retry", nargs="+", default=(), choices=VERDICTS, metavar="VERDICT", help="repeat those in the log")
    return parser.parse_args()


def _chosen(functions, options):
    part, parts = options.shard
    in_shard = (target for target in functions if zlib.crc32(target.encode()) % parts == part)
    return [target for target in in_shard if re.search(options.match, target)]


def _logged(log):
    lines = log.read_text(encoding="utf-8").splitlines() if log.exists() else []
    outcomes = (Outcome(**json.loads(line)) for line in lines)
    return {outcome.target: outcome for outcome in outcomes}


def _collect_garbage():
    """Between functions only, and never twice over the library and its syntax trees."""
    gc.disable()
    gc.collect()
    gc.freeze()


def main():
    options, unimportable = _options(), []
    modules = [module for package in options.packages for module in modules_of(package, unimportable)]
    functions = functions_of(modules)
    targets, outcomes = _chosen(functions, options), _logged(options.log)
    with options.log.open("a", encoding="utf-8") as log:
        for target in targets:
            if target in outcomes and outcomes[target].verdict not in options.retry:
                continue
            if time.process_time() > options.seconds:
                break
            _collect_garbage()
            attempt = (
                partial(lower, functions[target]) if options.front_end else partial(differentiate, target)
            )
            outcome = outcomes[target] = outcome_of(target, attempt, options.limit)
            print(json.dumps(asdict(outcome)), file=log, flush=True)
            if outcome.verdict in FAULTS:
                print(f"{target}: {outcome.verdict}: {outcome.detail}", flush=True)
    counts = Counter(outcomes[target].verdict if target in outcomes else "not tried" for target in targets)
    for name in unimportable:
        print(f"cannot import {name}")
    for verdict in (*VERDICTS, "not tried"):
        print(f"{counts[verdict]:8} {verdict}")
    return 1 if unimportable == options.packages or any(counts[fault] for fault in FAULTS) else 0


sys.exit(main())
