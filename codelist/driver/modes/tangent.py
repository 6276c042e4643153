"""Builds the module for forward mode: `jvp`."""

from codelist.driver.lean_copies import add_sweeps
from codelist.driver.module_builder import ModuleBuilder

FUNCTIONS = {"jvp": "Return the value, and its derivative along `direction`."}


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    add_sweeps(builder, builder.prepared(), "jvp")
