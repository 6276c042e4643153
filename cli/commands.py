"""What each command does."""

import sys
from argparse import Namespace
from pathlib import Path

from codelist.errors import refusal
from codelist.ir.position import Problem
from codelist.project.commands import Options, code_list_of, modules_for, save


def diff(arguments: Namespace) -> None:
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
        return
    save(texts)
    for path in texts:
        print(f"wrote {path}")


def show(arguments: Namespace) -> None:
    print(
        code_list_of(Options(arguments.target, arguments.wrt, types=arguments.types, rules=arguments.rules)),
        end="",
    )
