"""A trellis as a grid: time across, states down."""

from collections import Counter
from math import exp, sqrt
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import INF, Flags, Floats
from wfst.drawing.canvas import Canvas, Point, along
from wfst.drawing.labels import BLUE, FAINT, GREY, INK, PALE, RED, RED_FILL, shade, width_of
from wfst.drawing.trellis.view import TrellisView, View

ArcText: TypeAlias = Literal["weights", "counts", "none"]

_HEIGHT, _VALUE_SIZE, _LABEL_SIZE = 22.0, 11, 9
_LABELLED, _DRAWN = 12, 30  # The most links in a column that all get a label; that all get a line.
_LEAST_COUNT = 0.02
_PLACES = np.array(
    [0.5, 0.4, 0.6, 0.3, 0.7, 0.22, 0.78, 0.16, 0.84]
)  # For a label, along its link.


class _Link(NamedTuple):
    """The parallel arcs from one cell to another."""

    column: int
    source: int
    later: int
    target: int
    weight: float
    log_expected: float
    is_best: bool
    is_pointer: bool

    @property
    def expected(self) -> float:
        return exp(self.log_expected)

    @property
    def is_loop(self) -> bool:
        return (self.column, self.source) == (self.later, self.target)


def grid_dot(sheet: TrellisView, view: View, arcs: ArcText | None) -> str:
    """Return the DOT source of one table. By default, `arcs` have text if they are few."""
    return _Grid(sheet, view, arcs).canvas.dot


def _links(sheet: TrellisView, view: View) -> tuple[list[_Link], bool]:
    """Return the links to draw, the most important last; and whether weaker ones are left out."""
    uses, (columns, lines) = sheet.uses, sheet.shape
    later, other = uses.columns + ~uses.is_null, uses.others[view]
    inside = (
        (uses.columns >= 0) & (later < columns) & (np.maximum(uses.sources, uses.targets) < lines)
    )
    kept = np.flatnonzero(inside & ((other > -INF) | uses.is_best))
    ends = np.column_stack([uses.columns, uses.sources, later, uses.targets])[kept]
    ends, group = np.unique(ends, axis=0, return_inverse=True)

    def merged(plus: np.ufunc, logs: Floats) -> Floats:
        sums = np.full(len(ends), -INF)
        plus.at(sums, group.ravel(), logs[kept])
        return sums

    def marked(flags: Flags) -> Flags:
        return np.bincount(group.ravel(), flags[kept], len(ends)) > 0

    plus = np.maximum if view == "viterbi" else np.logaddexp
    weights, counts = merged(plus, uses.weights), merged(np.logaddexp, uses.others["posteriors"])
    is_best, is_pointer = marked(uses.is_best), marked(uses.is_pointer) & (view == "viterbi")
    drawn = np.ones(len(ends), np.bool_)
    if np.bincount(ends[:, 0]).max(initial=0) > _DRAWN:
        drawn = is_pointer if view == "viterbi" else counts >= np.log(_LEAST_COUNT)
        if view in ("forward", "backward"):
            cells = (ends[:, 2:] if view == "forward" else ends[:, :2]) @ [lines, 1]
            order = np.argsort(-merged(plus, uses.weights + other), kind="stable")
            drawn = np.isin(np.arange(len(ends)), order[np.unique(cells[order], True)[1]])
    parts = (
        part[drawn | is_best].tolist() for part in (*ends.T, weights, counts, is_best, is_pointer)
    )
    links = sorted(map(_Link, *parts), key=lambda k: (k.is_best, k.is_pointer, k.log_expected))
    return links, len(links) < len(ends)


class _Grid:
    def __init__(self, sheet: TrellisView, view: View, arcs: ArcText | None) -> None:
        self.sheet, self.view, self.canvas = sheet, view, Canvas()
        self.logs, (columns, lines) = sheet.tables[view], sheet.shape
        links, is_thinned = _links(sheet, view)
        if arcs is None:
            is_few = max(Counter(k.column for k in links).values(), default=0) <= _LABELLED
            arcs = (
                "none"
                if is_thinned or not is_few
                else "counts"
                if view == "posteriors"
                else "weights"
            )
        texts = {
            cell: sheet.text(view, log) for cell, log in np.ndenumerate(self.logs) if log > -INF
        }
        self.width = 12 + max([28, *(width_of(text, _VALUE_SIZE) for text in texts.values())])
        has_nulls = any(k.column == k.later for k in links)
        gap = max(60, 5 * lines) if arcs == "none" else 84 + 24 * has_nulls
        headings = np.array([width_of(frame, 13) for frame in sheet.frames])
        steps = np.maximum(self.width + min(gap, 110), (headings[:-1] + headings[1:]) / 2 + 14)
        self.across: list[float] = [0.0, *np.cumsum(steps).tolist()]
        self.down = 58.0 if arcs != "none" else 44.0 if lines < 8 else 30.0 + 8 * has_nulls
        if arcs != "none" and any(k.is_loop for k in links):
            self.down += 14  # For the text of a null loop.
        routes = [self._route(link) for link in links]
        self.stop_x = self.across[-1] + self.width / 2 + 6
        for route in (route for route in routes if len(route) == 4):
            bulge = along(route, _PLACES)[0, 0]
            self.stop_x = max(self.stop_x, bulge + (6 if arcs == "none" else 18))
        self.is_dead = (sheet.tables["posteriors"] == -INF) & (sheet.total > -INF)
        left = self._headings()
        # Graphviz draws arrows in the order of their boxes, and the best path should lie on top.
        cells = sorted(np.ndindex(columns, lines), key=lambda cell: sheet.is_best[cell])
        self.names = {cell: self._cell(cell, texts.get(cell)) for cell in cells}
        for link, route in zip(links, routes, strict=True):
            self._arrow(link, route)
        unlabelled = 0 if arcs == "none" else self._label(links, routes, arcs)
        notes = [self._key(links, arcs), *sheet.notes]
        if is_thinned:
            notes.append(_THINNED[view])
        if unlabelled:
            notes.append(f"Arcs with no room for a label: {unlabelled:,}.")
        self.canvas.notes((left, (lines - 1) * self.down + 36), notes)

    def _at(self, column: int, line: int) -> Point:
        return self.across[column], line * self.down

    def _headings(self) -> float:
        sheet, canvas, right = self.sheet, self.canvas, -self.width / 2 - 22
        names = sheet.states[: sheet.shape[1]]
        left = right - max((width_of(name, 13) for name in names), default=0)
        canvas.text((left, -78), sheet.title(self.view), 13, align="left", kind="title")
        for column, frame in enumerate(sheet.frames):
            x = self.across[column]
            canvas.text((x, -50), str(sheet.first + column), 9, GREY, kind=f"time t{column}")
            if frame:
                canvas.text((x, -34), frame, 13, BLUE, kind=f"frame t{column}")
        for line, name in enumerate(names):
            canvas.text((right, line * self.down), name, 13, align="right", kind=f"state s{line}")
        return left

    def _cell(self, cell: tuple[int, ...], text: str | None) -> str:
        sheet, (column, line) = self.sheet, cell
        at, kind = self._at(column, line), f"t{column} s{line}"
        if text is None:
            return self.canvas.box(at, (3, 3), "", f"empty {kind}", shape="point", color=PALE)
        style = {"color": GREY, "fillcolor": "white", "style": "rounded,filled", "penwidth": "0.8"}
        if sheet.is_pruned[cell] or self.is_dead[cell]:
            kind += " pruned" if sheet.is_pruned[cell] else " dead"
            style |= {"color": PALE, "fontcolor": "#8c8c8c"}
        if sheet.is_pruned[cell]:
            style |= {"color": FAINT, "style": "rounded,filled,dashed"}
        if sheet.is_best[cell]:
            kind += " best"
            style |= {"color": RED, "fillcolor": RED_FILL, "penwidth": "1.8"}
        if self.view == "posteriors":
            style |= {"fillcolor": shade(0.5 * min(exp(self.logs[cell]), 1))}
        size, final = (self.width, _HEIGHT), sheet.finals[line]
        if sheet.first + column == sheet.length and final > -INF and self._some_stop():
            size, style["peripheries"] = (self.width - 6, _HEIGHT - 4), "2"
            stop = f"{'+' if sheet.as_costs else '×'} {sheet.text('forward', final)} to stop"
            if final != 0 and self.view in ("viterbi", "forward"):
                place = self.stop_x, at[1]
                self.canvas.text(
                    place, stop, _LABEL_SIZE, GREY, align="left", kind=f"weight t{column}"
                )
        return self.canvas.box(at, size, text, f"cell {kind}", fontsize=_VALUE_SIZE, **style)

    def _some_stop(self) -> bool:
        """Final states are worth marking, unless a path may stop for free wherever it gets to."""
        reached = self.sheet.tables["forward"][-1] > -INF
        return bool(np.any(self.sheet.finals[reached] != 0))

    def _route(self, link: _Link) -> list[Point]:
        (x, y), (far_x, far_y) = (
            self._at(link.column, link.source),
            self._at(link.later, link.target),
        )
        side, top, steps = self.width / 2, _HEIGHT / 2, link.target - link.source
        if link.later > link.column:
            spread = max(-7.0, min(7.0, 3.0 * steps))  # Keeps the tips at one cell apart.
            return [(x + side, y + spread / 2), (far_x - side - 1, far_y - spread)]
        if steps == 0:
            return [
                (x + 18, y - top),
                (x + 27, y - top - 20),
                (x - 1, y - top - 20),
                (x + 8, y - top),
            ]
        way = 1 if steps > 0 else -1  # Those that go down keep to the right.
        near_y, far_y = y + way * top, far_y - way * (top + 1)
        if abs(steps) == 1:
            return [(x - 5 + 5 * way, near_y), (x - 5 + 5 * way, far_y)]
        edge, bulge = x + way * (side - 8), x + way * (side + 14 + 3 * min(abs(steps), 8))
        return [
            (edge, near_y),
            (bulge, near_y + way * 22),
            (bulge, far_y - way * 22),
            (edge, far_y),
        ]

    def _colour(self, link: _Link) -> str:
        if link.is_best or link.is_pointer:
            return RED if link.is_best else BLUE
        if self.view == "posteriors":
            return BLUE if link.expected >= _LEAST_COUNT else FAINT
        is_idle = self.view != "viterbi" and link.log_expected == -INF and self.sheet.total > -INF
        return PALE if is_idle else FAINT if self.view == "viterbi" else "#8c8c8c"

    def _arrow(self, link: _Link, route: list[Point]) -> None:
        is_null = link.column == link.later
        width = 2.2 if link.is_best else 1.0 if link.is_pointer else 0.7
        if self.view == "posteriors":
            width = 0.4 + 2.6 * sqrt(min(link.expected, 1))
        ends = self.names[link.column, link.source], self.names[link.later, link.target]
        kind = f"arc {self._kind(link)}" + " pointer" * link.is_pointer + " null" * is_null
        style = {"color": self._colour(link), "style": "dashed" * is_null}
        self.canvas.arrow(ends, route, kind, penwidth=f"{width:.2f}", **style)

    def _kind(self, link: _Link) -> str:
        """A link belongs to the column that it is used to compute."""
        column = link.column if self.view == "backward" else link.later
        return f"t{column} from{link.source} to{link.target}" + " best" * link.is_best

    def _label(self, links: list[_Link], routes: list[list[Point]], arcs: ArcText) -> int:
        """Put each label where it hides no other, and few lines. Returns how many find no room."""
        missing, steps = 0, np.linspace(0, 1, 40)
        for column in range(self.sheet.shape[0]):
            near = [i for i, k in enumerate(links) if column in (k.column, k.later)]
            traces = {i: along(routes[i], steps) for i in near}
            lines = range(self.sheet.shape[1])
            if column == 0:
                taken = [(*self._at(0, line), self.width, _HEIGHT) for line in lines]
            else:
                taken = [box for box in taken if box[0] > self.across[column - 1]]
            for x in self.across[column + 1 : column + 2]:
                taken += [(x, line * self.down, self.width, _HEIGHT) for line in lines]
            own = [i for i in reversed(near) if links[i].column == column]
            own.sort(key=lambda i: not links[i].is_loop)  # A loop's label has only one place.
            for i in (i for i in own if self._colour(links[i]) != PALE):
                link = links[i]
                count = self.sheet.text("posteriors", link.log_expected)
                text = count if arcs == "counts" else self.sheet.text("forward", link.weight)
                size = width_of(text, _LABEL_SIZE) + 4, _LABEL_SIZE + 2.0
                others = [trace for k, trace in traces.items() if k != i]
                places = _label_places(link, routes[i], size)
                at = _free_place(places, size, np.array(taken), others)
                if at is None:
                    missing += 1
                    continue
                taken.append((*at, *size))
                colour = {FAINT: GREY, "#8c8c8c": INK}.get(c := self._colour(link), c)
                style = {"style": "filled", "color": "white", "fontcolor": colour, "penwidth": 0}
                kind = f"weight {self._kind(link)}"
                self.canvas.box(at, size, text, kind, fontsize=_LABEL_SIZE, **style)
        return missing

    def _key(self, links: list[_Link], arcs: ArcText) -> str:
        is_shown = self.logs > -INF
        is_cyclic = self.view == "posteriors" and bool(np.any(self.logs > 1e-3))
        pruned = "pruned" if self.view == "viterbi" else "pruned, but still in these sums"
        parts = {
            f"Orange: {self.sheet.path_name}.": self.sheet.is_best.any(),
            "Blue: back-pointers.": any(k.is_pointer and not k.is_best for k in links),
            "Dashed arrows: null arcs.": any(k.column == k.later for k in links),
            "Faded: on no complete path.": (is_shown & self.is_dead & ~self.sheet.is_pruned).any(),
            f"Dashed cells: {pruned}.": (is_shown & self.sheet.is_pruned).any(),
            "On arcs: expected counts.": arcs == "counts",
            "Over 1: expected visits, on a null cycle.": is_cyclic,
        }
        return " ".join(part for part, applies in parts.items() if applies)


_THINNED: dict[View, str] = {
    "viterbi": "Of the arcs, only back-pointers are drawn.",
    "forward": "Of the arcs, only the largest term of each cell's sum is drawn.",
    "backward": "Of the arcs, only the largest term of each cell's sum is drawn.",
    "posteriors": f"Arcs with a count under {_LEAST_COUNT} are left out.",
}


def _label_places(link: _Link, route: list[Point], size: Point) -> Floats:
    """Return the places to try: on the arrow, or beside one so short that text would hide it."""
    places, steps = along(route, _PLACES), link.target - link.source
    if link.is_loop:
        places = places[:1] + np.array([(size[0] / 2 - 10, -size[1] / 2 - 1)])
    if link.column == link.later and abs(steps) == 1:
        places[:, 0] += steps * (size[0] / 2 + 3)
    return places


def _free_place(places: Floats, size: Point, taken: Floats, traces: list[Floats]) -> Point | None:
    """Return the first of `places` that overlaps no box, and hides the least of the `traces`."""
    apart = np.abs(places[:, None] - taken[:, :2]) >= (taken[:, 2:] + size) / 2 + 1
    is_free = np.all(np.any(apart, axis=2), axis=1)
    if not is_free.any():
        return None
    points = np.concatenate([np.zeros((0, 2)), *traces])
    hidden = (np.abs(places[:, None] - points) < np.array(size) / 2 + 1).all(axis=2).sum(axis=1)
    x, y = places[np.where(is_free, hidden, INF).argmin()]
    return x, y
