"""Parses the command line. The compiler is imported only once a command needs it."""

import argparse
import io
import sys
from collections.abc import Sequence
from pathlib import Path

from codelist import __version__
from codelist.errors import CodelistError

REFUSED = 2
_TARGET = "pkg.mod.func, pkg.mod:func, pkg.mod.Class.method or path/to/file.py:func; its module is imported"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="codelist", description="Source-to-source automatic differentiation."
    )
    parser.add_argument("--version", action="version", version=f"codelist {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument(
        "--wrt", metavar="a,b", help="parameters to differentiate by, or 'all' (default: the first)"
    )
    shared.add_argument(
        "--types", metavar="TYPES", help="kinds of the arguments, as in 'x: float[:], n: int'"
    )
    shared.add_argument("--rules", metavar="MODULE,...", help="modules that define @codelist.rule functions")

    diff = commands.add_parser("diff", parents=[shared], help="write tangent and adjoint modules")
    diff.add_argument("targets", nargs="+", metavar="TARGET", help=_TARGET)
    diff.add_argument("--mode", default="tangent,adjoint", help="tangent, adjoint or both (default: both)")
    diff.add_argument("--backend", default="python", choices=("python", "numba"))
    diff.add_argument("-o", "--output", type=Path, default=Path(), metavar="DIR", help="default: here")
    diff.add_argument("--name", metavar="STEM", help="start of the file names (default: the function's name)")
    diff.add_argument("--stdout", action="store_true", help="print the modules instead of writing them")
    diff.add_argument("--strict", action="store_true", help="refuse even what lies only on a branch")

    show = commands.add_parser("show", parents=[shared], help="print the code list T1..Tn")
    show.add_argument("target", metavar="TARGET", help=_TARGET)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    from codelist.cli import commands

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # What is printed is Python source, whatever the locale.
    try:
        getattr(commands, arguments.command)(arguments)
    except CodelistError as error:
        print(error, file=sys.stderr)
        return REFUSED
    except RecursionError:
        print(
            "error: the code is nested too deeply\nhelp: split the deepest expression or function",
            file=sys.stderr,
        )
        return REFUSED
    return 0
