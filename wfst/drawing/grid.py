"""Trellis pictures: time across, states down."""

from typing import NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import Floats
from wfst.drawing.labels import ACCENT, ACCENT_FILL, FAINT, FONT, INK, label, probability_text

Link: TypeAlias = tuple[int, int, int, int]  # The time and the state at each end.

_DOWN = 0.7  # Inches.


class Grid(NamedTuple):
    """What to draw."""

    title: str
    frames: list[str]
    states: list[str]
    logs: Floats  # Times x states: each cell's log value; NaN if it is not reached.
    links: set[Link]
    best: set[Link]


def grid_dot(grid: Grid) -> str:
    """Return the DOT source of `grid`, with every node in its place."""
    import graphviz

    across = max(1.5, 0.12 * max(map(len, grid.frames), default=0))
    margin = 0.6 + 0.05 * max(map(len, [grid.title, *grid.states]))
    dot = graphviz.Digraph(
        graph_attr={"layout": "neato", "pad": "0.2", "outputorder": "edgesfirst"},
        node_attr={"fontname": FONT, "fontcolor": INK, "fontsize": "14", "shape": "plain"},
        edge_attr={"color": FAINT, "arrowsize": "0.5"},
    )

    def place(name: str, text: str, x: float, state: float, **style: str) -> None:
        dot.node(name, label(text), pos=f"{x:.2f},{-state * _DOWN:.2f}!", **style)

    place("title", grid.title, -margin, -0.8, fontcolor=ACCENT)
    for time, frame in enumerate(grid.frames, 1):
        place(f"frame{time}", frame, time * across, -0.8)
    for state, name in enumerate(grid.states):
        place(f"state{state}", name, -margin, state)
    on_best = {link[:2] for link in grid.best} | {link[2:] for link in grid.best}
    for (time, state), log in np.ndenumerate(grid.logs):
        name, x = f"t{time}s{state}", time * across
        if np.isnan(log):
            place(name, "", x, state, shape="point", color=FAINT, width="0.03")
            continue
        line, fill = (ACCENT, ACCENT_FILL) if (time, state) in on_best else (FAINT, "white")
        box = {"shape": "box", "style": "rounded,filled", "height": "0.32", "fontsize": "11"}
        place(name, probability_text(log), x, state, color=line, fillcolor=fill, **box)
    for link in sorted(grid.links, key=lambda link: (link in grid.best, link)):
        style = {"color": ACCENT, "penwidth": "2.2"} if link in grid.best else {}
        time, source, later, target = link
        ends = {"style": "dashed"} if time == later else {"tailport": "e", "headport": "w"}
        dot.edge(f"t{time}s{source}", f"t{later}s{target}", **style, **ends)
    return str(dot.source)
