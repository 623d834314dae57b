"""Laying out state diagrams better than Graphviz does by itself. Units are points."""

import re
from typing import Any

import numpy as np

from wfst.core.arrays import Floats
from wfst.drawing.canvas import Point, along

_GAPS = np.arange(0.0, 14.0, 2.0)  # Those to try between a loop and its text.
_MARGIN = 10.0  # Inside a stage's outline, and between two.
_PAIR = re.compile(r"(-?\d[\d.e+-]*),(-?\d[\d.e+-]*)")


def laid_out(graph: Any) -> Any:
    """Return a pygraphviz graph in which each part has its place, and stages stand in a row.

    Each stage is laid out alone: within a cluster, Graphviz can crash on `_place`'s stand-ins.
    """
    stages = [type(graph)(string=stage.string()) for stage in graph.subgraphs()]
    if not stages:
        _place(graph)
        return graph
    for stage in stages:
        _place(stage)
    sizes = [_points(stage.graph_attr["bb"].split(",", 2)[2])[0] for stage in stages]
    left, top = 0.0, max(height for _, height in sizes) + 2 * _MARGIN
    for stage, (width, height) in zip(stages, sizes, strict=True):
        _move(stage, left + _MARGIN, (top - height) / 2)
        x, y = _points(stage.graph_attr["lp"])[0]
        stage.graph_attr["lp"] = f"{left + _MARGIN + x},{top - _MARGIN - height + y}"
        stage.graph_attr["bb"] = f"{left},0,{left + width + 2 * _MARGIN},{top}"
        left += width + 3 * _MARGIN
    row = "".join(stage.string().replace("digraph", "subgraph", 1) for stage in stages)
    ground = " ".join(f'{name}="{graph.graph_attr[name]}"' for name in ("bgcolor", "pad"))
    return type(graph)(string=f'digraph {{ {ground} bb="0,0,{left - _MARGIN},{top}" {row} }}')


def _place(graph: Any) -> None:
    """Graphviz steers arrows around nodes but not loops' text, so a node stands in for that."""
    loops = [edge for edge in graph.edges() if edge[0] == edge[1]]
    arrows = [edge for edge in graph.edges() if edge[0] != edge[1]]
    sizes = {node: {side: node.attr[side] for side in ("width", "height")} for node in graph}
    for loop in loops:
        state, name = loop[0], f"text{loop[0]}"
        rank = graph.add_subgraph(name=name, rank="same")
        rank.add_node(name, label=_table(loop), shape="plain", width=0, height=0)
        rank.add_edge(name, state, style="invis", weight=100, minlen=0)
        loop.attr["label"] = ""
    graph.layout("dot")
    for node, size in sizes.items():  # Or drawing would add a final state's ring a second time.
        node.attr.update(size)
    traces = np.concatenate([np.zeros((0, 2)), *map(_trace, arrows if loops else ())])
    for loop in loops:
        text = graph.get_node(f"text{loop[0]}")
        half = 36 * np.array([text.attr["width"], text.attr["height"]], float)
        top = _trace(loop)[:, 1].max()
        x = _points(graph.get_node(loop[0]).attr["pos"])[0][0]
        y = min(
            top + half[1] + _GAPS, key=lambda y: (np.abs(traces - (x, y)) < half).all(axis=1).sum()
        )
        loop.attr.update(label=_table(text), lp=f"{x},{y:.1f}")
        graph.delete_node(text)
        graph.delete_subgraph(text)


def _move(graph: Any, right: float, up: float) -> None:
    def moved(pair: re.Match[str]) -> str:
        return f"{float(pair[1]) + right:.2f},{float(pair[2]) + up:.2f}"

    for part in *graph.nodes(), *graph.edges():
        for name in filter(part.attr.get, ("pos", "lp")):
            part.attr[name] = _PAIR.sub(moved, part.attr[name])


def _points(text: str) -> list[Point]:
    """Return the points in an attribute, less the tip of an arrow."""
    pairs = (word.split(",") for word in text.split() if word[0] not in "es")
    return [(float(x), float(y)) for x, y in pairs]


def _table(part: Any) -> str:
    """Return a label with the outer brackets that make it a table, which reading drops."""
    return f"<{part.attr['label']}>"


def _trace(edge: Any) -> Floats:
    """Return points along an edge that has its place."""
    points, shares = _points(edge.attr["pos"]), np.linspace(0, 1, 30)
    pieces = (along(points[i : i + 4], shares) for i in range(0, len(points) - 1, 3))
    return np.concatenate([np.zeros((0, 2)), *pieces])
