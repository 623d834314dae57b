"""Running Graphviz: the library inside pygraphviz, or else the system's `dot` program.

pygraphviz has no wheel for some platforms. There `dot` draws the same source, without the two
repairs of `layout`.
"""

import os
import re
import shutil
import subprocess
import tempfile
import threading
from contextlib import suppress
from functools import cache
from typing import Any

from wfst.core.errors import WfstError
from wfst.drawing.layout import lay_out

_LOW_DPI_NODES = 400  # A PNG with this many Graphviz nodes gets a lower resolution.
_MAX_PIXELS = 16_000  # On a PNG's longer side.
_NODE_STATEMENT = re.compile(r"^\t+(?!graph |node |edge )\w+ \[", re.M)
_NO_GRAPHVIZ = (
    "drawing needs Graphviz; install pygraphviz 2 with pip, or else put the program dot on the "
    "PATH (the package graphviz of apt, apk, dnf, brew, conda or winget). A .dot file needs neither"
)
_lock = threading.Lock()  # The library keeps global state.


def render(dot: str, suffix: str, *, needs_layout: bool) -> bytes:
    """Return DOT source as SVG, PNG or PDF. Unless it `needs_layout`, it gives every position."""
    with _lock:
        if pygraphviz := _library():
            return _render_with_library(pygraphviz, dot, suffix, needs_layout)
    if program := shutil.which("dot"):
        return _render_with_program(program, dot, suffix)
    raise WfstError(_NO_GRAPHVIZ)


def _library() -> Any:
    """Return pygraphviz, or None if it is absent or is too old to hold Graphviz itself."""
    try:
        import pygraphviz
    except ImportError:
        return None
    return None if pygraphviz.__version__.startswith(("0.", "1.")) else pygraphviz


def _render_with_library(pygraphviz: Any, dot: str, suffix: str, needs_layout: bool) -> bytes:
    _load_fonts(pygraphviz)
    try:
        graph = pygraphviz.AGraph(string=dot)
        if needs_layout:
            graph = lay_out(graph)
    except OSError as error:  # pygraphviz passes all source through temporary files.
        cure = "drawing needs room here, or in a folder that TMPDIR names"
        raise OSError(error.errno, f"{error.strerror}; {cure}", tempfile.gettempdir()) from None
    if suffix == "png":
        graph.graph_attr.update(_png_attributes(graph.number_of_nodes()))
    graph.has_layout = True
    picture: bytes = graph.draw(format=suffix)
    return picture


def _render_with_program(program: str, dot: str, suffix: str) -> bytes:
    attributes = _png_attributes(len(_NODE_STATEMENT.findall(dot))) if suffix == "png" else {}
    command = [program, f"-T{suffix}", *(f"-G{name}={value}" for name, value in attributes.items())]
    done = subprocess.run(command, input=dot.encode(), capture_output=True)
    if done.returncode or not done.stdout:
        said = done.stderr.decode(errors="replace").strip()[:300] or f"status {done.returncode}"
        raise WfstError(
            f"{program} could not draw this as .{suffix} ({said}); try another format, or install "
            "pygraphviz 2 or a later Graphviz"
        )
    return done.stdout.replace(b"\r\n", b"\n") if suffix == "svg" else done.stdout


def _png_attributes(num_nodes: int) -> dict[str, int]:
    dpi = 144 if num_nodes < _LOW_DPI_NODES else 96
    return {"dpi": dpi, "size": _MAX_PIXELS // dpi}


@cache
def _load_fonts(pygraphviz: Any) -> None:
    """Draw a tiny graph with standard error silenced.

    When it first loads, the Fontconfig in pygraphviz's wheels prints harmless warnings about
    settings that are newer than it.
    """
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        stderr = os.dup(2)
        try:
            os.dup2(nowhere.fileno(), 2)
            pygraphviz.AGraph(string="digraph {a}").draw(format="svg", prog="dot")
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
