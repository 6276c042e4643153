"""Parses the command line. The compiler is imported only once a command needs it."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

from codelist import __version__
from codelist.cli import commands

REFUSED = 2
INTERRUPTED = 130


def _formatter(prog: str) -> argparse.HelpFormatter:
    """Returns a help formatter of the terminal's width.

    Left to find the width itself, argparse imports `shutil` and every compression library with it.
    """
    columns = os.get_terminal_size(1).columns if os.isatty(1) else 0
    return argparse.HelpFormatter(prog, width=(columns or 100) - 2)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="codelist", description="Source-to-source automatic differentiation.", formatter_class=_formatter
    )
    parser.add_argument("--version", action="version", version=f"codelist {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    files = os.listdir(commands.__path__[0])  # pkgutil takes longer to import than all the rest.
    for name in sorted(
        file.removesuffix(".py") for file in files if file.endswith(".py") and file[0].isalpha()
    ):
        command = importlib.import_module(f"{commands.__name__}.{name}")
        subparser = choices.add_parser(name, help=command.__doc__, formatter_class=_formatter)
        subparser.set_defaults(run=command.run)
        command.add_arguments(subparser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    from codelist.errors import CodelistError

    if isinstance(sys.stdout, io.TextIOWrapper):
        # What is printed is Python source, whatever the locale.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        return int(arguments.run(arguments))
    except CodelistError as error:
        # A refusal raised by a running derivative is one bare line.
        print(f"error: {str(error).removeprefix('error: ')}", file=sys.stderr)
        return REFUSED
    except RecursionError:
        print(
            "error: the code is nested too deeply\nhelp: split the deepest expression or function",
            file=sys.stderr,
        )
        return REFUSED
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # The reader, such as `head`, has had enough. Python flushes once more on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return REFUSED
