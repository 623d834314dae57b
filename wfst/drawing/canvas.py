"""A canvas for pictures that need no layout, since the caller positions every part.

It writes DOT for Graphviz's "nop2" engine. Units are points, and y grows downward.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import hypot
from typing import Literal, TypeAlias

import numpy as np

from wfst.core.arrays import Floats
from wfst.drawing.labels import FONT, GREY, INK, plain_label, text_width

Point: TypeAlias = tuple[float, float]

_TIP_LENGTH = 6.0
_MAX_SEGMENTS = 200  # In one edge, since Graphviz limits the length of an attribute.


class Canvas:
    """Collects boxes, text, lines and arrows. Boxes and text lie over lines, unless `lines_on_top`.

    A part's `svg_class` is its class in the SVG, and its `style` is Graphviz attributes.
    """

    def __init__(self, *, lines_on_top: bool = False) -> None:
        import graphviz

        order = "nodesfirst" if lines_on_top else "edgesfirst"
        self._dot = graphviz.Digraph(
            graph_attr={"layout": "nop2", "pad": "0.15", "outputorder": order, "bgcolor": "white"},
            node_attr={"fontname": FONT, "fontcolor": INK, "shape": "box", "fixedsize": "shape"},
        )
        # A line is an edge with a given route. It needs ends, so it is a loop on this hidden node.
        self._dot.node("origin", "", pos="0,0", shape="point", style="invis")
        self._count = 0

    @property
    def dot(self) -> str:
        """The DOT source of what has been added."""
        return str(self._dot.source)

    def box(
        self, at: Point, size: Point, text: str = "", svg_class: str = "", **style: object
    ) -> str:
        """Add a box around the centre `at`, and return its name."""
        self._count += 1
        name, (width, height) = f"n{self._count}", size
        style |= {"width": _inches(width), "height": _inches(height), "pos": _position(at)}
        self._dot.node(name, plain_label(text), margin="0", **_attributes(style, svg_class))
        return name

    def text(
        self,
        at: Point,
        text: str,
        size: float = 12,
        colour: str = INK,
        *,
        align: Literal["left", "centre", "right"] = "centre",
        svg_class: str = "",
    ) -> None:
        """Add a line of text, whose left end, centre or right end is `at`."""
        width = text_width(text, size) + 2
        shift, line_end = {"left": (1, r"\l"), "centre": (0, ""), "right": (-1, r"\r")}[align]
        self._count += 1
        self._dot.node(
            f"n{self._count}",
            plain_label(text, line_end=line_end),
            pos=_position((at[0] + shift * width / 2, at[1])),
            width=_inches(width),
            height=_inches(size),
            margin="0",
            **_attributes({"shape": "none", "fontsize": size, "fontcolor": colour}, svg_class),
        )

    def notes(self, at: Point, lines: Sequence[str]) -> None:
        """Add small print, from `at` downward."""
        for i, line in enumerate(lines):
            self.text((at[0], at[1] + 14 * i), line, 10, GREY, align="left", svg_class="note")

    def line(self, points: Sequence[Point], svg_class: str = "", **style: object) -> None:
        """Add straight segments through `points`."""
        for first in range(0, len(points) - 1, _MAX_SEGMENTS):
            corners = points[first : first + _MAX_SEGMENTS + 1]
            # Graphviz takes only Bézier curves, so each segment has its ends as control points.
            curve = [corners[0], *(p for a, b in pairwise(corners) for p in (a, b, b))]
            self._edge(("origin", "origin"), "", curve, svg_class, style | {"dir": "none"})

    def arrow(
        self, ends: tuple[str, str], points: Sequence[Point], svg_class: str = "", **style: object
    ) -> None:
        """Add an arrow between two boxes: straight for two points, a Bézier curve for four."""
        (x0, y0), (x, y) = points[-2:]
        # The curve stops where the arrowhead begins.
        back = _TIP_LENGTH / max(hypot(x - x0, y - y0), _TIP_LENGTH)
        end = x - (x - x0) * back, y - (y - y0) * back
        curve = [*points[:3], end] if len(points) == 4 else [points[0], points[0], end, end]
        style["arrowsize"] = f"{min(_TIP_LENGTH / 10, 1.1 / float(str(style['penwidth']))):.2f}"
        self._edge(ends, f"e,{_position((x, y))} ", curve, svg_class, style)

    def _edge(
        self,
        ends: tuple[str, str],
        tip: str,
        curve: Sequence[Point],
        svg_class: str,
        style: dict[str, object],
    ) -> None:
        self._dot.edge(
            *ends, pos=tip + " ".join(map(_position, curve)), **_attributes(style, svg_class)
        )


def points_along(route: list[Point], fractions: Floats) -> Floats:
    """Return the points at these fractions of the way along a line or a Bézier curve.

    This is de Casteljau's algorithm.
    """
    points, t = np.array(route)[:, None, :], fractions[:, None]
    while len(points) > 1:
        points = (1 - t) * points[:-1] + t * points[1:]
    result: Floats = points[0]
    return result


def _inches(points: float) -> str:
    return f"{points / 72:.3f}"


def _position(point: Point) -> str:
    return f"{point[0]:.1f},{0.0 - point[1]:.1f}"


def _attributes(style: dict[str, object], svg_class: str) -> dict[str, str]:
    return {
        name: str(value) for name, value in (style | {"class": svg_class}).items() if value != ""
    }
