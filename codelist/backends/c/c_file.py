"""Prints kernels as one C file, which holds all the support that they use."""

from collections.abc import Mapping
from importlib import resources

from codelist.backends.c.blocks import BlockPrinter
from codelist.backends.c.identifiers import C_TYPES, Names, comment, indented
from codelist.backends.c.nest_expressions import bare, plain_text
from codelist.backends.c.support import definitions_for
from codelist.backends.loops.interface import Input, Kernel, Output
from codelist.backends.loops.lower.symbolic import size_of
from codelist.backends.loops.nodes import Buffer


def c_source(kernels: Mapping[str, Kernel]) -> str:
    """Print the runtime, the support that these kernels need, the kernels, and the table of their names."""
    lines, entries = [], []
    for number, (name, kernel) in enumerate(kernels.items(), 1):
        lines += [comment(f"---- The kernel {name} ----"), "", *_function(kernel, f"kernel{number}")]
        entries.append(f'{{"{name}", kernel{number}, "{_signature(kernel)}"}},')
    lines += ["static const kernel_entry KERNELS[] = {", *indented([*entries, "{0}"]), "};"]
    code = "\n".join([*lines, "EXPORT_KERNELS(KERNELS)", ""])
    support = definitions_for(code)
    runtime = (resources.files("codelist.templates") / "c" / "runtime.h").read_text(encoding="utf-8")
    switches = "#define USES_BLAS\n\n" if "blas." in support else ""
    return f"{switches}{runtime}\n{support}\n{code}"


def _signature(kernel: Kernel) -> str:
    """Spell the Python literal from which the loader learns how to call a kernel."""

    def described(each: Input | Output) -> tuple[object, ...]:
        port = each.port
        stored = "complex" if port.dtype.kind == "c" else "real" if each.buffer.kind == "real" else "whole"
        return port.form, port.dtype.name, port.rank, stored

    outputs = tuple((*described(each), each.place) for each in kernel.outputs)
    return repr((tuple(map(described, kernel.inputs)), outputs, kernel.structure))


def _function(kernel: Kernel, function: str) -> list[str]:
    names = Names()
    printer = BlockPrinter(kernel.body, names, function)
    body = ["int64_t patience = w->patience;"]
    body += [line for position, given in enumerate(kernel.inputs) for line in _input(names, position, given)]
    body += printer.lines()
    screens = [_screen(names, each.buffer) for each in kernel.outputs if each.is_derivative]
    body += screens if kernel.refuses_nan or not screens else ["#ifndef CAREFUL", *screens, "#endif"]
    body += [line for position, each in enumerate(kernel.outputs) for line in _output(names, position, each)]
    head = f"static int {function}(workspace *w, const operand *in, operand *out) {{"
    return [*printer.definitions, head, *indented([*body, "return DONE;"]), "}", ""]


def _input(names: Names, position: int, given: Input) -> list[str]:
    buffer, source = given.buffer, f"in[{position}]"
    c_type = C_TYPES[buffer.kind]
    if not buffer.shape:
        name = names.of(given.symbols[0] if given.symbols else buffer)
        return [f"const {c_type} {name} = *({c_type} *){source}.data;"]
    lengths = [f"const int64_t {names.of(own)} = {source}.shape[{k}];" for k, own in enumerate(given.symbols)]
    return [f"const {c_type} *{names.of(buffer)} = {source}.data;", *lengths]


def _screen(names: Names, buffer: Buffer) -> str:
    name, size = names.of(buffer), bare(plain_text(names, size_of(buffer.shape)))
    test = f"has_nan({name}, {size})" if buffer.shape else f"{name} != {name}"
    return f"if ({test}) return FOUND_NAN;"


def _output(names: Names, position: int, output: Output) -> list[str]:
    buffer, target = output.buffer, f"out[{position}]"
    if not buffer.shape:
        return [f"*({C_TYPES[buffer.kind]} *){target}.data = {names.of(buffer)};"]
    lengths = [bare(plain_text(names, length)) for length in buffer.shape[: output.port.rank]]
    shape = [f"{target}.shape[{axis}] = {length};" for axis, length in enumerate(lengths)]
    return [f"{target}.data = {names.of(buffer)};", *shape]
