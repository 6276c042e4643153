"""Forward mode."""

from codelist.project.builder import ModuleBuilder
from codelist.project.likely import add_sweeps
from codelist.transform.entry_points import jvp_functions

FUNCTIONS = {"jvp": "Return the value, and its derivative along `direction`."}


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    add_sweeps(builder, builder.prepared(), jvp_functions)
