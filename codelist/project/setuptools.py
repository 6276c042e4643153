"""Provides the setuptools command for `[tool.setuptools.cmdclass] build_py`."""

from pathlib import Path

from setuptools.command.build_py import build_py
from setuptools.errors import ExecError

from codelist.errors import CodelistError
from codelist.project.hooks import build_modules


class BuildPy(build_py):  # type: ignore[misc]
    """Generates the project's derivatives before its modules are collected."""

    def run(self) -> None:
        try:
            modules = build_modules(Path.cwd())
        except CodelistError as error:
            raise ExecError(str(error).removeprefix("error: ")) from None
        for path in modules:
            package = self._include(path.parent.resolve())
            if package and path.suffix == ".c":
                self.package_data.setdefault(package, []).append(path.name)
        super().run()

    def _include(self, folder: Path) -> str | None:
        """Returns the folder's package, and adds it: packages were listed before the folder existed."""
        for package in self.packages or ():
            home = Path(self.get_package_dir(package)).resolve()
            if folder.is_relative_to(home):
                name = ".".join([package, *folder.relative_to(home).parts])
                if name not in self.packages:
                    self.packages.append(name)
                return name
        return None
