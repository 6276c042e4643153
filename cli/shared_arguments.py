"""Defines the arguments that several commands take."""

from argparse import Action, ArgumentError, ArgumentParser, Namespace

from codelist.backends import BACKENDS

TYPE_CHECKING = False  # Importing `typing` would slow the start of the command line.
if TYPE_CHECKING:
    from codelist.project.options import Options

TARGET = "pkg.mod.func, pkg.mod:func, pkg.mod.Class.method or path/to/file.py:func; its module is imported"


class OnlyOne(Action):
    """Refuses a second value for an option that a user might expect to add up, but that cannot."""

    def __call__(self, parser: ArgumentParser, given: Namespace, value: object, flag: object = None) -> None:
        earlier = getattr(given, self.dest)
        if earlier not in (None, value):
            raise ArgumentError(self, f"takes one value here, but is given {earlier!r} and {value!r}")
        setattr(given, self.dest, value)


def add_list_option(parser: ArgumentParser, flag: str, metavar: str, help: str) -> None:
    """Adds an option that takes a list with commas. It may be repeated, and gives a list of those texts."""
    parser.add_argument(flag, action="append", default=[], metavar=metavar, help=help)


def add_subject_options(parser: ArgumentParser) -> None:
    add_list_option(parser, "--wrt", "a,b", "parameters to differentiate by, or 'all' (default: the first)")
    add_list_option(parser, "--types", "TYPES", "kinds of the arguments, as in 'x: float[:], n: int'")
    add_rules_option(parser)


def add_rules_option(parser: ArgumentParser) -> None:
    add_list_option(parser, "--rules", "MODULE,...", "modules that define @codelist.rule functions")


def add_point_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--at", action="append", required=True, metavar="POINT", help="the arguments, as in 'x=3, y=[1, 2]'"
    )


def add_check_option(parser: ArgumentParser) -> None:
    parser.add_argument("--check", action="store_true", help="write nothing; exit 1 if a module is not fresh")


def add_backend_option(parser: ArgumentParser) -> None:
    parser.add_argument("--backend", default="python", choices=tuple(BACKENDS))


def subject_of(arguments: Namespace, target: str) -> "Options":
    """Returns the options that a target makes with those of `add_subject_options`."""
    from codelist.project.options import Options, listed_names

    types = [text.rstrip().removesuffix(",") for text in arguments.types if text.strip()]
    return Options(
        target,
        wrt=",".join(listed_names(arguments.wrt)) if arguments.wrt else None,
        types=", ".join(dict.fromkeys(types)) or None,
        rules=",".join(listed_names(arguments.rules)),
    )
