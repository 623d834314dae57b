"""A trellis as text, for a terminal."""

from wfst.core.arrays import INF
from wfst.drawing.labels import terminal_width
from wfst.drawing.trellis.view import TableName, TrellisView


def table_text(view: TrellisView, table: TableName, width: int) -> str:
    """Return one table, wrapped into blocks of as many columns as fit in `width` characters."""
    logs, (num_columns, num_rows) = view.tables[table], view.shape

    def cell_text(column: int, row: int) -> str:
        log = logs[column, row]
        text = view.text(table, log) if log > -INF else "."
        if view.is_pruned[column, row]:
            return f"({text})"
        return text + ("*" if view.is_best[column, row] else " ")

    names = _padded(["", "", *view.states[:num_rows]], align_left=True)
    blocks: list[list[str]] = []  # The lines of each.
    for column in range(num_columns):
        heading = [f"{view.first_time + column} ", f"{view.frames[column]} "]
        cells = [cell_text(column, row) for row in range(num_rows)]
        texts = _padded(heading + cells, align_left=False)
        if not blocks or terminal_width(blocks[-1][0]) + 2 + terminal_width(texts[0]) > width:
            blocks.append(names)
        blocks[-1] = [f"{line}  {text}" for line, text in zip(blocks[-1], texts, strict=True)]
    legend = []
    if view.is_best.any():
        legend.append("* best path")
    if view.is_pruned.any():
        legend.append("( ) pruned")
    title = view.title(table) + (f" ({', '.join(legend)})" if legend else "")
    body = "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks)
    return "\n".join([title, body, *view.notes])


def _padded(texts: list[str], *, align_left: bool) -> list[str]:
    """Pad `texts` with spaces, so that all are as wide in a terminal."""
    widest = max(map(terminal_width, texts))
    pads = (" " * (widest - terminal_width(text)) for text in texts)
    return [text + pad if align_left else pad + text for text, pad in zip(texts, pads, strict=True)]
