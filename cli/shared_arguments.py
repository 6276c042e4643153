"""Defines the arguments that several commands take."""

from argparse import ArgumentParser

from codelist.backends import BACKENDS

TARGET = "pkg.mod.func, pkg.mod:func, pkg.mod.Class.method or path/to/file.py:func; its module is imported"


def add_subject_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--wrt", metavar="a,b", help="parameters to differentiate by, or 'all' (default: the first)"
    )
    parser.add_argument(
        "--types", metavar="TYPES", help="kinds of the arguments, as in 'x: float[:], n: int'"
    )
    parser.add_argument("--rules", metavar="MODULE,...", help="modules that define @codelist.rule functions")


def add_point_option(parser: ArgumentParser) -> None:
    parser.add_argument("--at", required=True, metavar="POINT", help="the arguments, as in 'x=3, y=[1, 2]'")


def add_check_option(parser: ArgumentParser) -> None:
    parser.add_argument("--check", action="store_true", help="write nothing; exit 1 if a module is not fresh")


def add_backend_option(parser: ArgumentParser) -> None:
    parser.add_argument("--backend", default="python", choices=tuple(BACKENDS))
