"""Lays DOT source out and writes it to a file."""

import threading
from pathlib import Path

from wfst.core.errors import InputError
from wfst.core.files import FilePath, write_whole

_FORMATS = ("svg", "png", "pdf", "dot")
_graphviz_lock = threading.Lock()  # Graphviz keeps global state.


def picture_format(path: FilePath) -> str:
    """Return the format that the suffix of `path` asks for, or raise `InputError`."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise InputError(f"cannot draw to {str(path)!r}; end the name in .svg, .png, .pdf or .dot")
    return suffix


def render(source: str, path: FilePath, *, placed: bool = False) -> None:
    """Write the picture of `source`. If `placed`, its nodes already have positions."""
    kind = picture_format(path)
    if kind == "dot":
        write_whole(path, [source.encode()])
        return
    import pygraphviz

    with _graphviz_lock:
        graph = pygraphviz.AGraph(string=source)
        picture = graph.draw(format=kind, prog="neato" if placed else "dot")
    write_whole(path, [picture])
