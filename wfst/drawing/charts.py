"""Pictures with axes: a heat map of posteriors, a training curve, and a word-alignment grid."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple, TypeVar

import numpy as np

from wfst.core.arrays import Floats, Longs
from wfst.drawing.canvas import Canvas, Point
from wfst.drawing.labels import BLUE, FAINT, GREY, PALE, RED, display_name, shade, text_width

T = TypeVar("T")

MAX_BINS = 360  # Across a heat map.
_HEAT_MAP_WIDTH = 720.0
_SHADES = 16  # A heat map's posteriors are rounded to this many, so that equal neighbours merge.
_PANEL_SIZE = 300.0, 170.0
_MAX_DOTTED_POINTS = 60  # A curve with more has no dots on it.


class HeatMap(NamedTuple):
    """The posteriors of states over time, in bins of frames."""

    bounds: Longs  # Bin i has the frames from `bounds[i]` to `bounds[i + 1]`, counted from 0.
    frames: list[str]  # What was read, if each bin is one frame; otherwise empty.
    states: list[str]  # By row.
    posteriors: Floats  # Bins x rows.
    path: Longs  # By bin: the row of the best path, or -1.
    title: str
    notes: list[str]


def heat_map_dot(heat_map: HeatMap) -> str:
    """Return the DOT source of a heat map, with the best path over it."""
    canvas, (first, last) = Canvas(lines_on_top=True), heat_map.bounds[[0, -1]].tolist()
    frame_width = _HEAT_MAP_WIDTH / max(last - first, 1)
    row_height = max(13.0, min(34, 260 / max(len(heat_map.states), 1)))
    bin_edges = ((heat_map.bounds - first) * frame_width).tolist()
    height = row_height * len(heat_map.states)
    left = -8 - max((text_width(name, 11) for name in heat_map.states), default=0)
    for row, name in enumerate(heat_map.states):
        y = (row + 0.5) * row_height
        canvas.text((-8, y), name, 11, align="right", svg_class=f"state s{row}")
        levels = np.rint(np.minimum(heat_map.posteriors[:, row], 1) * _SHADES).tolist()
        for level, x0, x1 in _runs(levels, bin_edges):
            if level:
                centre, size = ((x0 + x1) / 2, y), (x1 - x0, row_height)
                _draw_patch(canvas, centre, size, level / _SHADES, f"heat s{row}")
    _draw_border(canvas, (0, 0), (_HEAT_MAP_WIDTH, height))
    _draw_path(canvas, heat_map.path, bin_edges, row_height)
    for tick in _ticks(first + 1, max(last, first + 1), 8, whole=True):
        x = (tick - first - 0.5) * frame_width
        canvas.line([(x, height), (x, height + 4)], color=GREY)
        canvas.text((x, height + 12), f"{tick:,.0f}", 9, GREY, svg_class="time")
    if all(text_width(frame, 9) <= frame_width for frame in heat_map.frames):
        for i, frame in enumerate(heat_map.frames):
            canvas.text(((i + 0.5) * frame_width, -8), frame, 9, BLUE, svg_class="frame")
    canvas.text((left, -28), heat_map.title, 13, align="left", svg_class="title")
    _draw_colour_scale(canvas, (_HEAT_MAP_WIDTH - 100, height + 34))
    canvas.notes((left, height + 34), heat_map.notes)
    return canvas.dot


def curve_dot(curves: Mapping[str, Sequence[float]], kept: int | None) -> str:
    """Return the DOT source of a panel for each curve, with a ring at the update `kept`."""
    canvas, (width, height) = Canvas(), _PANEL_SIZE
    for k, (title, values) in enumerate(curves.items()):
        _draw_panel(canvas, k * (width + 100), title, values, kept)
    if kept is not None:
        canvas.notes((0, height + 44), ["Orange: the model that was kept."])
    return canvas.dot


def alignment_dot(
    source: Sequence[str], target: Sequence[str], posteriors: Floats, links: list[tuple[int, int]]
) -> str:
    """Return the DOT source of source words down and target words across, with their links."""
    canvas, row_height = Canvas(), 26.0
    rows, columns = list(map(display_name, source)), list(map(display_name, target))
    # Text cannot be rotated, so headings that would take too much room go on two levels.
    widths = [text_width(word, 11) + 8 for word in columns]
    widest = max([row_height, *widths])
    levels = 1 if widest * len(columns) <= 640 else 2
    column_width = max(row_height, widest / levels + 2)
    centres = [(j + 0.5) * column_width for j in range(len(columns))]
    for j, word in enumerate(columns):
        y = -12 - 16 * (j % levels)
        canvas.text((centres[j], y), word, 11, svg_class=f"target t{j}")
        if j % levels:
            canvas.line([(centres[j], y + 8), (centres[j], 0)], color=FAINT, penwidth=0.6)
    for i, word in enumerate(rows):
        canvas.text((-6, (i + 0.5) * row_height), word, 11, align="right", svg_class=f"source s{i}")
        canvas.line(
            [(0, i * row_height), (column_width * len(columns), i * row_height)],
            color=PALE,
            penwidth=0.6,
        )
    for j in range(len(columns)):
        canvas.line(
            [(j * column_width, 0), (j * column_width, row_height * len(rows))],
            color=PALE,
            penwidth=0.6,
        )
    for i, j in np.argwhere(posteriors >= 0.5 / _SHADES).tolist():
        at = centres[j], (i + 0.5) * row_height
        _draw_patch(
            canvas, at, (column_width - 2, row_height - 2), posteriors[i, j], f"heat s{i} t{j}"
        )
    for i, j in links:
        style = {"shape": "circle", "style": "filled", "fillcolor": RED, "color": "white"}
        canvas.box((centres[j], (i + 0.5) * row_height), (10, 10), "", f"link s{i} t{j}", **style)
    _draw_border(canvas, (0, 0), (column_width * len(columns), row_height * len(rows)))
    _draw_colour_scale(canvas, (70, row_height * len(rows) + 16))
    canvas.notes((0, row_height * len(rows) + 34), ["Dots: the links."])
    return canvas.dot


def _draw_path(canvas: Canvas, rows: Longs, bin_edges: list[float], row_height: float) -> None:
    """Draw the best path over a heat map, as steps. It has a gap where its row is -1."""
    previous = -1
    for row, x0, x1 in _runs(rows.tolist(), bin_edges):
        if row >= 0:
            y = (row + 0.5) * row_height
            if previous >= 0:
                canvas.line([(x0, (previous + 0.5) * row_height), (x0, y)], color=RED, penwidth=0.5)
            canvas.line([(x0, y), (x1, y)], color="white", penwidth=3.6)
            canvas.line([(x0, y), (x1, y)], f"best s{row}", color=RED, penwidth=2)
        previous = row


def _runs(values: list[T], bin_edges: list[float]) -> Iterator[tuple[T, float, float]]:
    """Yield each run of bins with equal `values`: the value, and the run's left and right edge."""
    begin = 0
    for value, run in groupby(values):
        end = begin + len(list(run))
        yield value, bin_edges[begin], bin_edges[end]
        begin = end


def _draw_panel(
    canvas: Canvas, left: float, title: str, values: Sequence[float], kept: int | None
) -> None:
    """Draw one training curve, with its axes. Values that are not finite are left out."""
    width, height = _PANEL_SIZE
    finite = {i: value for i, value in enumerate(values) if math.isfinite(value)}
    low, high = min(finite.values(), default=0.0), max(finite.values(), default=0.0)
    margin = max(0.06 * (high - low), 1e-6 * abs(high), 1e-9) if high > low else 1.0
    low, high = low - margin, high + margin
    step = (width - 20) / max(len(values) - 1, 1)

    def x_of(update: float) -> float:
        return left + 10 + update * step

    def y_of(value: float) -> float:
        return height * (high - value) / (high - low)

    value_ticks = _ticks(low, high, 5)
    digits = max(0, -math.floor(math.log10(value_ticks[1] - value_ticks[0]) + 1e-6))
    for tick in value_ticks:
        y, text = y_of(tick), f"{tick + 0.0:,.{digits}f}"
        canvas.line([(left, y), (left + width, y)], color=PALE, penwidth=0.6)
        canvas.text((left - 5, y), text, 9, GREY, align="right", svg_class="value")
    for tick in _ticks(0, len(values) - 1, 7, whole=True):
        canvas.text((x_of(tick), height + 10), f"{tick:,.0f}", 9, GREY)
    _draw_border(canvas, (left, 0), _PANEL_SIZE)
    canvas.text((left, -14), title, 12, align="left", svg_class="title")
    canvas.text((left + width / 2, height + 26), "updates", 10, GREY)
    points = {i: (x_of(i), y_of(value)) for i, value in finite.items()}
    if len(points) > 1:
        canvas.line(list(points.values()), "curve", color=BLUE, penwidth=1.6)
    if len(points) <= _MAX_DOTTED_POINTS:
        for point in points.values():
            canvas.box(point, (4, 4), "", "point", shape="point", color=BLUE)
    if kept in points:
        canvas.box(points[kept], (11, 11), "", "best", shape="circle", color=RED, penwidth=1.6)


def _ticks(low: float, high: float, max_steps: int, *, whole: bool = False) -> list[float]:
    """Return round numbers from `low` to `high`, in steps of 1, 2 or 5 times a power of 10.

    With `whole`, the step is at least 1.
    """
    min_step = max((high - low) / max_steps, 1.0 if whole else 0.0)
    unit = 10.0 ** math.floor(math.log10(min_step))
    step = next(k * unit for k in (1, 2, 5, 10) if k * unit >= min_step)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _draw_patch(canvas: Canvas, at: Point, size: Point, posterior: float, svg_class: str) -> None:
    canvas.box(
        at, size, "", svg_class, style="filled", color=shade(posterior), penwidth=0.3, fontsize=1
    )


def _draw_border(canvas: Canvas, corner: Point, size: Point) -> None:
    (x, y), (width, height) = corner, size
    corners = [(x, y), (x + width, y), (x + width, y + height), (x, y + height), (x, y)]
    canvas.line(corners, color=FAINT, penwidth=0.8)


def _draw_colour_scale(canvas: Canvas, at: Point) -> None:
    x, y = at
    canvas.text((x - 5, y), "posterior 0", 10, GREY, align="right")
    for k in range(9):
        _draw_patch(canvas, (x + 5 + 10 * k, y), (10, 9), k / 8, "scale")
    _draw_border(canvas, (x, y - 5), (90, 10))
    canvas.text((x + 94, y), "1", 10, GREY, align="left")
