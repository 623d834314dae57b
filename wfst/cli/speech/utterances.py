"""The loop over recordings: read each one's scores, answer, and print or save the answer."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
import typer

import wfst
from wfst import speech
from wfst.cli.errors import report, word_message
from wfst.cli.output import as_json
from wfst.cli.speech.flags import TranscriptFormat
from wfst.cli.speech.models import SpeechModel
from wfst.core.atomic_write import write_atomically
from wfst.core.errors import warn
from wfst.formats.scores import SCORE_SUFFIXES, score_entries
from wfst.formats.text import Line
from wfst.formats.timed_words import timed_text

Answer: TypeAlias = Callable[[str, Any], str]  # From an utterance's name and scores to its text.


class _ArchiveKey(str):
    """The name of an utterance in an archive, as opposed to the name of a file."""


class ResultFolder:
    """A folder with a file for each utterance. It is made when it is first needed."""

    def __init__(self, folder: str, suffix: str, what: str) -> None:
        self._folder, self._suffix, self._what = Path(folder), suffix, what
        self._taken: set[Path] = set()

    def path_for(self, name: str) -> Path:
        """Name a new file after a recording's stem, or after the whole key of an utterance."""
        is_key = isinstance(name, _ArchiveKey)
        stem = name.replace("/", "_").replace("\\", "_") if is_key else Path(name).stem
        if (path := self._folder / (stem + self._suffix)) in self._taken:
            raise wfst.InputError(f"an earlier input has the {self._what} {path}; rename this one")
        self._folder.mkdir(parents=True, exist_ok=True)
        self._taken.add(path)
        return path


class Printing(NamedTuple):
    """What the flags say about the output."""

    style: TranscriptFormat
    folder: str | None
    bare_names: bool

    @property
    def takes_only_one(self) -> bool:
        """Whether the output has no room for a second recording."""
        return self.style.is_document and self.folder is None

    def check_room_for(self, num_recordings: int) -> None:
        """Raise a usage error if so many recordings cannot be printed."""
        if self.takes_only_one and num_recordings > 1:
            raise typer.BadParameter(
                f"--format {self.style} holds one recording, and there are several; "
                "give --output-folder, which gets a file for each"
            )


class UtteranceLoop:
    """Prints or saves an answer for each utterance of each file.

    An utterance that fails is reported by name and gets a line without words; the rest go on.
    """

    def __init__(self, model: SpeechModel, printing: Printing, encoding: str | None) -> None:
        self.model, self.printing, self.encoding, self.failed = model, printing, encoding, False
        self._paths_by_stem: dict[str, str] = {}
        self._count, self._document = 0, ""
        self._folder = None
        if printing.folder is not None:
            Path(printing.folder).mkdir(parents=True, exist_ok=True)
            self._folder = ResultFolder(printing.folder, printing.style.suffix, "result")

    def run(self, name: str, path: str, answer: Answer) -> None:
        """Print `answer(utterance's name, scores)` for each utterance in the file at `path`."""
        self.run_each(name, path, lambda _: answer)

    def run_each(self, name: str, path: str, answer_for: Callable[[str], Answer | None]) -> None:
        """Likewise, with an answer for each name. An utterance that has none is not loaded."""
        with self._reporting(name):
            for utterance, load in self._utterances(name, path):
                if (answer := answer_for(utterance)) is not None:
                    self._count += 1
                    self.printing.check_room_for(self._count)
                    with self._reporting(utterance):
                        self._check_name(utterance)
                        self._answer(self._printed_name(utterance), load, answer)

    def finish(self) -> NoReturn:
        """Print a document, which is now known to be the only one, and exit."""
        print(self._document, end="")
        raise typer.Exit(self.failed)

    def timed(self, segments: list[speech.Segment]) -> list[speech.TimedSegment]:
        """Return `segments` with their times in seconds."""
        frame_rate = self.model.frame_rate
        return [
            each
            if isinstance(each, speech.TimedSegment)
            else speech.TimedSegment(*each, frame_rate=frame_rate)
            for each in segments
        ]

    def timed_text(self, result: Any, name: str, scores: Any) -> str:
        """Return timed segments, or an alignment of them, in the chosen format."""
        num_frames = np.shape(scores)[-2] if np.ndim(scores) > 1 else 0
        return timed_text(result, self.printing.style, name, num_frames / self.model.frame_rate)

    def _answer(self, name: str, load: Callable[[], Any], answer: Answer) -> None:
        if self._folder is not None:
            path = self._folder.path_for(name)
            write_atomically(path, [answer(name, load()).encode("utf-8", "backslashreplace")])
        elif self.printing.takes_only_one:
            self._document = answer(name, load())
        else:
            print(answer(name, load()), end="", flush=True)

    def _utterances(self, name: str, path: str) -> Iterator[tuple[str, Callable[[], Any]]]:
        suffixes = ", ".join(SCORE_SUFFIXES)
        if path.lower().endswith(SCORE_SUFFIXES):
            for key, load in score_entries(path, self.encoding):
                yield name if key == path else _ArchiveKey(key), load
        elif self.model.score_audio is not None:
            yield name, partial(self.model.score_audio, path)
        elif self.model.is_ctc:
            raise wfst.InputError(
                f"a vocabulary or a saved decoder reads {suffixes}; for audio, give the Hugging "
                "Face model as MODEL, and a saved decoder as --decoder"
            )
        else:
            raise wfst.InputError(f"a graph reads {suffixes}; audio needs speech train's model")

    def _printed_name(self, name: str) -> str:
        if self.printing.bare_names and not isinstance(name, _ArchiveKey):
            return _ArchiveKey(Path(name).stem)
        return name

    def _check_name(self, name: str) -> None:
        if (earlier := self._paths_by_stem.setdefault(self._printed_name(name), name)) != name:
            raise wfst.InputError(f"{earlier} has the same bare name; rename one of them")

    @contextmanager
    def _reporting(self, name: str) -> Iterator[None]:
        """Report the errors and warnings raised inside under `name`, and go on."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", wfst.WfstWarning)
            try:
                yield
            except BrokenPipeError:
                raise
            except (wfst.WfstError, OSError) as error:
                self._fail(name, error)
        for warning in caught:
            report(f"{name}: {word_message(warning.message)}", "warning")

    def _fail(self, name: str, error: wfst.WfstError | OSError) -> None:
        self.failed = True
        problem = (
            str(error.strerror or error) if isinstance(error, OSError) else word_message(error)
        )
        has_file = isinstance(error, wfst.FormatError) and error.file
        report(problem if has_file else f"{name}: {problem}")
        name = self._printed_name(name)
        if self._folder is None and self.printing.style == TranscriptFormat.JSON:
            print(as_json(input=name, output=None, error=problem), flush=True)
        elif self._folder is None and self.printing.style == TranscriptFormat.TEXT:
            print(f"{name}\t", flush=True)


def as_dicts(segments: list[speech.TimedSegment]) -> list[dict[str, Any]]:
    """Return each segment as a dict for JSON, with its times in seconds."""
    return [
        {"name": each.name, "begin": each.begin_seconds, "end": each.end_seconds}
        | ({} if each.confidence is None else {"confidence": each.confidence})
        for each in segments
    ]


def words_by_name(entries: Iterator[tuple[Line, str, list[str]]]) -> dict[str, list[str]]:
    """Return the words of each entry of a manifest. The last line for a name counts."""
    words_of: dict[str, list[str]] = {}
    for line, name, words in entries:
        if words_of.get(name, words) != words:
            warn(line.error("this replaces an earlier line with the same name; keep one"))
        words_of[name] = words
    return words_of
