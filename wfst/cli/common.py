"""What the commands share: their options, their models and their input."""

import json
import math
import os
import re
import stat
import sys
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from itertools import islice
from typing import Annotated, Any, TypeVar

import typer

import wfst
from wfst.core.atomic_write import check_folder
from wfst.core.text.split import split_words
from wfst.drawing.picture import picture_format
from wfst.formats.dispatch import as_bytes, format_for
from wfst.formats.text import STANDARD_INPUT, Line, check_encoding, open_text
from wfst.formats.unicode_nfc import characters_in
from wfst.inference.emissions import VectorEncoder
from wfst.machines.model import encoder_of
from wfst.models.ngram.model import is_over_spaced_characters

T = TypeVar("T")

_COMMANDS = {"Speller": "spell", "Classifier": "classify", "Aligner": "align", "Tagger": "tagger"}
_COMMANDS |= {"Recognizer": "speech", "DecodingGraph": "speech"}
LINE_ERRORS = wfst.FormatError, wfst.LimitError, wfst.NoPathError, wfst.UnknownSymbolError
_OPTION = re.compile(
    r"\b(max_[a-z]+|skip_impossible|epsilons|dialect|arc_type|acceptor(?==True)|beam|normalize"
    r"|pseudocount|randomize|add|discount|smoothing|cutoffs|min_count|vocabulary|size|error_rate"
    r"|[a-z]+_columns?|partial|unknown|ngram|margin|l2|tolerance|around|window)"
    r'=(?:True|"([a-z0-9-]+)")?(?: \(--[a-z-]+\))?'
)


class Format(StrEnum):
    """How results are printed."""

    TEXT = "text"
    JSON = "json"


class FileFormat(StrEnum):
    """The formats of machines."""

    WFST = "wfst"
    FST = "fst"
    ATT = "att"
    HMM = "hmm"
    ARPA = "arpa"
    SLF = "slf"


class Optimizing(StrEnum):
    """The semirings in which a machine can be optimized."""

    LOG = "log"
    TROPICAL = "tropical"


class WeightKind(StrEnum):
    """How weights are shown."""

    PROBABILITY = "probability"
    COST = "cost"


def checked_by(check: Callable[[str], object]) -> Callable[[str | None], str | None]:
    """Return a callback that refuses a bad value as a wrong call, before any work is done."""

    def callback(value: str | None) -> str | None:
        try:
            if value is not None:
                check(value)
        except wfst.InputError as error:
            raise typer.BadParameter(str(error)) from None
        return value

    return callback


def _is_destination(path: str) -> object:
    return path == STANDARD_INPUT or format_for(path)


def _holds_a_task(path: str) -> None:
    if not path.lower().removesuffix(".gz").endswith(".wfst"):
        raise wfst.InputError(f"only a .wfst file holds this model; end {path!r} so")
    check_folder(path)


def _holds_a_picture(path: str) -> None:
    picture_format(path)
    check_folder(path)


is_picture, is_model_file = checked_by(_holds_a_picture), checked_by(_is_destination)
is_task_file = checked_by(_holds_a_task)

Models = Annotated[
    list[str], typer.Argument(metavar="MODEL...", help="Model files; several are a cascade.")
]
Text = Annotated[str | None, typer.Option("--text", help="The input, in place of a file.")]
Input = Annotated[
    str | None,
    typer.Option("--input", metavar="FILE", help="One sequence a line; by default standard input."),
]
Chars = Annotated[bool, typer.Option("--chars", help="Symbols are characters, not words.")]
Encoding = Annotated[
    str | None,
    typer.Option(callback=checked_by(check_encoding), help="For text that is not UTF-8 or UTF-16."),
]
TextOrJson = Annotated[Format, typer.Option("--format", help="json prints JSON Lines.")]
Beam = Annotated[
    float | None,
    typer.Option(min=0, metavar="B", help="Drop states that cost this much more than the best."),
]
One = Annotated[str, typer.Argument(metavar="[IN]", help="A machine; by default standard input.")]
Destination = Annotated[
    str | None,
    typer.Option(
        "-o", "--output", metavar="FILE", callback=is_model_file, help="By default standard output."
    ),
]
Output = Annotated[
    str,
    typer.Option(
        "-o",
        "--output",
        metavar="FILE",
        callback=checked_by(format_for),
        help="Its suffix names the format.",
    ),
]
TaskOutput = Annotated[
    str, typer.Option("-o", "--output", metavar="FILE", callback=is_task_file, help="A .wfst file.")
]
Workers = Annotated[int | None, typer.Option(min=1, help="Threads; by default one a core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Of a Dask scheduler, to do the work.")
]
To = Annotated[
    FileFormat | None,
    typer.Option("--to", help="For standard output; by default att on a terminal, else wfst."),
]
Weights = Annotated[
    WeightKind | None, typer.Option(help="In pictures; by default the model's own.")
]
Semiring = Annotated[Optimizing | None, typer.Option(help="By default the machine's own.")]


def complain(problem: object, kind: str = "error") -> None:
    """Print a message to standard error, with the library's options spelled as flags."""

    def flag(found: re.Match[str]) -> str:
        return f"--{found[1].replace('_', '-')} {found[2] or ''}".rstrip()

    message = _OPTION.sub(flag, str(problem))
    message = message.replace("acceptor=False", "--transducer").replace("bio=False", "--no-bio")
    print(f"wfst: {kind}: {message}", file=sys.stderr)


@contextmanager
def executor_at(address: str | None) -> Iterator[Any]:
    """Yield the client for `--scheduler`, or None."""
    if address is None:
        yield None
        return
    try:
        from wfst.core.parallel import dask_backend
    except ImportError:
        raise wfst.WfstError("--scheduler needs Dask; install wfstkit[dask]") from None
    with dask_backend.connect_client(address) as client:
        yield client


def is_stored(text: str | None, path: str | None) -> bool:
    """Say whether the input is all there already, so that to wait for a batch delays no answer."""
    if text is not None or path not in (None, STANDARD_INPUT):
        return text is not None or os.path.isfile(str(path))
    try:
        return stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode)
    except (OSError, ValueError):
        return False


def load(paths: list[str], encoding: str | None) -> wfst.Model:
    """Return the model in one file, or the cascade of those in several."""
    models: list[wfst.Model] = []
    for path in paths:
        try:
            models.append(stored(path, wfst.Model, encoding))  # type: ignore[type-abstract]
        except wfst.FormatError as error:
            if not models or error.line is None or error.line > 3:
                raise
            hint = "\nEvery argument is a model; give a file of sequences with --input."
            raise wfst.FormatError(error.problem + hint, error.file, error.line) from None
    return wfst.Cascade(*models) if len(models) > 1 else models[0]


def stored(path: str, kind: type[T], encoding: str | None = None) -> T:
    """Return what is in a file, which must be of this `kind`."""
    found = wfst.read(path, encoding=encoding)
    if not isinstance(found, kind):
        name = "Tagger" if isinstance(found, wfst.Tagger) else type(found).__name__
        cure = _COMMANDS.get(name, "decode or score")
        problem = f"its model is of type {name}, not {kind.__name__}; use it with wfst {cure}"
        raise wfst.FormatError(problem, path)
    return found


def machine(path: str, encoding: str | None) -> wfst.Fst:
    """Return the machine in a file, or on standard input."""
    if path == STANDARD_INPUT and sys.stdin.isatty():
        raise typer.BadParameter("name a machine's file, or pipe one in")
    return load([path], encoding).compile()


def emit(model: wfst.Model, path: str | None, to: FileFormat | None, **options: Any) -> None:
    """Write `model` to a file, or to standard output."""
    if path not in (None, STANDARD_INPUT):
        if to is not None and to != format_for(path):
            raise typer.BadParameter(
                "--to is for standard output; a file's suffix names its format"
            )
        wfst.write(model, path, **options)
        return
    kind = to or (
        "att"
        if sys.stdout.isatty() or options.get("dialect")
        else "fst"
        if options.get("arc_type")
        else "wfst"
    )
    # A blank line is the machine with no states. No bytes at all means that a command failed.
    sys.stdout.buffer.writelines(list(as_bytes(model, kind, **options)) or [b"\n"])


def ring(name: str | None) -> Any:
    """Return the semiring that an option names."""
    return None if name is None else getattr(wfst.semirings, name.upper())


def input_lines(text: str | None, path: str | None, encoding: str | None) -> Iterator[Line]:
    """Yield the lines of `--text`, of `--input` or of standard input, not yet checked."""
    if text is None:
        with open_text(STANDARD_INPUT if path is None else path, encoding) as source:
            yield from source.unchecked_lines()
    elif path is None:
        if sys.getfilesystemencoding() == "ascii":  # As in a C locale, which names no encoding.
            text = os.fsencode(text).decode("utf-8", "surrogateescape")
        texts = re.split("\r\n|\r|\n", text.removesuffix("\n").removesuffix("\r"))
        yield from (Line("--text", number, line) for number, line in enumerate(texts, 1))
    else:
        raise typer.BadParameter("give --text or --input, not both")


def answer_lines(
    text: str | None,
    path: str | None,
    encoding: str | None,
    answers: Callable[[list[str]], list[str]],
    style: Format,
) -> None:
    """Print an answer to each input line, found in batches. After a bad line the rest go on."""
    is_typed = text is None and path in (None, STANDARD_INPUT) and sys.stdin.isatty()
    answer_each(input_lines(text, path, encoding), answers, style, is_typed)


def answer_each(
    lines: Iterator[Line], answers: Callable[[list[str]], list[str]], style: Format, is_typed: bool
) -> None:
    """The same for any `lines`. One that is typed is answered at once."""

    def attempt(lines: list[Line]) -> bool:
        try:
            printed = answers([line.checked().text for line in lines])
        except LINE_ERRORS as error:
            if len(lines) > 1:
                half = len(lines) // 2
                return attempt(lines[:half]) & attempt(lines[half:])
            problem = str(error).removeprefix("sequences[0]: ")
            is_placed = isinstance(error, wfst.FormatError)
            complain(
                problem if is_placed else f"{lines[0].file}, line {lines[0].number}: {problem}"
            )
            print(as_json(output=None, error=problem) if style == Format.JSON else "", flush=True)
            return False
        print("\n".join(printed), flush=True)
        return True

    is_fine = True
    while some := list(islice(lines, 1 if is_typed else 2000)):
        is_fine &= attempt(some)
    if not is_fine:
        raise typer.Exit(1)


def spells(model: wfst.Model) -> bool:
    """Say whether `model` is over characters, one of which is a space."""
    if isinstance(model, wfst.NGram):
        return is_over_spaced_characters(model)
    is_class_model = isinstance(model, wfst.Cascade) and isinstance(model.stages[-1], wfst.NGram)
    names = (
        set(map(str, encoder_of(model).alphabet.symbols)) - {"<unk>"} if is_class_model else set()
    )
    return " " in names and set(map(len, names)) == {1}


def print_facts(facts: Mapping[str, object], style: Format) -> None:
    """Print a line for each fact, or one line of JSON."""
    if style == Format.JSON:
        print(as_json(**facts))
        return
    for name, value in facts.items():
        if name == "stages" and isinstance(value, list):
            for i, stage in enumerate(value):
                print(f"\nstage {i}")
                print_facts(stage, style)
            continue
        shown = (
            "none" if value is None else ("no", "yes")[value] if isinstance(value, bool) else value
        )
        print(
            f"{name.replace('_', ' '):<20}{f'{shown:.8g}' if isinstance(shown, float) else shown}"
        )


def tokens_of(line: Line, chars: bool, symbols: Container[object] = ()) -> list[str]:
    """Return the symbols of a line. Raises `FormatError` if it is not text."""
    if not chars:
        return split_words(line.checked().text)
    is_option = line.file.startswith("--")  # Its trailing spaces were typed on purpose.
    text = line.text if is_option else line.text.rstrip(" \t")
    return characters_in(line._replace(text=text), symbols)


def observed_in(line: Line, model: wfst.Model | None, chars: bool) -> list[Any]:
    """Return a line's symbols; or for a model of vectors, its frames: `0.5,2 1.5,_ _`."""
    if model is None:
        return tokens_of(line, chars)
    if not isinstance(encoder_of(model), VectorEncoder):
        return tokens_of(line, chars, encoder_of(model).alphabet.symbols)
    tokens = tokens_of(line, chars)
    frames = [
        [math.nan if field == "_" else line.float(field, "a number") for field in token.split(",")]
        for token in tokens
    ]
    width = max(map(len, frames), default=1)
    return [
        frame * width if token == "_" else frame
        for token, frame in zip(tokens, frames, strict=True)
    ]


def joint(symbols: wfst.Symbols | None, chars: bool) -> str:
    """Characters are printed side by side, if all the symbols are characters."""
    return (
        ""
        if chars
        and symbols
        and all(len(str(name)) == 1 or name in (wfst.OTHER, wfst.FAILURE) for name in symbols)
        else " "
    )


def record(path: wfst.Path) -> str:
    """Return a path as a line of JSON."""
    return as_json(input=path.input, output=path.output, log_probability=path.log_probability)


def as_json(**fields: object) -> str:
    """Return the fields as a line of JSON."""
    try:
        return json.dumps(fields, ensure_ascii=False, allow_nan=False)
    except ValueError:  # JSON has only null for what is not finite.
        return as_json(**json.loads(json.dumps(fields), parse_constant=lambda _: None))
