"""`Picture`: DOT source that Graphviz turns into SVG, PNG or PDF."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from wfst.core.atomic_write import FilePath, write_atomically
from wfst.core.caching import cached_property
from wfst.core.errors import InputError, LimitError, WfstError
from wfst.core.messages import Message, Option

FORMATS = ("svg", "png", "pdf", "dot")
_MAX_ARROWS = 600  # The time for a layout grows much faster than the number of arrows.
# Graphviz's comments, tooltips and ids only repeat its own names for the parts.
_SVG_CLUTTER = re.compile(
    r'<!--.*?-->\n|<!DOCTYPE.*?>\n|<title>[^<]*</title>\n|(?<=<g) id="\w+"', re.S
)


class Picture:
    """A drawing, as `draw` returns it.

    It shows itself in Jupyter, and `save` writes it to a file.

    Examples
    --------
    >>> picture = wfst.acceptor("hi").draw()
    >>> picture.dot.split()[0], picture.svg.count("<ellipse")
    ('digraph', 4)
    """

    def __init__(
        self, dot: str, *, arrows: int | None = None, page: Callable[[], str] | None = None
    ) -> None:
        """Not public: use `draw`.

        `arrows` is the size of a state diagram, which Graphviz must lay out; None if `dot` gives
        every position. `page` makes the HTML of a trellis.
        """
        self._dot, self._arrows, self._page = dot, arrows, page

    @property
    def dot(self) -> str:
        """The source, in Graphviz's DOT language."""
        return self._dot

    @cached_property
    def svg(self) -> str:
        """The picture as SVG, in which labels are text and not outlines."""
        return _SVG_CLUTTER.sub("", self._rendered("svg").decode())

    def save(self, path: FilePath) -> None:
        """Write a .svg, .png, .pdf or .dot file; or for a trellis, a .html page to explore.

        Parameters
        ----------
        path : str or path-like
            The file, whose suffix chooses the format.

        Raises
        ------
        InputError
            If the suffix is not one of those.
        LimitError
            If a diagram has too many arrows to lay out. It can still be saved as .dot.
        WfstError
            If neither pygraphviz nor the program `dot` is installed, and the file is not .dot.
        """
        suffix = picture_format(path, (*FORMATS, "html") if self._page else FORMATS)
        if suffix in ("png", "pdf"):
            content = self._rendered(suffix)
        elif suffix == "html" and self._page:
            content = self._page().encode()
        else:
            content = (self.svg if suffix == "svg" else self.dot).encode()
        write_atomically(path, [content])

    def __repr__(self) -> str:
        return "<Picture>"

    def _repr_svg_(self) -> str:
        return self.svg

    def _rendered(self, suffix: str) -> bytes:
        from wfst.drawing.render import render  # Its own imports would slow every command.

        if (self._arrows or 0) > _MAX_ARROWS:
            raise LimitError(
                Message(
                    f"the picture has {self._arrows:,} arrows, and over {_MAX_ARROWS} take too "
                    "long to lay out; lower ",
                    Option("max_arcs"),
                    ", or save it as .dot for Graphviz's own programs",
                )
            )
        return render(self._dot, suffix, needs_layout=self._arrows is not None)


def picture_format(path: FilePath, formats: Sequence[str] = FORMATS) -> str:
    """Return the format that the suffix of `path` asks for, or raise `InputError`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the picture's path is {path!r:.60}; give a file name or None")
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in formats:
        endings = ", .".join(formats[:-1]) + f" or .{formats[-1]}"
        raise InputError(f"cannot draw to {str(path)!r}; end the name in .{endings}")
    return suffix


def svg_for_notebook(draw: Callable[[], Picture]) -> str | None:
    """Return the SVG of `draw()`; or None, so that a notebook shows text, if it cannot be drawn."""
    try:
        return draw().svg
    except WfstError:
        return None


def save_if_asked(picture: Picture, path: FilePath | None) -> Picture:
    """Save `picture` to `path` unless that is None, and return it."""
    if path is not None:
        picture.save(path)
    return picture
