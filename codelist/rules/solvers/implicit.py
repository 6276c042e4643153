"""States the rules for the checks that go with the implicit function theorem. They need no SciPy."""

from codelist.rules.model import Rule, constant

_CHECKS = ("require_real_root", "require_simple_root", "require_uncoupled")

RULES: list[Rule] = constant(" ".join(f"helpers.{name}" for name in _CHECKS))
