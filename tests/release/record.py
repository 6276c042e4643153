"""Writes what the importable codelist makes of the project in the current folder. See README.md."""

import argparse
import inspect
import json
import pickle
import sys
from pathlib import Path

import codelist
from codelist.arithmetic.series import PowerSeries
from codelist.cli import main as command_line

TOWER_METHODS = ["variable", "constant", "define", "derivative", "lhopital", "cot", "acot", "coth", "acoth"]


def parameters_of(function):
    """Returns the name, the kind and the default of each parameter."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def signatures(polynomial):
    """Returns the parameters of each function in `__all__`, and of each method that the manual shows."""
    functions = {name: getattr(codelist, name) for name in codelist.__all__ if name.islower()}
    functions["Interval"] = codelist.Interval
    methods = {
        codelist.Tower: TOWER_METHODS,
        PowerSeries: [*TOWER_METHODS, "of", "solving", "map", "shifted"],
        type(polynomial): ["derivative", "truncated", "inverse"],
    }
    for cls, names in methods.items():
        functions |= {f"{cls.__name__}.{name}": getattr(cls, name) for name in names}
    return {name: parameters_of(function) for name, function in functions.items()}


def flags():
    """Returns the flags of each command."""
    actions = command_line._parser()._actions
    (commands,) = (each.choices for each in actions if isinstance(each, argparse._SubParsersAction))
    return {name: sorted(parser._option_string_actions) for name, parser in commands.items()}


def objects_to_pickle():
    from shop.model import cube, energy, squares, wave

    exec(compile(Path("script.py").read_text(encoding="utf-8"), "script.py", "exec"), globals())
    try:
        codelist.grad(cube, "z")
    except codelist.CodelistError as error:
        refusal = error
    return {
        "grad": codelist.grad(wave, ("x", "y")),
        "value_and_grad": codelist.value_and_grad(cube),
        "jvp": codelist.jvp(cube),
        "vjp": codelist.vjp(squares),
        "jacobian": codelist.jacobian(squares),
        "hessian": codelist.hessian(energy),
        "hvp": codelist.hvp(energy),
        "sparse": codelist.jacobian(squares, sparse=True),
        "batch": codelist.grad(cube, batch=True),
        "numba": codelist.grad(cube, backend="numba"),
        "taylor": codelist.taylor(cube, 3),
        "taylor_numba": codelist.taylor(cube, 3, backend="numba"),
        "tower": codelist.tower(cube),
        "lift": codelist.lift(cube),
        "enclose": codelist.enclose(cube),
        "rounding_error": codelist.rounding_error(cube, input_errors={"x": 1e-3}),
        "with_source": codelist.grad(globals()["fourth_power"]),
        "interval": codelist.Interval(1, 2),
        "polynomial": codelist.taylor(cube, 3)(2.0),
        "polynomial_in_two": codelist.taylor(wave, 3, ("x", "y"))(1.0, 0.0),
        "estimate": codelist.rounding_error(cube, input_errors={"x": 1e-3})(2.0),
        "refusal": refusal,
    }


def record():
    sys.path.insert(0, str(Path.cwd()))
    sys.dont_write_bytecode = True
    Path("pickles").mkdir(exist_ok=True)
    objects = objects_to_pickle()
    for name, subject in objects.items():
        Path("pickles", f"{name}.pickle").write_bytes(pickle.dumps(subject))
    for name, table in {"signatures": signatures(objects["polynomial"]), "flags": flags()}.items():
        rows = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
        Path(f"{name}.json").write_text(f"{{\n{rows}\n}}\n", encoding="utf-8")
    return command_line.main(["build"])


if __name__ == "__main__":
    sys.exit(record())
