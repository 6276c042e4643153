"""The tables and the chart of gradients.py, and the parts of them that race.py uses too.

Results are by workload, and then by tool.
"""

import os
import platform
import textwrap
from importlib import metadata

from contenders import OURS, PEERS
from workloads import WORKLOADS

END = "<!-- to here -->"
PACKAGES = ("numpy", "numba", "autograd", "torch", "jax", "casadi", "scipy")


def figure(number):
    """Two significant digits, without an exponent."""
    rounded = float(f"{number:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}"


def table(head, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])


def tools_in(results):
    return [tool for tool in next(iter(results.values())) if tool != "plain"]


def lead(measured):
    """How many times as fast the best back end is as the fastest peer, and which that is."""
    ours, theirs = (
        min((each.ratio, tool) for tool, each in measured.items() if tool in group) for group in (OURS, PEERS)
    )
    return theirs[0] / ours[0], theirs[1]


def verdict(results):
    leads = {name: lead(measured) for name, measured in results.items()}
    wins = {name for name, (factor, _) in leads.items() if factor > 1}
    nine, others = leads.keys() & WORKLOADS.keys(), leads.keys() - WORKLOADS.keys()
    losses = [
        f"`{name}` to {peer}, {'narrowly' if factor > 0.95 else f'by {figure(1 / factor)} times'}"
        for name, (factor, peer) in leads.items()
        if name not in wins
    ]
    return (
        f"The best back end is ahead of every peer on {len(wins & nine)} of the first {len(nine)} programs,"
        f" and on {len(wins & others)} of the {len(others)} of other kinds."
    ) + (f" It loses {'; '.join(losses)}." if losses else "")


def machine():
    installed = {each.name.lower(): each.version for each in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)
    cores = f"{os.cpu_count()} cores of {platform.machine()} {platform.system()}"
    return f"Measured on {cores}, with Python {platform.python_version()}, {versions}."


def tables(results):
    tools = tools_in(results)
    has_both_sides = any(tool in OURS for tool in tools) and any(tool in PEERS for tool in tools)
    ratios, costs = [], []
    for name, measured in results.items():
        best = min(measured[tool].ratio for tool in tools)
        cells = [
            ("**{}**" if measured[tool].ratio == best else "{}").format(figure(measured[tool].ratio))
            for tool in tools
        ]
        ahead = figure(lead(measured)[0]) if has_both_sides else ""
        ratios.append([name, figure(1e6 * measured["plain"].times[0]), *cells, ahead])
        costs.append(
            [
                name,
                *(
                    f"{measured[tool].first_call:.2f} s, {measured[tool].memory / 1e6:.0f} MB"
                    for tool in tools
                ),
            ]
        )
    parts = [
        table(["program", "plain, µs", *tools, "our lead"], ratios),
        *([textwrap.fill(verdict(results), 115)] if has_both_sides else []),
        "The first call, with building and compiling, and the growth of peak memory during it:",
        table(["program", *tools], costs),
        textwrap.fill(machine(), 115),
    ]
    return "\n\n".join(parts)


def update_page(page, text, script):
    """Replaces the part of a page that a script has written."""
    start = f"<!-- benchmarks/{script} writes from here -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(start)
    page.write_text(f"{before}{start}\n\n{text}\n\n{END}{rest.partition(END)[2]}", encoding="utf-8")


def draw_chart(results, path):
    import matplotlib
    from matplotlib.figure import Figure

    chart = Figure(figsize=(8.5, 5), layout="constrained")
    axes = chart.subplots()
    for tool, marker in zip(tools_in(results), "os*v^D<>x"):
        ratios = [measured[tool].ratio for measured in results.values()]
        style = {"s": 70, "zorder": 3} if tool in OURS else {"s": 28, "zorder": 4, "alpha": 0.8}
        axes.scatter(ratios, list(results), label=tool, marker=marker, **style)
    axes.axvline(1, color="grey", linewidth=0.8)
    axes.set(
        xscale="log", xlabel="time of value and gradient over that of the plain function (lower is better)"
    )
    axes.invert_yaxis()
    axes.grid(axis="y", color="0.9")
    chart.legend(loc="outside right upper", frameon=False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "speed"}):
        chart.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)
