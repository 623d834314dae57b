"""A trellis as one web page: a grid for each table, and the terms that make up each cell.

The page is page.html, with page.css, page.js, the grids and the data that page.js reads put in.
"""

import json
import re
from importlib.resources import files

import numpy as np

from wfst.core.arrays import Floats
from wfst.drawing.picture import Picture
from wfst.drawing.trellis.grid import ArcText, grid_dot
from wfst.drawing.trellis.view import TableName, TrellisView

_XML_NAMESPACE = re.compile(r' xmlns(:xlink)?="[^"]*"')


def page_html(view: TrellisView, table: TableName, arc_text: ArcText | None) -> str:
    """Return a page that opens on `table`, and needs no other file."""
    uses = view.uses
    data = {
        "view": table,
        "first": view.first_time,
        "length": view.length,
        "frames": view.frames,
        "states": view.states,
        "start": view.start_row,
        "asCosts": view.as_costs,
        "total": _json_logs(np.array(view.log_total)),
        "finals": _json_logs(view.log_finals),
        "tables": {name: _json_logs(logs) for name, logs in view.tables.items()},
        "uses": {
            "columns": uses.columns.tolist(),
            "sources": uses.sources.tolist(),
            "targets": uses.targets.tolist(),
            "isNull": uses.is_null.astype(int).tolist(),
            "isPointer": uses.is_back_pointer.astype(int).tolist(),
            "own": _json_logs(uses.arc_weights),
            "weights": _json_logs(uses.weights),
            "viterbi": _json_logs(uses.values["viterbi"]),
            "forward": _json_logs(uses.values["forward"]),
            "backward": _json_logs(uses.values["backward"]),
        },
    }
    svgs = {name: Picture(grid_dot(view, name, arc_text)).svg for name in view.finite_tables}
    parts = {
        "STYLE": _read_asset("page.css"),
        "SCRIPT": _read_asset("page.js"),
        # With "<" escaped, a user's symbol cannot close the script element.
        "DATA": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        "PICTURES": "".join(
            f'<div data-view="{name}">{_inline_svg(svg)}</div>' for name, svg in svgs.items()
        ),
    }
    return re.sub(r"\$([A-Z]+)", lambda match: parts[match[1]], _read_asset("page.html"))


def _json_logs(logs: Floats) -> object:
    """Return `logs` as rounded numbers. JSON has no infinity, so the log of 0 is None."""
    rounded = np.where(np.abs(logs) < 1e6, np.round(np.clip(logs, -1e6, 1e6), 9), logs)
    return np.where(np.isfinite(logs), rounded.astype(object), None).tolist()  # type: ignore[call-overload]


def _inline_svg(svg: str) -> str:
    """Return an SVG file as an HTML element: without its XML header and namespaces."""
    opening_tag, rest = svg[svg.index("<svg") :].split(">", 1)
    return f"{_XML_NAMESPACE.sub('', opening_tag)}>{rest}"


def _read_asset(name: str) -> str:
    return files("wfst.drawing.trellis").joinpath(name).read_text(encoding="utf-8")
