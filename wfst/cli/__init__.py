"""The `wfst` command: parse arguments, call the library, print.

Start at `main`, below, and then read `decode`, a typical module of commands. Each such module lists
its `COMMANDS`, and none imports another. They share `options` (flags), `io` (models and input),
`symbols` (text to sequences), `line_loop` (an answer per line), `output` (text or JSON), `errors`
(messages in terms of flags and lines) and `line_numbers` (the line of each item). `corpora` serves
the taggers.
"""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from io import TextIOWrapper
from typing import Annotated, Any

import typer

import wfst
from wfst.cli.errors import FlagRecordingCommand, report

_GRACE_SECONDS = 0.6  # The time allowed for cleaning up after Ctrl-C.
_INTERRUPTED = 130  # The exit status after Ctrl-C.

# The modules of top-level commands. They are imported in this order until the command is found.
_MODULES = (
    *("decode", "training", "inspection", "build"),
    *("operations", "queries", "alignment", "compile_kernels"),
)
# The groups of subcommands, each with its module and its summary.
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
    """Build the parser for the command or group named `first`; or for all, if there is none such.

    Building every command's parser would slow each start.
    """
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
            app.command(first, cls=FlagRecordingCommand)(commands[first])
            return app
    for name, command in commands.items():
        app.command(name, cls=FlagRecordingCommand)(command)
    for name in [first] if first in _GROUPS else _GROUPS:
        module, summary = _GROUPS[name]
        group = typer.Typer(help=summary, no_args_is_help=True, rich_markup_mode=None)
        for verb, command in _commands_in(module).items():
            group.command(verb, cls=FlagRecordingCommand)(command)
        app.add_typer(group, name=name)
    return app


def _commands_in(module: str) -> Any:
    return import_module(f"wfst.cli.{module}").COMMANDS


@contextmanager
def _exit_promptly_on_ctrl_c() -> Iterator[None]:
    """Make Ctrl-C end the process even in the middle of a long native call.

    Python runs signal handlers only between native calls, so a thread watches the wake-up pipe.
    """
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    read_end, write_end = os.pipe()

    def watch() -> None:
        with open(read_end, "rb", 0) as signals:
            while received := signals.read(1):
                if received[0] == signal.SIGINT:
                    time.sleep(_GRACE_SECONDS)
                    os._exit(_INTERRUPTED)

    os.set_blocking(write_end, False)
    previous_fd = signal.set_wakeup_fd(write_end)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except (KeyboardInterrupt, SystemExit) as stop:
        if getattr(stop, "code", _INTERRUPTED) == _INTERRUPTED:
            os._exit(_INTERRUPTED)  # Output is flushed already, and Python's shutdown is slow.
        raise
    finally:
        signal.set_wakeup_fd(previous_fd)
        os.close(write_end)


def main() -> None:
    """Run the command. The exit status is 0, 1 for bad data, or 2 for a wrong call."""
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with warnings.catch_warnings(), _exit_promptly_on_ctrl_c():
            warnings.simplefilter("default", wfst.WfstWarning)
            warnings.showwarning = lambda message, *_, **__: report(message, "warning")
            try:
                _app("".join(sys.argv[1:2]))(prog_name="wfst")
            finally:
                sys.stdout.flush()
    except BrokenPipeError:  # The reader closed the pipe. Keep Python from flushing it at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except wfst.WfstError as error:
        report(error)
    except OSError as error:
        report(f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError:
        report("out of memory; try a smaller model or shorter lines")
    sys.exit(1)
