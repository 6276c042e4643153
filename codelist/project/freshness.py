"""Compares the modules on disk with those that the options ask for, generating only where it must.

Whether a stamp still holds is for `codelist.guards.build_check` to say.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import codelist
from codelist.errors import refusal
from codelist.frontend.source.importing import importing_from_text, is_stand_in, standing_in_for
from codelist.frontend.source.target import Target, find_target, import_rules
from codelist.frontend.source.typed_names import as_identifier
from codelist.guards.build_check import Inputs, Settings
from codelist.guards.digests import short_digest
from codelist.ir.position import Problem
from codelist.project import header
from codelist.project.header import Stored
from codelist.project.options import Options

_LOADS_KERNELS = re.compile(r"^class _Kernels(_\d+)?:", re.MULTILINE)


@dataclass
class Output:
    """Describes one file that is asked for: a module, or the C source of its kernels."""

    path: Path
    options: Options
    mode: str
    stored: Stored | None = None
    target: str = ""
    text: str = ""  # What the file should hold.
    warnings: list[Problem] = field(default_factory=list)
    severing_marks: list[Problem] = field(default_factory=list)  # Warnings that the derivative is all zero.
    sources: set[str] = field(default_factory=set)  # The files of the functions that it reaches.
    c_file: "Output | None" = None  # That of a module which has kernels.

    @property
    def settings(self) -> Settings:
        """Returns the options that decide the module's code, without the spaces that make no difference."""
        options = self.options
        wrt, types = ("".join(as_identifier(text or "").split()) for text in (options.wrt, options.types))
        return self.mode, wrt, types, options.backend, options.strict, options.sparse, options.batch

    @property
    def is_foreign(self) -> bool:
        """Says whether its place is taken by a file that must not be overwritten."""
        return self.stored is not None and self.stored.target != self.target

    @property
    def is_fresh(self) -> bool:
        """Says whether the file on disk holds what it should, apart from the command that wrote it."""
        stored = self.stored
        if stored is None or not stored.is_intact:
            return False
        return stored.text == self.text or (
            stored.inputs == header.parse(self.text).inputs
            and header.without_provenance(stored.text) == header.without_provenance(self.text)
        )


def outputs_for(
    requests: Sequence[Options],
    regenerate: Callable[[Output], bool],
    on_generate: Callable[[int, int, str], None] | None = None,
) -> list[Output]:
    """Returns each file that the options ask for, with the text that it should hold. It writes nothing.

    A module whose stamp still holds is taken as it is, unless `regenerate` says so. A module's .c file, if it
    has one, comes right after it.
    """
    groups = [[Output(path, each, mode) for mode, path in each.paths().items()] for each in requests]
    outputs = [output for group in groups for output in group]
    for output in outputs:
        output.stored = read(output.path)
    generated = [each.path for each in outputs if not each.stored or each.stored.target]
    with standing_in_for(generated), importing_from_text():
        # Importing and generating can both change globals, so each is done for all before the next.
        targets = [_imported(options) for options in requests]
        pending = []
        for group, target in zip(groups, targets):
            inputs = Inputs(target)
            for output in group:
                output.target, stored = target.label, output.stored
                output.sources = inputs.files
                if stored and stored.is_intact and not regenerate(output):
                    if inputs.match(stored.inputs, output.settings):
                        _take_as_stored(output, stored, regenerate)
            if not all(output.text for output in group):
                pending.append((group, target, inputs))
        for number, (group, target, inputs) in enumerate(pending, 1):
            if on_generate:
                on_generate(number, len(pending), target.label)
            _generate(group, inputs)
    return [file for output in outputs for file in (output, output.c_file) if file]


def _take_as_stored(output: Output, stored: Stored, regenerate: Callable[[Output], bool]) -> None:
    """Accepts the stored text, unless the module needs a .c file and that is not the one beside it."""
    if _LOADS_KERNELS.search(stored.text):
        c_file = _c_file_of(output)
        kernels = c_file.stored
        if not (kernels and kernels.is_intact and kernels.inputs == stored.inputs) or regenerate(c_file):
            return
        if short_digest(header.c_source_in(kernels.text)) not in stored.text:
            return
        c_file.text, output.c_file = kernels.text, c_file
    output.text = stored.text


def _c_file_of(output: Output) -> Output:
    path = output.path.with_suffix(".c")
    return Output(path, output.options, output.mode, read(path), output.target)


def read(path: Path) -> Stored | None:
    """Returns the file at a path, if there is one. Refuses one that is unreadable, or in a later format."""
    try:
        stored = header.read_stored(path)
    except OSError as error:
        raise refusal(
            Problem(f"cannot read {path}: {error.strerror}", "move it, or choose another place")
        ) from None
    if stored and stored.format > header.FORMAT:
        message = f"{path} was written by a later release of codelist than this, {codelist.__version__}"
        raise refusal(Problem(message, "upgrade codelist, or delete the file to generate it with this one"))
    return stored


def _imported(options: Options) -> Target:
    """Imports the target and its rules."""
    target = find_target(options.target)
    if is_stand_in(target.function):
        message = f"{target.label} is itself yet to be generated"
        raise refusal(Problem(message, "name a function that calls it, or use the mode 'hessian'"))
    import_rules(options.rules)
    return target


def _generate(group: list[Output], inputs: Inputs) -> None:
    """Generates the modules of one target, and gives each output its stamped text."""
    from codelist.project.commands import modules_for  # Fresh modules need none of the compiler.

    modules = modules_for(group[0].options)
    for output in group:
        module = modules[output.path]
        stamp, output.sources = inputs.stamp_for(output.settings, module.observations)
        output.text, output.warnings = header.stamped(module.text, stamp), module.warnings
        output.severing_marks, output.c_file = module.severing_marks, None
        if module.c_source and _LOADS_KERNELS.search(module.text):
            output.c_file = _c_file_of(output)
            output.c_file.text = header.stamped_c(module.c_source, module.text, stamp)
