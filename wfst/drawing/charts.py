"""Pictures with axes: a heat map of posteriors, a training curve, and a word-alignment grid."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Longs
from wfst.drawing.canvas import Canvas, Point
from wfst.drawing.labels import BLUE, FAINT, GREY, PALE, RED, display_name, shade, width_of

MOST_BINS = 360
_HEAT_WIDTH, _SHADES = 720.0, 16
_PANEL = 300.0, 170.0


class HeatMap(NamedTuple):
    """Posteriors over time, in bins of frames."""

    bounds: Longs  # Bin i has the frames from `bounds[i]` to `bounds[i + 1]`, counted from 0.
    frames: list[str]  # What was read, if each bin is a frame.
    states: list[str]
    shares: Floats  # Bins x states.
    path: Longs  # By bin: the line of the best path, or -1.
    title: str
    notes: list[str]


def heat_dot(heat: HeatMap) -> str:
    """Return the DOT source of a heat map, with the best path over it."""
    canvas, (first, last) = Canvas(lines_on_top=True), heat.bounds[[0, -1]].tolist()
    step, down = (
        _HEAT_WIDTH / max(last - first, 1),
        max(13.0, min(34, 260 / max(len(heat.states), 1))),
    )
    edges, height = ((heat.bounds - first) * step).tolist(), down * len(heat.states)
    left = -8 - max((width_of(name, 11) for name in heat.states), default=0)
    for line, name in enumerate(heat.states):
        y, begin = (line + 0.5) * down, 0
        canvas.text((-8, y), name, 11, align="right", kind=f"state s{line}")
        for level, run in groupby(np.rint(np.minimum(heat.shares[:, line], 1) * _SHADES).tolist()):
            a, b = edges[begin], edges[begin := begin + len(list(run))]
            if level:
                _patch(canvas, ((a + b) / 2, y), (b - a, down), level / _SHADES, f"heat s{line}")
    _frame(canvas, (0, 0), (_HEAT_WIDTH, height))
    begin, before = 0, -1
    for line, same in groupby(heat.path.tolist()):
        a, b, y = edges[begin], edges[begin := begin + len(list(same))], (line + 0.5) * down
        if line >= 0 and before >= 0:
            canvas.line([(a, (before + 0.5) * down), (a, y)], color=RED, penwidth=0.5)
        if line >= 0:
            canvas.line([(a, y), (b, y)], color="white", penwidth=3.6)
            canvas.line([(a, y), (b, y)], f"best s{line}", color=RED, penwidth=2)
        before = line
    for tick in ticks(first + 1, max(last, first + 1), 8, whole=True):
        x = (tick - first - 0.5) * step
        canvas.line([(x, height), (x, height + 4)], color=GREY)
        canvas.text((x, height + 12), f"{tick:,.0f}", 9, GREY, kind="time")
    has_room = heat.frames and max(width_of(frame, 9) for frame in heat.frames) <= step
    for i, frame in enumerate(heat.frames if has_room else ()):
        canvas.text(((i + 0.5) * step, -8), frame, 9, BLUE, kind="frame")
    canvas.text((left, -28), heat.title, 13, align="left", kind="title")
    _scale(canvas, (_HEAT_WIDTH - 100, height + 34))
    canvas.notes((left, height + 34), heat.notes)
    return canvas.dot


def curve_dot(curves: Mapping[str, Sequence[float]], kept: int | None) -> str:
    """Return the DOT source of a panel for each curve, with a ring at the update `kept`."""
    canvas, (width, height) = Canvas(), _PANEL
    for k, (title, values) in enumerate(curves.items()):
        finite = [(i, value) for i, value in enumerate(values) if math.isfinite(value)]
        low, high = (f((value for _, value in finite), default=0.0) for f in (min, max))
        margin = max(0.06 * (high - low), 1e-6 * abs(high), 1e-9) if high > low else 1.0
        low, high, left = low - margin, high + margin, k * (width + 100)
        step = (width - 20) / max(len(values) - 1, 1)
        marks = ticks(low, high, 5)
        digits = max(0, -math.floor(math.log10(marks[1] - marks[0]) + 1e-6))
        for tick in marks:
            y = height * (high - tick) / (high - low)
            canvas.line([(left, y), (left + width, y)], color=PALE, penwidth=0.6)
            canvas.text(
                (left - 5, y), f"{tick + 0.0:,.{digits}f}", 9, GREY, align="right", kind="value"
            )
        for tick in ticks(0, len(values) - 1, 7, whole=True):
            canvas.text((left + 10 + tick * step, height + 10), f"{tick:,.0f}", 9, GREY)
        _frame(canvas, (left, 0), _PANEL)
        canvas.text((left, -14), title, 12, align="left", kind="title")
        canvas.text((left + width / 2, height + 26), "updates", 10, GREY)
        points = {i: (left + 10 + i * step, height * (high - v) / (high - low)) for i, v in finite}
        if len(points) > 1:
            canvas.line(list(points.values()), "curve", color=BLUE, penwidth=1.6)
        for point in points.values() if len(points) <= 60 else ():
            canvas.box(point, (4, 4), "", "point", shape="point", color=BLUE)
        if kept in points:
            canvas.box(points[kept], (11, 11), "", "best", shape="circle", color=RED, penwidth=1.6)
    canvas.notes((0, height + 44), ["Orange: the model that was kept."] * (kept is not None))
    return canvas.dot


def alignment_dot(
    source: Sequence[str], target: Sequence[str], posteriors: Floats, links: list[tuple[int, int]]
) -> str:
    """Return the DOT source of source words down and target words across, with their links."""
    canvas, side = Canvas(), 26.0
    rows, columns = list(map(display_name, source)), list(map(display_name, target))
    # Text cannot be turned, so headings that would take too much room go on two levels.
    widths = [width_of(word, 11) + 8 for word in columns]
    widest = max([side, *widths])
    levels = 1 if widest * len(columns) <= 640 else 2
    across = max(side, widest / levels + 2)
    middles = [(j + 0.5) * across for j in range(len(columns))]
    for j, word in enumerate(columns):
        y = -12 - 16 * (j % levels)
        canvas.text((middles[j], y), word, 11, kind=f"target t{j}")
        if j % levels:
            canvas.line([(middles[j], y + 8), (middles[j], 0)], color=FAINT, penwidth=0.6)
    for i, word in enumerate(rows):
        canvas.text((-6, (i + 0.5) * side), word, 11, align="right", kind=f"source s{i}")
        canvas.line([(0, i * side), (across * len(columns), i * side)], color=PALE, penwidth=0.6)
    for j in range(len(columns)):
        canvas.line([(j * across, 0), (j * across, side * len(rows))], color=PALE, penwidth=0.6)
    for i, j in np.argwhere(posteriors >= 0.5 / _SHADES).tolist():
        at = middles[j], (i + 0.5) * side
        _patch(canvas, at, (across - 2, side - 2), posteriors[i, j], f"heat s{i} t{j}")
    for i, j in links:
        style = {"shape": "circle", "style": "filled", "fillcolor": RED, "color": "white"}
        canvas.box((middles[j], (i + 0.5) * side), (10, 10), "", f"link s{i} t{j}", **style)
    _frame(canvas, (0, 0), (across * len(columns), side * len(rows)))
    _scale(canvas, (70, side * len(rows) + 16))
    canvas.notes((0, side * len(rows) + 34), ["Dots: the links."])
    return canvas.dot


def ticks(low: float, high: float, most: int, *, whole: bool = False) -> list[float]:
    """Return round numbers from `low` to `high`: at most `most` steps of 1, 2 or 5 times 10ⁿ."""
    least = max((high - low) / most, float(whole))
    unit = 10.0 ** math.floor(math.log10(least))
    step = next(k * unit for k in (1, 2, 5, 10) if k * unit >= least)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _patch(canvas: Canvas, at: Point, size: Point, share: float, kind: str) -> None:
    canvas.box(at, size, "", kind, style="filled", color=shade(share), penwidth=0.3, fontsize=1)


def _frame(canvas: Canvas, corner: Point, size: Point) -> None:
    (x, y), (width, height) = corner, size
    corners = [(x, y), (x + width, y), (x + width, y + height), (x, y + height), (x, y)]
    canvas.line(corners, color=FAINT, penwidth=0.8)


def _scale(canvas: Canvas, at: Point) -> None:
    x, y = at
    canvas.text((x - 5, y), "posterior 0", 10, GREY, align="right")
    for k in range(9):
        _patch(canvas, (x + 5 + 10 * k, y), (10, 9), k / 8, "scale")
    _frame(canvas, (x, y - 5), (90, 10))
    canvas.text((x + 94, y), "1", 10, GREY, align="left")
