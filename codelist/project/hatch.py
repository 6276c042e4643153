"""Provides the Hatch plug-in behind `[tool.hatch.build.hooks.codelist]`."""

import glob
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.plugin import hookimpl

from codelist.errors import CodelistError
from codelist.project.hooks import build_modules


class BuildHook(BuildHookInterface):  # type: ignore[misc]
    PLUGIN_NAME = "codelist"

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        try:
            modules = build_modules(Path(self.root))
        except CodelistError as error:
            raise SystemExit(str(error)) from None
        # As artifacts they are packed even if version control ignores them.
        build_data["artifacts"] += [f"/{glob.escape(path.as_posix())}" for path in modules]


@hookimpl  # type: ignore[untyped-decorator]
def hatch_register_build_hook() -> type[BuildHook]:
    return BuildHook
