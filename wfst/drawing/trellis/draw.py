"""The picture of a trellis: a grid of cells, or a heat map if the sequence is long."""

from functools import cache, partial
from typing import Literal

from wfst.core.atomic_write import FilePath
from wfst.drawing.charts import heat_map_dot
from wfst.drawing.picture import FORMATS, Picture, picture_format, save_if_asked
from wfst.drawing.trellis.grid import ArcText, grid_dot
from wfst.drawing.trellis.page import page_html
from wfst.drawing.trellis.select import select_heat_map, select_view
from wfst.drawing.trellis.tables import TrellisTables
from wfst.drawing.trellis.view import TableName
from wfst.drawing.trellis.window import TrellisOptions, is_too_long_for_grid


def draw_trellis(
    tables: TrellisTables,
    options: TrellisOptions,
    show: TableName | Literal["heatmap"] | None,
    arc_text: ArcText | None,
    path: FilePath | None,
) -> Picture:
    """Return the picture that `Trellis.draw` describes, and save it if there is a `path`."""
    is_page = path is not None and picture_format(path, (*FORMATS, "html")) == "html"
    has_posteriors = tables.is_possible and not tables.divergence
    wants_heat_map = show == "heatmap" or (
        show in (None, "posteriors") and has_posteriors and is_too_long_for_grid(tables, options)
    )
    table: TableName = "posteriors" if show == "heatmap" else show or "viterbi"
    # A heat map needs a view only if it is later saved as a page.
    get_view = cache(partial(select_view, tables, options, table))
    if wants_heat_map and not is_page:
        dot = heat_map_dot(select_heat_map(tables, options))
    else:
        dot = grid_dot(get_view(), table, arc_text)
    return save_if_asked(Picture(dot, page=lambda: page_html(get_view(), table, arc_text)), path)
