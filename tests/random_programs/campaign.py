"""Runs a range of seeds, and counts what happened."""

from collections import Counter
from dataclasses import dataclass, field

from .comparison import Check, imported
from .writer import random_program


@dataclass
class Campaign:
    """The costly comparisons are made for one seed in so many; 0 is never."""

    untyped: int = 2
    jacobians: int = 4
    second: int = 4
    untyped_second: int = 0
    numba: bool = False
    programs: Counter = field(default_factory=Counter)
    verdicts: Counter = field(default_factory=Counter)
    refusals: Counter = field(default_factory=Counter)

    def checks(self, seed):
        def is_due(period, phase):
            return period and seed % period == phase % period

        names = ["jvp", "vjp", "value_and_grad"][: 3 if is_due(3, 0) else 2]
        names += ["jacobian"] if is_due(self.jacobians, 1) else []
        second = "hessian" if seed // 7 % 3 == 0 else "hvp"
        backend = "numba" if self.numba else "python"
        checks = [Check(name, True, backend) for name in names]
        checks += [Check(name, False, backend) for name in names if is_due(self.untyped, seed // 4)]
        checks += [Check(second, True, backend)] if is_due(self.second, 2) else []
        return checks + ([Check(second, False, backend)] if is_due(self.untyped_second, 0) else [])

    def run(self, seed, folder):
        """Returns the program, and each check that did not agree, with its outcome."""
        program = random_program(seed, self.numba)
        with imported(program, folder) as subject:
            outcomes = {check: subject.outcome(check) for check in self.checks(seed) if subject.allows(check)}
        self.programs["compared" if outcomes else "with no point to compare at"] += 1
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
