"""Forward mode."""

from codelist.project.builder import ModuleBuilder
from codelist.transform.entry_points import jvp_functions

FUNCTIONS = {"jvp": "Return the value, and its derivative along `direction`."}


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    prepared = builder.prepared()
    builder.add(jvp_functions(builder.entry(prepared)), prepared)
