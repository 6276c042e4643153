"""Forward mode."""

from codelist.driver.builder import ModuleBuilder
from codelist.driver.likely import add_sweeps

FUNCTIONS = {"jvp": "Return the value, and its derivative along `direction`."}


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    add_sweeps(builder, builder.prepared(), "jvp")
