"""The `wfst` command: parse arguments, call the library, print."""

import io
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer

import wfst
from wfst.cli.common import complain

_GRACE, _INTERRUPTED = 0.6, 130  # Seconds to tidy up after Ctrl-C, and the exit status.

# Each module has its `COMMANDS`. They are imported in this order, until one has the one named.
_MODULES = (
    *("decode", "training", "inspection", "build"),
    *("operations", "queries", "alignment", "compile_kernels"),
)
_GROUPS = {
    "lm": ("lm", "Train, evaluate and prune n-gram language models."),
    "tagger": ("tagging", "Train, use and evaluate taggers."),
    "speech": ("speech", "Train phone models, and turn audio or scores into words."),
    "spell": ("spelling", "Train and use a spelling corrector."),
    "classify": ("classification", "Train and use a text classifier."),
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"wfst {wfst.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Decode, score, train and draw HMMs and weighted finite-state transducers."""


def _app(first: str) -> typer.Typer:
    """Building every command's parser would slow each start, so only the one named is built."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    commands: dict[str, Any] = {}
    for module in () if first in _GROUPS else _MODULES:
        commands |= {each.__name__.replace("_", "-"): each for each in _commands_in(module)}
        if first in commands:
            app.command(first)(commands[first])
            return app
    for name, command in commands.items():
        app.command(name)(command)
    for name in [first] if first in _GROUPS else _GROUPS:
        module, summary = _GROUPS[name]
        group = typer.Typer(help=summary, no_args_is_help=True, rich_markup_mode=None)
        for verb, command in _commands_in(module).items():
            group.command(verb)(command)
        app.add_typer(group, name=name)
    return app


def _commands_in(module: str) -> Any:
    return import_module(f"wfst.cli.{module}").COMMANDS


@contextmanager
def _prompt_ctrl_c() -> Iterator[None]:
    """Python hears a signal only between native calls. If one lasts, end without it."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    reading, writing = os.pipe()

    def watch() -> None:
        with open(reading, "rb", 0) as signals:
            while heard := signals.read(1):
                if heard[0] == signal.SIGINT:
                    time.sleep(_GRACE)
                    os._exit(_INTERRUPTED)

    os.set_blocking(writing, False)
    before = signal.set_wakeup_fd(writing)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except (KeyboardInterrupt, SystemExit) as stop:
        if getattr(stop, "code", _INTERRUPTED) == _INTERRUPTED:
            os._exit(_INTERRUPTED)  # All is tidied and flushed, and Python's shutdown is slow.
        raise
    finally:
        signal.set_wakeup_fd(before)
        os.close(writing)


def main() -> None:
    """Run the command. The exit status is 0, 1 for bad data, or 2 for a wrong call."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with warnings.catch_warnings(), _prompt_ctrl_c():
            warnings.simplefilter("default", wfst.WfstWarning)
            warnings.showwarning = lambda message, *_, **__: complain(message, "warning")
            try:
                _app("".join(sys.argv[1:2]))(prog_name="wfst")
            finally:
                sys.stdout.flush()
    except BrokenPipeError:  # The reader has all that it wants. Keep Python from flushing again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except wfst.WfstError as error:
        complain(error)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError:
        complain("out of memory; try a smaller model or shorter lines")
    sys.exit(1)
