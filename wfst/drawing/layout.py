"""Two repairs to Graphviz's layout of state diagrams: the text of loops, and a cascade's stages.

The graphs are pygraphviz's. Graphviz calls a position "pos", a label's position "lp" and a bounding
box "bb". Units are points, and y grows upward.
"""

import errno
import os
import re
from typing import Any

import numpy as np

from wfst.core.arrays import Floats
from wfst.drawing.canvas import Point, points_along

_LOOP_TEXT_GAPS = np.arange(0.0, 14.0, 2.0)  # Those to try between a loop and its text.
_MARGIN = 10.0  # Inside a stage's outline, and between two.
_COORDINATES = re.compile(r"(-?\d[\d.e+-]*),(-?\d[\d.e+-]*)")


def lay_out(graph: Any) -> Any:
    """Return a pygraphviz graph in which each part has a position, and stages stand in a row.

    Each stage is laid out alone: within a cluster, Graphviz can crash on placeholder nodes.
    """
    stages = [type(graph)(string=_source(stage)) for stage in graph.subgraphs()]
    if not stages:
        _lay_out_machine(graph)
        return graph
    for stage in stages:
        _lay_out_machine(stage)
    sizes = [_parse_points(stage.graph_attr["bb"].split(",", 2)[2])[0] for stage in stages]
    left, top = 0.0, max(height for _, height in sizes) + 2 * _MARGIN
    for stage, (width, height) in zip(stages, sizes, strict=True):
        _translate(stage, left + _MARGIN, (top - height) / 2)
        x, y = _parse_points(stage.graph_attr["lp"])[0]
        stage.graph_attr["lp"] = f"{left + _MARGIN + x},{top - _MARGIN - height + y}"
        stage.graph_attr["bb"] = f"{left},0,{left + width + 2 * _MARGIN},{top}"
        left += width + 3 * _MARGIN
    row = "".join(_source(stage).replace("digraph", "subgraph", 1) for stage in stages)
    background = " ".join(f'{name}="{graph.graph_attr[name]}"' for name in ("bgcolor", "pad"))
    return type(graph)(string=f'digraph {{ {background} bb="0,0,{left - _MARGIN},{top}" {row} }}')


def _source(graph: Any) -> str:
    """Return the DOT of `graph`. pygraphviz does not notice if its temporary file is cut short."""
    text: str = graph.string()
    if not text.endswith(("\n}\n", "\n}\r\n")):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    return text


def _lay_out_machine(graph: Any) -> None:
    """Lay out one machine in place.

    Graphviz steers arrows around nodes but not around the text of loops. So during the layout, a
    placeholder node above each state holds its loop's text.
    """
    loops = [edge for edge in graph.edges() if edge[0] == edge[1]]
    arrows = [edge for edge in graph.edges() if edge[0] != edge[1]]
    sizes = {node: {side: node.attr[side] for side in ("width", "height")} for node in graph}
    for loop in loops:
        state, name = loop[0], f"text{loop[0]}"
        rank = graph.add_subgraph(name=name, rank="same")
        rank.add_node(name, label=_html_label(loop), shape="plain", width=0, height=0)
        rank.add_edge(name, state, style="invis", weight=100, minlen=0)
        loop.attr["label"] = ""
    graph.layout("dot")
    for node, size in sizes.items():  # Or drawing would add a final state's ring a second time.
        node.attr.update(size)
    traces = np.concatenate([np.zeros((0, 2)), *map(_trace, arrows if loops else ())])
    for loop in loops:
        placeholder = graph.get_node(f"text{loop[0]}")
        inches = np.array([placeholder.attr["width"], placeholder.attr["height"]], float)
        half_size = 72 * inches / 2
        top = _trace(loop)[:, 1].max()
        x = _parse_points(graph.get_node(loop[0]).attr["pos"])[0][0]
        heights = top + half_size[1] + _LOOP_TEXT_GAPS
        hidden = [(np.abs(traces - (x, y)) < half_size).all(axis=1).sum() for y in heights]
        y = heights[np.argmin(hidden)]  # The lowest of those that hide the least of other arrows.
        loop.attr.update(label=_html_label(placeholder), lp=f"{x},{y:.1f}")
        graph.delete_node(placeholder)
        graph.delete_subgraph(placeholder)


def _translate(graph: Any, right: float, up: float) -> None:
    """Move every node, edge and label of `graph`."""

    def moved(pair: re.Match[str]) -> str:
        return f"{float(pair[1]) + right:.2f},{float(pair[2]) + up:.2f}"

    for part in *graph.nodes(), *graph.edges():
        for name in filter(part.attr.get, ("pos", "lp")):
            part.attr[name] = _COORDINATES.sub(moved, part.attr[name])


def _parse_points(text: str) -> list[Point]:
    """Return the points in an attribute, without the tip of an arrow."""
    pairs = (word.split(",") for word in text.split() if word[0] not in "es")
    return [(float(x), float(y)) for x, y in pairs]


def _html_label(part: Any) -> str:
    """Return the label of `part` in the brackets that mark it as HTML, which pygraphviz drops."""
    return f"<{part.attr['label']}>"


def _trace(edge: Any) -> Floats:
    """Return points along an edge that has been laid out."""
    points, fractions = _parse_points(edge.attr["pos"]), np.linspace(0, 1, 30)
    curves = (points_along(points[i : i + 4], fractions) for i in range(0, len(points) - 1, 3))
    return np.concatenate([np.zeros((0, 2)), *curves])
