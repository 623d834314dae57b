"""A trellis as one web page: its four pictures, and the terms that make each cell."""

import json
import re
from importlib.resources import files

import numpy as np

from wfst.core.arrays import Floats
from wfst.drawing.picture import Picture
from wfst.drawing.trellis.grid import ArcText, grid_dot
from wfst.drawing.trellis.view import VIEWS, TrellisView, View

_NAMESPACE = re.compile(r' xmlns(:xlink)?="[^"]*"')


def page_html(sheet: TrellisView, view: View, arcs: ArcText | None) -> str:
    """Return a page that opens on `view`, and needs no other file."""
    uses = sheet.uses
    data = {
        "view": view,
        "first": sheet.first,
        "length": sheet.length,
        "frames": sheet.frames,
        "states": sheet.states,
        "start": sheet.start,
        "asCosts": sheet.as_costs,
        "total": _logs(np.array(sheet.total)),
        "finals": _logs(sheet.finals),
        "tables": {name: _logs(table) for name, table in sheet.tables.items()},
        "uses": {
            "columns": uses.columns.tolist(),
            "sources": uses.sources.tolist(),
            "targets": uses.targets.tolist(),
            "isNull": uses.is_null.astype(int).tolist(),
            "isPointer": uses.is_pointer.astype(int).tolist(),
            "own": _logs(uses.own),
            "weights": _logs(uses.weights),
            **{str(name): _logs(uses.others[name]) for name in VIEWS[:3]},
        },
    }
    parts = {
        "STYLE": _asset("page.css"),
        "SCRIPT": _asset("page.js"),
        "DATA": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        "PICTURES": "".join(
            f'<div data-view="{name}">{_inline(Picture(grid_dot(sheet, name, arcs)).svg)}</div>'
            for name in sheet.views
        ),
    }
    return re.sub(r"\$([A-Z]+)", lambda found: parts[found[1]], _asset("page.html"))


def _logs(logs: Floats) -> object:
    """JSON has no infinity, so the log of 0 is null."""
    short = np.where(np.abs(logs) < 1e6, np.round(np.clip(logs, -1e6, 1e6), 9), logs)
    return np.where(np.isfinite(logs), short.astype(object), None).tolist()  # type: ignore[call-overload]


def _inline(svg: str) -> str:
    opening, rest = svg[svg.index("<svg") :].split(">", 1)
    return f"{_NAMESPACE.sub('', opening)}>{rest}"


def _asset(name: str) -> str:
    return files("wfst.drawing.trellis").joinpath(name).read_text(encoding="utf-8")
