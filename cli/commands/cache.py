"""show or empty the cache of the Python API and of C libraries"""

from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("action", choices=("dir", "clean"), help="print its place, or remove its entries")


def run(arguments: Namespace) -> int:
    from codelist.cli.reports import modules
    from codelist.jit.cache import cache_directory, clean

    if arguments.action == "dir":
        print(cache_directory())
    else:
        print(f"removed {modules(clean())} from {cache_directory()}")
    return 0
