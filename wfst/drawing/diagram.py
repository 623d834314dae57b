"""State diagrams as DOT source: circles and arrows, from left to right."""

from collections.abc import Sequence
from math import sqrt
from typing import Any, NamedTuple

from wfst.drawing.labels import (
    BLUE,
    BLUE_FILL,
    FAINT,
    FONT,
    GREY,
    INK,
    RED,
    RED_FILL,
    html_text,
    plain_label,
    text_width,
)
from wfst.drawing.picture import Picture

_BORDERLESS = 'BORDER="0" CELLSPACING="0" CELLPADDING="2"'
_MAX_CAREFUL_ARROWS = 120  # With more than this, Graphviz is told to make a quicker, worse layout.
_MAX_CIRCLE_TEXT = 40  # Points. A state with wider text is an ellipse.


class Node(NamedTuple):
    """How a state looks."""

    name: str
    is_final: bool = False
    notes: tuple[str, ...] = ()  # Small print under the name.
    table: Sequence[tuple[str, str]] = ()  # Rows under the name, such as an HMM's emissions.
    is_highlighted: bool = False
    is_centre: bool = False  # Its neighbourhood is what is drawn.
    is_small: bool = False


class Edge(NamedTuple):
    """An arrow between two nodes, with lines of text for its parallel arcs."""

    source: int
    target: int
    lines: list[tuple[str, bool]]  # Each with whether its arc is on the highlighted path.
    is_dashed: bool = False
    relative_count: float | None = None  # Its count, over the largest of any arrow.


class Diagram(NamedTuple):
    """A machine. If it is only a part, `start` may be None and `notes` say what is left out."""

    nodes: list[Node]
    edges: list[Edge]
    start: int | None
    notes: list[str]


def diagram_picture(diagrams: Sequence[Diagram]) -> Picture:
    """Return the picture of one machine, or of the stages of a cascade side by side."""
    import graphviz

    arrows = sum(len(diagram.edges) for diagram in diagrams)
    text = {"fontname": FONT, "fontcolor": INK, "color": INK}
    dot = graphviz.Digraph(
        graph_attr={"rankdir": "LR", "pad": "0.15", "bgcolor": "white", "fontname": FONT},
        node_attr={**text, "fontsize": "12", "margin": "0.03", "width": "0.42", "height": "0.42"},
        edge_attr={**text, "fontsize": "11", "arrowsize": "0.7"},
    )
    dot.attr(nodesep="0.25", ranksep="0.3", fontsize="10", fontcolor=GREY, labeljust="l")
    if arrows > _MAX_CAREFUL_ARROWS:
        dot.attr(nslimit="1", nslimit1="1", mclimit="0.05", splines="line")
    if len(diagrams) == 1:
        _add_diagram(dot, diagrams[0], "")
        dot.attr(label=plain_label(*diagrams[0].notes, line_end=r"\l"))
    else:
        _add_stages(dot, diagrams)
    return Picture(str(dot.source), arrows=arrows)


def _add_stages(dot: Any, diagrams: Sequence[Diagram]) -> None:
    """Add each diagram as a cluster. Invisible arrows keep each to the left of the next."""
    dot.attr(newrank="true")  # This makes ranks hold across clusters.
    for k, diagram in enumerate(diagrams):
        with dot.subgraph(name=f"cluster{k}") as stage:
            title = plain_label(f"Stage {k + 1}", *diagram.notes, line_end=r"\l")
            stage.attr(label=title, labelloc="t")
            stage.attr(style="rounded", color=FAINT, margin="12")
            _add_diagram(stage, diagram, f"stage{k}_")
        if k + 1 < len(diagrams):
            for i in range(len(diagram.nodes)):
                weight = "1" if i == 0 else "0"
                dot.edge(f"stage{k}_{i}", f"stage{k + 1}_start", style="invis", weight=weight)


def _add_diagram(dot: Any, diagram: Diagram, prefix: str) -> None:
    """Add the nodes and the edges, with `prefix` before each node's name."""
    if diagram.start is not None:
        dot.node(f"{prefix}start", "", shape="none", width="0", height="0")
        dot.edge(f"{prefix}start", f"{prefix}{diagram.start}", **{"class": "start"})
    elif not diagram.nodes:
        dot.node(f"{prefix}start", "no states", shape="none", fontcolor=GREY)
    for i, node in enumerate(diagram.nodes):
        dot.node(f"{prefix}{i}", **_node_attributes(node))
    for edge in diagram.edges:
        dot.edge(f"{prefix}{edge.source}", f"{prefix}{edge.target}", **_edge_attributes(edge))


def _edge_attributes(edge: Edge) -> dict[str, str]:
    is_highlighted, is_unused = any(on_path for _, on_path in edge.lines), edge.relative_count == 0
    if edge.relative_count is None:
        width, colour = (2.0 if is_highlighted else 1.0), INK
    else:
        width, colour = 0.4 + 3 * sqrt(edge.relative_count), (FAINT if is_unused else BLUE)
    if is_highlighted:
        colour = RED
    attributes = {"class": "arc best" if is_highlighted else "arc"}
    if edge.is_dashed:
        attributes["style"] = "dashed"
    if (width, colour) != (1, INK):
        tip = min(0.7, 1.2 / width)
        attributes |= {"color": colour, "penwidth": f"{width:.2f}", "arrowsize": f"{tip:.2f}"}
    ink = GREY if is_unused else INK
    text = "<BR/>".join(
        html_text(line, 11, RED if on_path else ink) for line, on_path in edge.lines
    )
    # The table's padding keeps the text clear of the line.
    return attributes | {"label": f"<<TABLE {_BORDERLESS}><TR><TD>{text}</TD></TR></TABLE>>"}


def _node_attributes(node: Node) -> dict[str, str]:
    attributes, styles = {"class": "state final" if node.is_final else "state"}, []
    if node.is_highlighted:
        attributes["class"] += " best"
    if node.is_highlighted or node.is_centre:
        outline, fill = (RED, RED_FILL) if node.is_highlighted else (BLUE, BLUE_FILL)
        attributes |= {"color": outline, "fillcolor": fill, "penwidth": "1.6"}
        styles.append("filled")
    widest = max([text_width(node.name, 12), *(text_width(note, 9) for note in node.notes)])
    if node.table or widest > _MAX_CIRCLE_TEXT:
        attributes["shape"] = "box" if node.table else "ellipse"
        attributes["peripheries"] = "2" if node.is_final else "1"
    else:
        attributes["shape"] = "doublecircle" if node.is_final else "circle"
    if node.table:
        styles.append("rounded")
    if node.is_small:
        attributes |= {"width": "0.14", "height": "0.14", "margin": "0.01", "fontsize": "9"}
    if styles:
        attributes["style"] = ",".join(styles)
    return attributes | {"label": _node_label(node)}


def _node_label(node: Node) -> str:
    heading = "<BR/>".join([html_text(node.name, 12), *(html_text(n, 9, GREY) for n in node.notes)])
    if not node.table:
        return f"<{heading}>" if node.notes else plain_label(node.name)
    rows = "".join(
        f'<TR><TD ALIGN="LEFT">{html_text(name, 10)}</TD><TD></TD>'
        f'<TD ALIGN="RIGHT">{html_text(value, 10)}</TD></TR>'
        for name, value in node.table
    )
    rows = f'<TR><TD COLSPAN="3">{heading}</TD></TR><HR/>{rows}'
    return f'<<TABLE {_BORDERLESS} COLOR="{FAINT}">{rows}</TABLE>>'
