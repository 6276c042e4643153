"""Runs a range of seeds, and counts what happened."""

import random
from collections import Counter
from dataclasses import dataclass, field, replace

from .comparison import Check, imported
from .grammar import PREAMBLE
from .writer import random_program


@dataclass
class Campaign:
    """Each program has its tangent and adjoint compared. The rest applies to one in so many; 0 is never."""

    declared: int = 8
    untyped: int = 4
    unsimplified: int = 8
    jacobians: int = 8
    second: int = 8
    backend: str = "python"
    programs: Counter = field(default_factory=Counter)
    verdicts: Counter = field(default_factory=Counter)
    refusals: Counter = field(default_factory=Counter)

    def checks(self, seed):
        rng = random.Random(f"checks {seed}")

        def is_due(period):
            return rng.random() * period < 1 and period > 0

        types = "none" if is_due(self.untyped) else "seen"
        types = "declared" if is_due(self.declared) else types
        setting = types, self.backend, not is_due(self.unsimplified)
        names = ["jvp", "value_and_grad" if is_due(3) else "vjp"]
        names += ["jacobian"] if is_due(self.jacobians) else []
        names += [rng.choice(["hvp", "hvp", "hessian"])] if is_due(self.second) else []
        return [Check(name, *setting) for name in names]

    def run(self, seed, folder):
        """Returns the program, and each check that did not agree, with its outcome."""
        # The C back end takes every program, but compiles more of those that are written for Numba.
        program = random_program(seed, self.backend == "numba" or (self.backend == "c" and seed % 2 == 0))
        with imported(program, folder) as subject:
            checks = (_for_any_result(check, subject) for check in self.checks(seed))
            outcomes = {check: subject.outcome(check) for check in checks if subject.allows(check)}
        self.programs["compared" if outcomes else "with no point to compare at"] += 1
        self.programs.update(["with a point left out for lying on a kink"] * subject.meets_a_kink)
        self.programs.update(["with a kernel that completed"] * subject.has_run_in_c)
        self.programs["lines"] += program.source.removeprefix(PREAMBLE).strip().count("\n") + 1
        self.verdicts.update(f"{check}: {outcome.verdict}" for check, outcome in outcomes.items())
        self.refusals.update(
            {each.reason.split(": ")[-1] for each in outcomes.values() if each.verdict == "refused"}
        )
        return program, {check: outcome for check, outcome in outcomes.items() if outcome.verdict != "agreed"}

    def summary(self):
        groups = {"Programs": self.programs, "Comparisons": self.verdicts, "Programs refused": self.refusals}
        lines = []
        for title, counts in groups.items():
            lines += [title, *(f"{count:8} {name}" for name, count in sorted(counts.items()))]
        return "\n".join(lines)


def _for_any_result(check, subject):
    return (
        replace(check, name="vjp") if check.name == "value_and_grad" and not subject.allows(check) else check
    )
