"""`wfst speech align`."""

import errno
import os
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import typer

import wfst
from wfst import speech
from wfst.cli.options import Encoding
from wfst.cli.output import as_json
from wfst.cli.speech import flags
from wfst.cli.speech.flags import TranscriptFormat
from wfst.cli.speech.models import load_model
from wfst.cli.speech.utterances import Answer, Printing, UtteranceLoop, as_dicts, words_by_name
from wfst.core.errors import warn
from wfst.core.messages import listing
from wfst.core.text.normal_form import nfc
from wfst.core.text.split import split_words
from wfst.formats.manifest import UtteranceNames, locate_file, manifest_lines
from wfst.formats.text import STANDARD_INPUT, open_text
from wfst.tasks.speech.printed import is_punctuation

_NOTABLE_GAP = 1.0  # Seconds. Less is a slip of the reader or of the model.
_QUOTED = 40  # Characters.


def align(
    context: typer.Context,
    model: flags.Model,
    manifest: Annotated[
        str,
        typer.Argument(
            metavar="MANIFEST", help="Lines of path<TAB>words. With --text, the recording itself."
        ),
    ],
    text: Annotated[
        str | None, typer.Option(metavar="FILE", help="The transcript of one recording.")
    ] = None,
    scores: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="An .ark, .scp or .npz, whose keys the MANIFEST names."),
    ] = None,
    phones: Annotated[bool, typer.Option("--phones", help="Print phones, not words.")] = False,
    blank: flags.Blank = None,
    lexicon: flags.CtcLexicon = None,
    language: flags.Language = None,
    device: flags.Device = None,
    window: flags.Window = None,
    frame_rate: flags.FrameRate = None,
    style: flags.Format = TranscriptFormat.TEXT,
    output_folder: flags.OutputFolder = None,
    bare_names: flags.BareNames = False,
    encoding: Encoding = None,
) -> None:
    """Print where each word lies: the path, then for each word a tab and 'word begin end'."""
    if text is None and manifest.lower().endswith(flags.RECORDING_SUFFIXES):
        raise typer.BadParameter(f"give the transcript of {manifest} with --text FILE")
    if text is not None and scores is not None:
        raise typer.BadParameter("give --text or --scores, not both")
    transcript = None if text is None else _read_transcript(text, manifest, encoding)
    printing = Printing(style, output_folder, bare_names)
    loop = UtteranceLoop(load_model(context.params), printing, encoding)
    answer = partial(_answer, loop, phones)
    if transcript is not None:
        loop.run_each(manifest, manifest, _only_once(partial(answer, transcript)))
    elif scores is not None:
        _align_archive(loop, scores, manifest, answer)
    else:
        entries = list(manifest_lines(manifest, encoding))
        printing.check_room_for(len(entries))
        for _, name, words in entries:
            loop.run(name, locate_file(name, manifest), partial(answer, words))
    loop.finish()


def _read_transcript(path: str, recording: str, encoding: str | None) -> str:
    if not path:
        raise typer.BadParameter("--text is empty; is a shell variable unset?")
    if path == recording == STANDARD_INPUT:
        raise typer.BadParameter("standard input holds the recording; name a file with --text")
    if path != STANDARD_INPUT and not os.path.exists(path):
        problem = f"{os.strerror(errno.ENOENT)}; --text takes a file, or - for standard input"
        raise FileNotFoundError(errno.ENOENT, problem, path)
    with open_text(path, encoding) as source:
        source.is_quoted = False  # Quotation marks belong to the text.
        text = "\n".join(line.text for line in source.lines())
    if not split_words(text):
        raise wfst.FormatError("the transcript has no words", source.name)
    return text


def _only_once(answer: Answer) -> Callable[[str], Answer]:
    """Return `answer` for a file's first utterance, and refuse a second."""
    unused = [answer]

    def answer_for(_: str) -> Answer:
        if not unused:
            raise typer.BadParameter(
                "--text is for one recording, and the file has several; give it as --scores, "
                "with a MANIFEST of name<TAB>words lines"
            )
        return unused.pop()

    return answer_for


def _align_archive(
    loop: UtteranceLoop, scores: str, manifest: str, answer: Callable[..., str]
) -> None:
    transcripts = words_by_name(manifest_lines(manifest, loop.encoding, has_ids=True))
    names, unseen = UtteranceNames(transcripts), dict.fromkeys(transcripts)

    def answer_for(key: str) -> Answer | None:
        if (name := names.find(key)) is None:
            return None
        unseen.pop(name, None)
        return partial(answer, transcripts[name])

    loop.run_each(scores, scores, answer_for)
    if unseen and not loop.failed:
        problem = f"{scores} has no scores for these lines of {manifest}: {listing(list(unseen))}"
        if len(unseen) == len(transcripts):
            raise wfst.InputError(problem)
        warn(problem)


def _answer(
    loop: UtteranceLoop, shows_phones: bool, transcript: str | list[str], name: str, scores: Any
) -> str:
    model, style = loop.model, loop.printing.style
    text = transcript if isinstance(transcript, str) else " ".join(transcript)
    if model.is_ctc:
        found = model.decoder.align(scores, text)
    else:
        found = model.decoder.align(scores, split_words(nfc(text)), lexicon=model.lexicon)
        found = found._replace(words=loop.timed(found.words), phones=loop.timed(found.phones))
    if style == TranscriptFormat.JSON and not model.is_ctc:
        words, phones = as_dicts(found.words), as_dicts(found.phones)
        return as_json(input=name, cost=found.cost, words=words, phones=phones) + "\n"
    if style in (TranscriptFormat.JSON, TranscriptFormat.TEXTGRID):
        return loop.timed_text(found, name, scores)
    segments = found.phones if shows_phones else found.words
    if model.is_ctc:
        _warn_of_gaps(found.untranscribed)
    if style == TranscriptFormat.TEXT:
        return "\t".join([name, *map(_text_field, segments)]) + "\n"
    if unspoken := [w.name for w in found.words if not (w.spoken or is_punctuation(w.name))]:
        warn(f"these words are not heard, and are left out: {listing(unspoken, joint=' ')}")
    return loop.timed_text(segments, name, scores)


def _warn_of_gaps(untranscribed: list[speech.TimedSegment]) -> None:
    lengths = [gap.end_seconds - gap.begin_seconds for gap in untranscribed]
    if max(lengths, default=0.0) < _NOTABLE_GAP:
        return
    gap = untranscribed[lengths.index(max(lengths))]
    heard = str(gap.name)[:_QUOTED]
    warn(
        f"{sum(lengths):,.1f} s of speech are not in the text; the longest stretch is from "
        f"{gap.begin_seconds:.1f} to {gap.end_seconds:.1f} s, and begins {heard!r}. "
        "--format json lists them all"
    )


def _text_field(segment: speech.TimedSegment) -> str:
    field = f"{segment.name} {segment.begin_seconds:.2f} {segment.end_seconds:.2f}"
    return field if segment.spoken or is_punctuation(str(segment.name)) else f"{field} unspoken"
