"""write derivative modules"""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from codelist.cli.options import TARGET, add_subject_options


def add_arguments(parser: ArgumentParser) -> None:
    add_subject_options(parser)
    parser.add_argument("targets", nargs="+", metavar="TARGET", help=TARGET)
    parser.add_argument(
        "--mode",
        default="tangent,adjoint",
        help="any of tangent, adjoint, jacobian, hessian, taylor and error (default: the first two)",
    )
    parser.add_argument("--backend", default="python", choices=("python", "numba"))
    parser.add_argument("--sparse", action="store_true", help="return Jacobians and Hessians as scipy.sparse")
    parser.add_argument("-o", "--output", type=Path, default=Path(), metavar="DIR", help="default: here")
    parser.add_argument(
        "--name", metavar="STEM", help="start of the file names (default: the function's name)"
    )
    parser.add_argument("--stdout", action="store_true", help="print the modules instead of writing them")
    parser.add_argument("--strict", action="store_true", help="refuse even what lies only on a branch")


def run(arguments: Namespace) -> int:
    from codelist.errors import refusal
    from codelist.ir.position import Problem
    from codelist.project.commands import Options, modules_for, save

    modes = tuple(dict.fromkeys(mode.strip() for mode in arguments.mode.split(",")))
    texts: dict[Path, str] = {}
    warnings: dict[Problem, None] = {}
    for target in dict.fromkeys(arguments.targets):
        options = Options(
            target,
            arguments.wrt,
            modes,
            arguments.types,
            arguments.backend,
            arguments.output,
            arguments.name,
            arguments.strict,
            arguments.rules,
            arguments.sparse,
        )
        for path, module in modules_for(options).items():
            if path in texts and not arguments.stdout:
                raise refusal(
                    Problem(f"two targets would both be written to {path}", "run diff for each, with --name")
                )
            texts[path] = texts.get(path, "") + module.text
            warnings.update(dict.fromkeys(module.warnings))
    for problem in warnings:
        print(
            problem.render("warning"),
            "note: the derivative raises if it reaches this line\n",
            sep="\n",
            file=sys.stderr,
        )
    if arguments.stdout:
        print("\n\n".join(texts.values()), end="")
        return 0
    save(texts)
    for path in texts:
        print(f"wrote {path}")
    return 0
