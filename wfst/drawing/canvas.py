"""Pictures in which everything has its place, as DOT. Units are points, and y grows downward."""

from collections.abc import Sequence
from itertools import pairwise
from math import hypot
from typing import Literal, TypeAlias

import numpy as np

from wfst.core.arrays import Floats
from wfst.drawing.labels import FONT, GREY, INK, label, width_of

Point: TypeAlias = tuple[float, float]

_TIP = 6.0
_MOST_PIECES = 200  # Of a line in one attribute, whose length Graphviz limits.


class Canvas:
    """Boxes and text lie over lines, unless `lines_on_top`. A `kind` becomes an SVG class."""

    def __init__(self, *, lines_on_top: bool = False) -> None:
        import graphviz

        order = "nodesfirst" if lines_on_top else "edgesfirst"
        self._dot = graphviz.Digraph(
            graph_attr={"layout": "nop2", "pad": "0.15", "outputorder": order, "bgcolor": "white"},
            node_attr={"fontname": FONT, "fontcolor": INK, "shape": "box", "fixedsize": "shape"},
        )
        self._dot.node("origin", "", pos="0,0", shape="point", style="invis")
        self._count = 0

    @property
    def dot(self) -> str:
        return str(self._dot.source)

    def box(self, at: Point, size: Point, text: str = "", kind: str = "", **style: object) -> str:
        """Add a box around the centre `at`, and return its name."""
        self._count += 1
        name, sizes = f"n{self._count}", (f"{side / 72:.3f}" for side in size)
        style |= dict(zip(("width", "height"), sizes, strict=True), pos=_position(at))
        self._dot.node(name, label(text), margin="0", **_attributes(style, kind))
        return name

    def text(
        self,
        at: Point,
        text: str,
        size: float = 12,
        colour: str = INK,
        *,
        align: Literal["left", "centre", "right"] = "centre",
        kind: str = "",
    ) -> None:
        """Add a line of text, whose left end, centre or right end is `at`."""
        width, side = width_of(text, size) + 2, {"left": 1, "centre": 0, "right": -1}[align]
        self._count += 1
        self._dot.node(
            f"n{self._count}",
            label(text, end=(r"\r", "", r"\l")[side + 1]),
            pos=_position((at[0] + side * width / 2, at[1])),
            width=f"{width / 72:.3f}",
            height=f"{size / 72:.3f}",
            margin="0",
            **_attributes({"shape": "none", "fontsize": size, "fontcolor": colour}, kind),
        )

    def notes(self, at: Point, lines: Sequence[str]) -> None:
        """Add small print, from `at` downward."""
        for i, line in enumerate(lines):
            self.text((at[0], at[1] + 14 * i), line, 10, GREY, align="left", kind="note")

    def line(self, points: Sequence[Point], kind: str = "", **style: object) -> None:
        """Add straight pieces through `points`."""
        for first in range(0, len(points) - 1, _MOST_PIECES):
            some = points[first : first + _MOST_PIECES + 1]
            curve = [some[0], *(p for a, b in pairwise(some) for p in (a, b, b))]
            self._edge(("origin", "origin"), "", curve, kind, style | {"dir": "none"})

    def arrow(
        self, ends: tuple[str, str], points: Sequence[Point], kind: str = "", **style: object
    ) -> None:
        """Add an arrow between two boxes: straight for two points, a Bézier curve for four."""
        (x0, y0), (x, y) = points[-2:]
        back = _TIP / max(hypot(x - x0, y - y0), _TIP)
        end = x - (x - x0) * back, y - (y - y0) * back
        curve = [*points[:3], end] if len(points) == 4 else [points[0], points[0], end, end]
        style["arrowsize"] = f"{min(_TIP / 10, 1.1 / float(str(style['penwidth']))):.2f}"
        self._edge(ends, f"e,{_position((x, y))} ", curve, kind, style)

    def _edge(
        self,
        ends: tuple[str, str],
        tip: str,
        curve: Sequence[Point],
        kind: str,
        style: dict[str, object],
    ) -> None:
        self._dot.edge(*ends, pos=tip + " ".join(map(_position, curve)), **_attributes(style, kind))


def along(route: list[Point], shares: Floats) -> Floats:
    """Return the points at these shares of the way along a line or a Bézier curve."""
    points, share = np.array(route)[:, None, :], shares[:, None]
    while len(points) > 1:
        points = (1 - share) * points[:-1] + share * points[1:]
    along: Floats = points[0]
    return along


def _position(point: Point) -> str:
    return f"{point[0]:.1f},{0.0 - point[1]:.1f}"


def _attributes(style: dict[str, object], kind: str) -> dict[str, str]:
    return {name: str(value) for name, value in (style | {"class": kind}).items() if value != ""}
