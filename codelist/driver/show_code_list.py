"""Finds what `codelist show` reports about a target: its code list, its cost and its graph."""

from collections import Counter
from dataclasses import dataclass

from codelist.driver.passes import run_output_passes
from codelist.driver.pipeline import prepare, room_to_recurse
from codelist.driver.units import Mode, Output, Sweep
from codelist.emit.graph import Graph, graph_of
from codelist.emit.listing import listing
from codelist.frontend.reader import Reader
from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, Ref
from codelist.ir.walk import walk
from codelist.request import Request
from codelist.transform.ad.entry_points import no_gradient
from codelist.transform.counts import CLASSES, count_operations


@dataclass(frozen=True)
class Cost:
    """Holds the operation counts of a function and of its derivative, and prints them as a table."""

    function: Counter[str]
    with_derivative: Counter[str]  # Of the generated function, which computes the value too.
    derivative: str  # "gradient", or "adjoint" for a result that is not a scalar.
    is_exact: bool  # Every line is scalar arithmetic that runs once.

    def __str__(self) -> str:
        def row(title: str, cells: list[object]) -> str:
            return f"{title:<20}" + "".join(f"{cell:>6}" for cell in cells)

        rows = [row("", [*CLASSES, "total"])]
        titled = {"function": self.function, f"with its {self.derivative}": self.with_derivative}
        rows += (
            row(title, [*(counts[k] for k in CLASSES), counts.total()]) for title, counts in titled.items()
        )
        if self.function:
            rows.append(row("ratio", [*[""] * len(CLASSES), f"{self.ratio:.2f}"]))
        rows.append(", ".join(f"{letter}: {meaning}" for letter, meaning in CLASSES.items()))
        if not self.is_exact:
            rows.append("Each line counts once, whatever its loops, its branches and the size of its arrays.")
        return "\n".join(rows)

    @property
    def ratio(self) -> float:
        return self.with_derivative.total() / self.function.total()


def code_list_and_graph(request: Request, *, with_graph: bool) -> tuple[str, Graph | None]:
    with room_to_recurse():
        program = prepare(request, Reader(), Mode.LISTING).program
        return listing(program), graph_of(program) if with_graph else None


def cost_of(request: Request) -> Cost:
    """Counts the operations of the target, and of its gradient or else its adjoint."""
    with room_to_recurse():
        prepared = prepare(request, Reader(), Mode.COUNT, scalar_result=True)
        program = prepared.program
        bodies = [function.body for function in program.functions.values()]
        is_scalar = not no_gradient(program)
        entry = prepared.entry(tuple(prepared.analysed.parameters[name] for name in request.wrt), ())
        derivative = "value_and_grad" if is_scalar else "vjp"
        output = Output(prepared, sweep=Sweep(derivative, Ref(GENERATED, derivative), entry))
        run_output_passes(output)
        has_control = any(
            isinstance(stmt, ir.If | ir.For | ir.While | ir.Try | ir.Invoke) for stmt in walk(bodies[0])
        )
        return Cost(
            count_operations(program, bodies),
            count_operations(program, (each.body for each in output.functions)),
            "gradient" if is_scalar else "adjoint",
            not has_control and all(program.value(var).is_scalar for var in program.active),
        )
