"""The `wfst` command: parse arguments, call the library, print."""

import io
import os
import sys
import warnings
from typing import Annotated

import typer

import wfst
from wfst.cli import models, sequences, training
from wfst.cli.common import complain

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(sequences.decode, sequences.score, sequences.sample, training.train),
    *(models.draw, models.check, models.info, models.convert, models.compose),
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"wfst {wfst.__version__}")
        raise typer.Exit


@app.callback()
def _(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Decode, score, train and draw HMMs and weighted finite-state transducers."""


def main() -> None:
    """Run the command. The exit status is 0, 1 for bad data, or 2 for a wrong call."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", wfst.WfstWarning)
            warnings.showwarning = lambda message, *_, **__: complain(message, "warning")
            try:
                app(prog_name="wfst")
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
