"""Imports the user's modules from their text, and stands in for generated ones that cannot be imported."""

import codecs
import os
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import decode_source
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NoReturn

_INSTALLED = {"site-packages", "dist-packages"}
_STANDS_IN_FOR = "stands_in_for"


def is_installed(filename: str) -> bool:
    return not _INSTALLED.isdisjoint(Path(filename).parts)


def module_name_of(subject: object) -> str:
    """Returns the name of the module that defines something, or "".

    `__module__` may be None, and on the class of Cython's functions it is a descriptor.
    """
    name = getattr(subject, "__module__", None)
    return name if isinstance(name, str) else ""


class Misencoded(SyntaxError):
    """Reports a source file that Python cannot decode, with the cause."""

    filename: str

    def __init__(self, filename: str, cause: str) -> None:
        super().__init__(cause)
        self.filename, self.cause = filename, cause


class _TextLoader(SourceFileLoader):
    """Loads a module from its text, never from cached bytecode.

    Python trusts that bytecode after an edit that keeps the file's size within the same second.
    """

    def get_code(self, fullname: str) -> CodeType:
        data = self.get_data(self.path)
        _check_encoding(data, self.path)
        return self.source_to_code(data, self.path)


def _check_encoding(data: bytes, filename: str) -> None:
    """Raises Misencoded if Python cannot decode the file.

    Python's own messages do not name the cause, and differ between versions.
    """
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        raise Misencoded(filename, "is saved as UTF-32, which Python cannot read")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data[:4]:
        raise Misencoded(filename, "is saved as UTF-16, which Python cannot read")
    try:
        decode_source(data)
    except (SyntaxError, UnicodeDecodeError) as error:
        raise Misencoded(filename, f"is not in UTF-8, nor in an encoding that it declares: {error}") from None


class _TextFinder:
    """Finds modules as Python does, and gives the user's own to `_TextLoader`."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package = name.partition(".")[0]
        if package == "codelist" or package in sys.stdlib_module_names:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec and spec.origin and type(spec.loader) is SourceFileLoader and not is_installed(spec.origin):
            spec.loader = _TextLoader(name, spec.origin)
        return spec


class _StandIns:
    """Finds and loads generated modules, and stands in for any that is missing or broken."""

    def __init__(self, files: Collection[Path]) -> None:
        self.files = {file.absolute() for file in files}
        self.folders = {folder for file in self.files for folder in file.parents if not folder.exists()}
        self.names: list[str] = []

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        last = name.rpartition(".")[2]
        for folder in path or sys.path:
            place = Path(folder, last).absolute()
            is_package = place in self.folders and PathFinder.find_spec(name, path) is None
            if is_package or Path(f"{place}.py") in self.files:
                self.names.append(name)
                spec = ModuleSpec(name, self, origin=f"{place}.py")  # type: ignore[arg-type]
                spec.has_location = not is_package
                spec.submodule_search_locations = [str(place)] if is_package else None
                return spec
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if hasattr(module, "__path__"):
            return
        try:
            _TextLoader(module.__name__, str(module.__file__)).exec_module(module)
        except Exception:  # It is missing or broken, or imports something that has been renamed since.
            self._stand_in(module)

    def _stand_in(self, module: ModuleType) -> None:
        def unwritten(*_: object, **__: object) -> NoReturn:
            raise ImportError(f"{module.__name__} is called on import, but has yet to be generated")

        def attribute(name: str) -> object:
            if name.startswith("_"):
                raise AttributeError(name)
            return unwritten

        vars(unwritten)[_STANDS_IN_FOR] = module.__file__
        vars(module)["__getattr__"] = attribute


def is_stand_in(function: object) -> bool:
    return isinstance(function, FunctionType) and _STANDS_IN_FOR in vars(function)


def file_of(function: FunctionType) -> str:
    """Returns the path of a function's file. For a stand-in, that is the file yet to be written."""
    return os.path.abspath(vars(function).get(_STANDS_IN_FOR) or function.__code__.co_filename)


@contextmanager
def _finding_with(finder: Any) -> Iterator[None]:
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


@contextmanager
def importing_from_text() -> Iterator[None]:
    """Makes imports read and write no bytecode for modules that are not installed."""
    with _finding_with(_TextFinder):
        yield


@contextmanager
def standing_in_for(files: Collection[Path]) -> Iterator[None]:
    """Lets these generated files be imported even if they are missing or broken.

    A package that imports its own derivatives must be importable before they are written or mended.
    """
    stand_ins = _StandIns(files)
    try:
        with _finding_with(stand_ins):
            yield
    finally:
        for name in stand_ins.names:
            sys.modules.pop(name, None)
