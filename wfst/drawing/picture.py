"""A picture: DOT source that Graphviz turns into SVG, PNG or PDF."""

import os
import re
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path

from wfst.core.atomic_write import FilePath, write_atomically
from wfst.core.errors import InputError, LimitError
from wfst.core.messages import Message, Option
from wfst.drawing.layout import laid_out

FORMATS = ("svg", "png", "pdf", "dot")
_MOST_LAID_OUT = 600  # Arrows. The time for a layout grows much faster than their number.
_MANY_PARTS, _MOST_PIXELS = 400, 16_000  # For a PNG: when it gets coarser, and its longest side.
# Graphviz's comments, tooltips and ids only repeat its own names for the parts.
_NOISE = re.compile(r'<!--.*?-->\n|<!DOCTYPE.*?>\n|<title>[^<]*</title>\n|(?<=<g) id="\w+"', re.S)
_graphviz_lock = threading.Lock()  # Graphviz keeps global state.


class Picture:
    """What `draw` returns. It shows itself in Jupyter, and `save` writes it to a file.

    >>> picture = wfst.acceptor("hi").draw()
    >>> picture.dot.split()[0], picture.svg.count("<ellipse")
    ('digraph', 4)
    """

    def __init__(
        self, dot: str, *, arrows: int | None = None, page: Callable[[], str] | None = None
    ) -> None:
        """Use `draw`. Without a number of `arrows` to lay out, everything is in its place."""
        self._dot, self._arrows, self._page = dot, arrows, page

    @property
    def dot(self) -> str:
        """The source, for Graphviz."""
        return self._dot

    @cached_property
    def svg(self) -> str:
        """The picture as SVG, in which text is text."""
        return _NOISE.sub("", self._rendered("svg").decode())

    def save(self, path: FilePath) -> None:
        """Write a .svg, .png, .pdf or .dot file; or for a trellis, a .html page to explore."""
        kind = picture_format(path, (*FORMATS, "html") if self._page else FORMATS)
        if kind in ("png", "pdf"):
            write_atomically(path, [self._rendered(kind)])
        else:
            text = self._page() if kind == "html" and self._page else getattr(self, kind)
            write_atomically(path, [text.encode()])

    def __repr__(self) -> str:
        return "<Picture>"

    def _repr_svg_(self) -> str:
        return self.svg

    def _rendered(self, kind: str) -> bytes:
        import pygraphviz

        if (self._arrows or 0) > _MOST_LAID_OUT:
            raise LimitError(
                Message(
                    f"the picture has {self._arrows:,} arrows, and over {_MOST_LAID_OUT} take too "
                    "long to lay out; lower ",
                    Option("max_arcs"),
                    ", or save it as .dot for Graphviz's own programs",
                )
            )
        with _graphviz_lock:
            _load_fonts()
            graph = pygraphviz.AGraph(string=self._dot)
            if self._arrows is not None:
                graph = laid_out(graph)
            if kind == "png":
                dpi = 144 if graph.number_of_nodes() < _MANY_PARTS else 96
                graph.graph_attr.update(dpi=dpi, size=str(_MOST_PIXELS // dpi))
            graph.has_layout = True
            picture: bytes = graph.draw(format=kind)
            return picture


def picture_format(path: FilePath, formats: Sequence[str] = FORMATS) -> str:
    """Return the format that the suffix of `path` asks for, or raise `InputError`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the picture's path is {path!r:.60}; give a file name or None")
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in formats:
        endings = ", .".join(formats[:-1]) + f" or .{formats[-1]}"
        raise InputError(f"cannot draw to {str(path)!r}; end the name in .{endings}")
    return suffix


@cache
def _load_fonts() -> None:
    """The Fontconfig in pygraphviz's wheels complains once of newer settings, and to no purpose."""
    import pygraphviz

    with suppress(OSError), open(os.devnull, "w") as nowhere:
        errors = os.dup(2)
        try:
            os.dup2(nowhere.fileno(), 2)
            pygraphviz.AGraph(string="digraph {a}").draw(format="svg", prog="dot")
        finally:
            os.dup2(errors, 2)
            os.close(errors)


def save_if_asked(picture: Picture, path: FilePath | None) -> Picture:
    """Save `picture` to `path` unless that is None, and return it."""
    if path is not None:
        picture.save(path)
    return picture
