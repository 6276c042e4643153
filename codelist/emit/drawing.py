"""Draws a Kantorovich graph as Mermaid, as DOT, or as a picture.

Inputs lie at the bottom, as in Iri's figures.
"""

from typing import Any

from codelist.emit.graph import Graph, Group, Node
from codelist.errors import refusal
from codelist.ir.position import Problem

FORMATS = ("svg", "png", "pdf", "dot", "mmd")

_FILLS = {"input": "#dbeafe", "step": "#ffffff", "result": "#fde68a"}
_PARTIALS = "#b91c1c"
_MOST_ARCS_TO_LAY_OUT = 2000  # Beyond these Graphviz takes minutes.


def drawn(graph: Graph, form: str) -> bytes:
    """Returns the contents of a file that shows the graph. `form` is one of FORMATS."""
    if form == "mmd":
        return _mermaid(graph).encode()
    try:
        import graphviz
    except ImportError:
        way_out = "pip install 'codelist[graphs]', or write a .mmd file"
        raise refusal(Problem(f"a .{form} graph needs the graphviz package", way_out)) from None
    digraph = _digraph(graphviz, graph)
    if form == "dot":
        return str(digraph.source).encode()
    if len(graph.arcs) > _MOST_ARCS_TO_LAY_OUT:
        message = f"a graph of {len(graph.arcs)} arcs is too large to lay out"
        raise refusal(Problem(message, "narrow --wrt, show an inner function, or write a .dot file"))
    try:
        return bytes(digraph.pipe(form, quiet=True))
    except graphviz.ExecutableNotFound:
        way_out = "install Graphviz with your system's package manager, or write a .dot or .mmd file"
        raise refusal(Problem(f"a .{form} graph needs Graphviz's program 'dot'", way_out)) from None
    except graphviz.CalledProcessError as error:
        raise refusal(Problem(f"Graphviz failed: {error}", "write a .dot or .mmd file")) from None


def _digraph(graphviz: Any, graph: Graph) -> Any:
    font = {"fontname": "Helvetica", "fontsize": "11"}
    digraph = graphviz.Digraph(
        graph.root.label,
        graph_attr={"rankdir": "BT", "ranksep": "0.25", "nodesep": "0.35", **font},
        node_attr={"shape": "box", "style": "rounded,filled", "height": "0.3", **font},
        edge_attr={"color": "#64748b", "fontcolor": _PARTIALS, "arrowsize": "0.7", **font},
    )

    def fill(parent: Any, group: Group) -> None:
        for member in group.members:
            if isinstance(member, Node):
                parent.node(f"n{member.number}", graphviz.escape(member.label), fillcolor=_FILLS[member.role])
                continue
            with parent.subgraph(name=f"cluster_{_id_of(member)}") as cluster:
                label = graphviz.escape(member.label)
                cluster.attr(label=label, labelloc="b", labeljust="l", style="rounded", color="#94a3b8")
                fill(cluster, member)

    fill(digraph, graph.root)
    for arc in graph.arcs:
        label = graphviz.escape(f" {arc.partial} ") if arc.partial else None
        if arc.is_carried:  # Given backwards, so that the lines stay in the order of the text.
            digraph.edge(f"n{arc.target}", f"n{arc.source}", label, style="dashed", dir="back")
        else:
            digraph.edge(f"n{arc.source}", f"n{arc.target}", label)
    return digraph


def _id_of(member: Node | Group) -> str:
    """Returns the identifier of a node or a group. A group is known by its first member."""
    return f"n{member.number}" if isinstance(member, Node) else f"g{_id_of(member.members[0])}"


def _mermaid(graph: Graph) -> str:
    lines = ["flowchart BT"]

    def fill(group: Group, indent: str) -> None:
        for member in group.members:
            if isinstance(member, Node):
                lines.append(f"{indent}{_id_of(member)}({_quoted(member.label)}):::{member.role}")
                continue
            lines.append(f"{indent}subgraph {_id_of(member)} [{_quoted(member.label)}]")
            fill(member, indent + "    ")
            lines.append(f"{indent}end")

    fill(graph.root, "    ")
    for arc in graph.arcs:
        arrow = "-.->" if arc.is_carried else "-->"
        label = f"|{_quoted(arc.partial)}|" if arc.partial else ""
        lines.append(f"    n{arc.source} {arrow}{label} n{arc.target}")
    lines += (f"    classDef {role} fill:{colour},color:#000000" for role, colour in _FILLS.items())
    return "\n".join([*lines, ""])


def _quoted(label: str) -> str:
    """Quotes a label. Mermaid reads HTML and Markdown in one, but not what is spelled as `#code;`."""
    return '"' + "".join(f"#{ord(letter)};" if letter in '"#&*<>_`|' else letter for letter in label) + '"'
