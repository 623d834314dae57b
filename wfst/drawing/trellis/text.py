"""A trellis as text, for a terminal."""

from wfst.core.arrays import INF
from wfst.drawing.labels import columns_of
from wfst.drawing.trellis.view import TrellisView, View


def table_text(sheet: TrellisView, view: View, width: int) -> str:
    """Return one table, in blocks of as many columns as fit in `width`."""
    logs, (count, lines) = sheet.tables[view], sheet.shape

    def cell(column: int, line: int) -> str:
        log, at = logs[column, line], (column, line)
        text = sheet.text(view, log) if log > -INF else "."
        return f"({text})" if sheet.is_pruned[at] else text + ("*" if sheet.is_best[at] else " ")

    names = _padded(["", "", *sheet.states[:lines]], left=True)
    blocks: list[list[str]] = []
    for c in range(count):
        heading = [f"{sheet.first + c} ", f"{sheet.frames[c]} "]
        column = _padded([*heading, *(cell(c, line) for line in range(lines))], left=False)
        if not blocks or columns_of(blocks[-1][0]) + 2 + columns_of(column[0]) > width:
            blocks.append(names)
        blocks[-1] = [f"{row}  {text}" for row, text in zip(blocks[-1], column, strict=True)]
    key = ["* best path"] * bool(sheet.is_best.any()) + ["( ) pruned"] * bool(sheet.is_pruned.any())
    title = sheet.title(view) + (f" ({', '.join(key)})" if key else "")
    body = "\n\n".join("\n".join(row.rstrip() for row in block) for block in blocks)
    return "\n".join([title, body, *sheet.notes])


def _padded(texts: list[str], *, left: bool) -> list[str]:
    widest = max(map(columns_of, texts))
    gaps = (" " * (widest - columns_of(text)) for text in texts)
    return [text + gap if left else gap + text for text, gap in zip(texts, gaps, strict=True)]
