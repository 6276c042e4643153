"""Turns the options of `codelist diff` into a request, and then into the text of its modules."""

from dataclasses import replace
from pathlib import Path

from codelist.backends import backend_named
from codelist.driver.generate import Generator
from codelist.driver.module_builder import Module
from codelist.errors import refusal
from codelist.frontend.source.declared import Declared, parse_types
from codelist.frontend.source.importing import module_name_of
from codelist.frontend.source.signatures import annotations_of, resolve_wrt, signature_of, unknown_parameter
from codelist.frontend.source.target import Target, find_target, import_rules
from codelist.ir.position import Problem
from codelist.project.options import Options
from codelist.request import MODES, Request, check_batch


def request_for(options: Options) -> tuple[Target, Request]:
    """Imports the target and the rules, and returns the target with the request that the options make."""
    backend_named(options.backend)
    target = find_target(options.target)
    import_rules(options.rules)
    wrt = resolve_wrt(target.function, options.wrt)
    parameters = signature_of(target.function, wrt).parameters
    declared = annotations_of(target.function, wrt)
    if target.owner and module_name_of(target.owner) and next(iter(parameters), "") == "self":
        declared["self"] = Declared("object", cls=target.owner)
    for name, kind in parse_types(options.types or "").items():
        if name not in parameters:
            raise refusal(unknown_parameter(name, list(parameters), "--types"))
        declared[name] = kind
    for name, parameter in parameters.items():
        declared[name] = (
            replace(declared[name], optional=True) if parameter.default is None else declared[name]
        )
    if Path(options.target.rpartition(":")[0]).is_absolute():
        options = replace(options, target=f"{target.module}:{target.name}")
    if options.output.is_absolute():
        is_below = options.output.is_relative_to(Path.cwd())
        options = replace(options, output=options.output.relative_to(Path.cwd()) if is_below else Path())
    home = (target.module, target.name)
    return target, Request(
        target.function,
        wrt,
        options.backend,
        target.label,
        home,
        options.command(),
        options.strict,
        declared,
        sparse=options.sparse,
        batch=options.batch,
    )


def modules_for(options: Options) -> dict[Path, Module]:
    """Generates the module of each mode, by the path where it belongs. It writes nothing."""
    for mode in options.modes:
        if mode not in MODES:
            raise refusal(Problem(f"unknown mode {mode!r}", f"choose from {', '.join(MODES)}"))
    if options.sparse and not {"jacobian", "hessian"} & set(options.modes):
        raise refusal(
            Problem("only a Jacobian or a Hessian can be sparse", "add --mode jacobian or --mode hessian")
        )
    if options.batch:
        check_batch(options.modes, sparse=options.sparse)
    generator = Generator(request_for(options)[1])
    return {path: generator.module(mode) for mode, path in options.paths().items()}
