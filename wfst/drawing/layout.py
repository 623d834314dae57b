"""Laying out a state diagram, so that arrows go around the text of loops.

Graphviz steers arrows around nodes, but not around that text. So for the layout a node stands in
for it, just above its state.
"""

from typing import Any

import numpy as np

from wfst.core.arrays import Floats
from wfst.drawing.canvas import along

_GAPS = np.arange(0.0, 14.0, 2.0)  # In points: those to try between a loop and its text.


def lay_out(graph: Any) -> None:
    """Give each part of a pygraphviz graph its place."""
    loops = [edge for edge in graph.edges() if edge[0] == edge[1]]
    arrows = [edge for edge in graph.edges() if edge[0] != edge[1] and edge.attr["label"]]
    stages = {state: stage for stage in graph.subgraphs() for state in stage}
    for loop in loops:
        state, name = loop[0], f"text{loop[0]}"
        rank = stages.get(state, graph).add_subgraph(name=name, rank="same")
        rank.add_node(name, label=_table(loop), shape="plain", width=0, height=0)
        ends = (state, name) if stages else (name, state)  # A cluster turns its ranks over.
        rank.add_edge(*ends, style="invis", weight=100, minlen=0)
        loop.attr["label"] = ""
    graph.layout("dot")
    traces = np.concatenate([np.zeros((0, 2)), *map(_trace, arrows if loops else ())])
    for loop in loops:
        text = graph.get_node(f"text{loop[0]}")
        half = 36 * np.array([text.attr["width"], text.attr["height"]], float)
        top = _trace(loop)[:, 1].max()
        x = float(graph.get_node(loop[0]).attr["pos"].split(",")[0])
        y = min(
            top + half[1] + _GAPS, key=lambda y: (np.abs(traces - (x, y)) < half).all(axis=1).sum()
        )
        loop.attr.update(label=_table(text), lp=f"{x},{y:.1f}")
        graph.delete_node(text)


def _table(part: Any) -> str:
    """Return a label with the outer brackets that make it a table, which reading drops."""
    return f"<{part.attr['label']}>"


def _trace(edge: Any) -> Floats:
    """Return points along an edge that has its place."""
    pairs = (word.split(",") for word in edge.attr["pos"].split() if word[0] not in "es")
    points, shares = [(float(x), float(y)) for x, y in pairs], np.linspace(0, 1, 30)
    pieces = (along(points[i : i + 4], shares) for i in range(0, len(points) - 1, 3))
    return np.concatenate([np.zeros((0, 2)), *pieces])
