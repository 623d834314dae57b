"""The commands of `wfst speech`."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeAlias

import typer

import wfst
from wfst import speech
from wfst.cli.errors import blame_lines, one_item_per_line, report, word_message
from wfst.cli.io import read_model
from wfst.cli.options import (
    Beam,
    Encoding,
    PrintFormat,
    RequiredOutput,
    TaskOutput,
    TextOrJson,
    Workers,
)
from wfst.cli.output import as_json, print_facts
from wfst.core.errors import locate, warn
from wfst.core.messages import listing
from wfst.core.text.normal_form import nfc
from wfst.core.text.split import split_words
from wfst.formats.corpora import lists
from wfst.formats.dispatch import format_for
from wfst.formats.lexicon import has_stress, read_tokens
from wfst.formats.manifest import UtteranceNames, locate_file, manifest_lines
from wfst.formats.scores import SCORE_SUFFIXES, score_entries
from wfst.formats.text import Line
from wfst.tasks.speech.arguments import check_finite
from wfst.tasks.speech.audio import FRAMES_PER_SECOND
from wfst.tasks.speech.columns import BLANK_NAMES
from wfst.tasks.speech.decoder import decoding_graph_of


class TranscriptFormat(StrEnum):
    """How words are printed."""

    TEXT = "text"
    JSON = "json"
    CTM = "ctm"


Model = Annotated[str, typer.Argument(metavar="MODEL", help="From speech train or speech graph.")]
Manifest = Annotated[str, typer.Argument(metavar="MANIFEST", help="Lines of path<TAB>words.")]
Dictionary = Annotated[str, typer.Option(metavar="DICT", help="In CMUdict's or Kaldi's format.")]
Stress = Annotated[bool, typer.Option("--stress", help="Keep the digits on CMUdict's vowels.")]
Lm = Annotated[str | None, typer.Option(metavar="FILE", help="An n-gram model, or any acceptor.")]
WordList = Annotated[str | None, typer.Option(metavar="FILE", help="Words to loop over.")]
TextJsonOrCtm = Annotated[
    TranscriptFormat, typer.Option("--format", help="json and ctm have times.")
]
BareNames = Annotated[
    bool, typer.Option("--bare-names", help="Print no folder or suffix, as NIST's sclite wants.")
]
FrameRate = Annotated[float, typer.Option(min=0.001, help="Frames of scores per second.")]


def train(
    manifest: Manifest,
    lexicon: Dictionary,
    output: TaskOutput,
    states: Annotated[int, typer.Option(min=1, help="HMM states per phone.")] = 3,
    mixtures: Annotated[int, typer.Option(min=1, help="The most Gaussians in a state.")] = 16,
    iterations: Annotated[int, typer.Option(min=1, help="EM iterations per mixture size.")] = 4,
    rate: Annotated[int | None, typer.Option(min=2000, help="Resample to this many Hz.")] = None,
    stress: Stress = False,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Train phone models on recordings and their words."""
    entries = list(manifest_lines(manifest, encoding))
    with blame_lines(examples=one_item_per_line([line for line, _, _ in entries])):
        recognizer = speech.Recognizer.train(
            [(locate_file(name, manifest), words) for _, name, words in entries],
            speech.read_lexicon(lexicon, stress=stress, encoding=encoding),
            states=states,
            mixtures=mixtures,
            iterations=iterations,
            rate=rate,
            workers=workers,
        )
    wfst.write(recognizer, output)


def graph(
    lexicon: Dictionary,
    output: RequiredOutput,
    phones: Annotated[
        str, typer.Option(metavar="FILE", help="The phones of the score columns, or a vocab.json.")
    ],
    lm: Lm = None,
    words: WordList = None,
    blank: Annotated[
        int | None, typer.Option(min=0, metavar="COLUMN", help="Use CTC, with this blank.")
    ] = None,
    states: Annotated[int, typer.Option(min=1, help="Score columns per phone, without CTC.")] = 3,
    silence: Annotated[
        str | None, typer.Option(help="A phone that may come between words.")
    ] = None,
    stress: Stress = False,
    encoding: Encoding = None,
) -> None:
    """Build a decoding graph for scores of your own."""
    names, grammar = read_tokens(phones, encoding), _read_grammar(lm, words, encoding)
    if blank is None:
        topology = speech.hmm_topology([n for n in names if n != "<eps>"], states=states)
    else:
        if states not in (1, 3):
            warn("CTC has one column for each phone, so --states is not used with --blank")
        if blank == 0 and names[0] == "<eps>" and "".join(names[1:2]).lower() in BLANK_NAMES[:2]:
            del names[0]  # In a table of labels, as EESEN writes, epsilon has no column.
        topology = speech.ctc_topology(names, blank=blank)
    keep_stress = stress or any(map(has_stress, names))
    dictionary = speech.read_lexicon(lexicon, stress=keep_stress, encoding=encoding)
    with blame_lines(lexicon=lexicon, topology=phones):
        built = speech.DecodingGraph(
            topology, dictionary, dictionary.words if grammar is None else grammar, silence=silence
        )
    wfst.write(built if format_for(output) == "wfst" else built.machine, output)


def transcribe(
    model: Model,
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE...", help="Audio; or .npy, .npz, .ark, .scp."),
    ] = None,
    manifest: Annotated[
        str | None, typer.Option(metavar="FILE", help="Take the files from path<TAB>words lines.")
    ] = None,
    lm: Lm = None,
    words: WordList = None,
    beam: Beam = None,
    max_active: Annotated[
        int | None, typer.Option(min=1, help="Keep this many states after each frame.")
    ] = None,
    acoustic_scale: Annotated[
        float | None, typer.Option(min=0, help="Multiply the scores by this.")
    ] = None,
    word_penalty: Annotated[float | None, typer.Option(help="A cost for each word.")] = None,
    lattice_beam: Annotated[
        float | None, typer.Option(min=0, help="The beam of the lattice; by default 8.")
    ] = None,
    nbest: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="The N best transcripts, with their costs."),
    ] = None,
    rescore: Annotated[
        str | None, typer.Option(metavar="FILE", help="A larger language model, for the lattice.")
    ] = None,
    lattices: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="Write each lattice there, as NAME.slf.")
    ] = None,
    frame_rate: FrameRate = FRAMES_PER_SECOND,
    style: TextJsonOrCtm = TranscriptFormat.TEXT,
    bare_names: BareNames = False,
    encoding: Encoding = None,
) -> None:
    """Print each recording's name, a tab and its words. MODEL may also be any machine."""
    if not files and manifest is None:
        raise typer.BadParameter("give files to transcribe, or --manifest")
    if style == TranscriptFormat.CTM and (rescore or nbest):
        raise typer.BadParameter("--rescore and --nbest give no times; use --format text or json")
    if frame_rate != FRAMES_PER_SECOND and style == TranscriptFormat.TEXT and lattices is None:
        warn("--frame-rate is not used without --lattices or --format json or --format ctm")
        frame_rate = FRAMES_PER_SECOND
    options = {"beam": beam, "max_active": max_active, "acoustic_scale": acoustic_scale}
    options |= {"word_penalty": word_penalty, "lattice_beam": lattice_beam}
    loop = _UtteranceLoop(
        model,
        _read_grammar(lm, words, encoding),
        options,
        _Printing(style, frame_rate, bare_names),
        encoding,
    )
    rescorer = None if rescore is None else read_model([rescore], encoding)
    if rescorer is not None and decoding_graph_of(loop.decoder) is None:
        raise typer.BadParameter("--rescore needs a MODEL from speech train or speech graph")
    written: set[Path] = set()

    def answer(name: str, scores: Any) -> str:
        hypothesis = loop.decoder.decode(scores)
        if lattices is not None:
            path = Path(lattices, _lattice_name(name))
            if path in written:
                raise wfst.InputError(f"an earlier input has the lattice {path}; rename this one")
            path.parent.mkdir(parents=True, exist_ok=True)
            written.add(path)
            speech.write_slf(hypothesis.lattice(), path, frame_rate=frame_rate)
        if style == TranscriptFormat.CTM:
            return _ctm(name, hypothesis.segments, frame_rate)
        ranked = [(hypothesis.words, hypothesis.cost)]
        if nbest or rescorer:
            ranked = hypothesis.nbest(nbest or 1, rescore=rescorer)
        if style == TranscriptFormat.TEXT:
            fields = [name]
            for transcript, cost in ranked:
                fields.append(" ".join(map(str, transcript)))
                if nbest:
                    fields.append(f"{cost:.4f}")
            return "\t".join(fields)
        best, cost = ranked[0]
        more: dict[str, Any] = {}
        if best == hypothesis.words:  # Only the first pass's words have times.
            more["words"] = _with_seconds(hypothesis.segments, frame_rate)
        if nbest:
            more["nbest"] = [{"output": w, "cost": c} for w, c in ranked]
        return as_json(input=name, output=best, cost=cost, complete=hypothesis.complete, **more)

    for path in files or ():
        loop.run(path, path, answer)
    if manifest is not None:
        for _, name, _ in list(manifest_lines(manifest, encoding)):
            loop.run(name, locate_file(name, manifest), answer)
    raise typer.Exit(loop.failed)


def align(
    model: Model,
    manifest: Manifest,
    scores: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="An .ark, .scp or .npz, whose keys the MANIFEST names."),
    ] = None,
    phones: Annotated[bool, typer.Option("--phones", help="Print phones, not words.")] = False,
    frame_rate: FrameRate = FRAMES_PER_SECOND,
    style: TextJsonOrCtm = TranscriptFormat.TEXT,
    bare_names: BareNames = False,
    encoding: Encoding = None,
) -> None:
    """Print where each word lies: the path, then for each word a tab and 'word begin end'."""
    loop = _UtteranceLoop(model, None, {}, _Printing(style, frame_rate, bare_names), encoding)
    lexicon = None if loop.recognizer is None else loop.recognizer.lexicon

    def answer(words: list[str], name: str, scores: Any) -> str:
        alignment = loop.decoder.align(scores, words, lexicon=lexicon)
        if style == TranscriptFormat.JSON:
            return as_json(
                input=name,
                cost=alignment.cost,
                words=_with_seconds(alignment.words, frame_rate),
                phones=_with_seconds(alignment.phones, frame_rate),
            )
        segments = alignment.phones if phones else alignment.words
        if style == TranscriptFormat.CTM:
            return _ctm(name, segments, frame_rate)
        timed = _with_seconds(segments, frame_rate)
        return "\t".join([name, *("{name} {begin:.2f} {end:.2f}".format(**s) for s in timed)])

    if scores is None:
        for _, name, words in list(manifest_lines(manifest, encoding)):
            loop.run(name, locate_file(name, manifest), partial(answer, words))
        raise typer.Exit(loop.failed)

    transcripts = _words_by_name(manifest_lines(manifest, encoding, has_ids=True))
    names, unseen = UtteranceNames(transcripts), dict.fromkeys(transcripts)

    def answer_for(key: str) -> _Answer | None:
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
    raise typer.Exit(loop.failed)


def wer(
    truth: Manifest,
    guesses: Annotated[
        str, typer.Argument(metavar="[GUESSES]", help="What transcribe printed.")
    ] = "-",
    style: TextOrJson = PrintFormat.TEXT,
    encoding: Encoding = None,
) -> None:
    """Print the word error rate. Lines are paired by name, with or without folder and suffix."""
    references = list(manifest_lines(truth, encoding, has_ids=True))
    # Only the second column counts: --nbest prints costs and more words after it.
    guessed = _words_by_name(manifest_lines(guesses, encoding, has_ids=True, has_more_columns=True))
    names, hypotheses = UtteranceNames(guessed), []
    paired_with: dict[str, str] = {}
    source = "standard input" if guesses == "-" else guesses
    for line, name, _ in references:
        located = nfc(locate_file(name, truth))
        key = located if located in guessed and name not in guessed else names.find(name)
        if key is None or paired_with.setdefault(key, located) != located:
            problem = f"{source} has no line for {name}, or none of its own; "
            problem += f"use transcribe --manifest {truth}"
            raise locate(wfst.InputError(problem), file=line.file, line=line.number)
        hypotheses.append(guessed[key])
    if unpaired := [name for name in guessed if name not in paired_with]:
        warn(f"{truth} lacks these lines of {source}, which are not scored: {listing(unpaired)}")
    rates = speech.word_error_rate([words for _, _, words in references], hypotheses)
    print_facts(rates._asdict(), style)


def _words_by_name(entries: Iterator[tuple[Line, str, list[str]]]) -> dict[str, list[str]]:
    words_of: dict[str, list[str]] = {}
    for line, name, words in entries:
        if words_of.get(name, words) != words:
            warn(line.error("this replaces an earlier line with the same name; keep one"))
        words_of[name] = words
    return words_of


_Answer: TypeAlias = Callable[[str, Any], str]  # From an utterance's name and scores to its text.


class _Printing(NamedTuple):
    style: TranscriptFormat
    frame_rate: float
    bare_names: bool


class _ArchiveKey(str):
    """The name of an utterance in an archive, as opposed to the name of a file."""


class _UtteranceLoop:
    """Holds the decoder, and prints an answer for each utterance of each file.

    An utterance that fails is reported by name and gets a line without words; the rest go on.
    """

    def __init__(
        self,
        path: str,
        grammar: Any,
        options: dict[str, Any],
        printing: _Printing,
        encoding: str | None,
    ) -> None:
        check_finite("frame_rate", printing.frame_rate)
        model = wfst.read(path, encoding=encoding)
        given = {name: value for name, value in options.items() if value is not None}
        self.recognizer = model if isinstance(model, speech.Recognizer) else None
        if self.recognizer is not None:
            self.decoder = self.recognizer.decoder(grammar, **given)
        elif grammar is None:
            self.decoder = speech.Decoder(model, **given)
        else:
            raise typer.BadParameter(
                "a graph has its grammar built in; give --lm or --words to speech graph"
            )
        self.printing, self.encoding, self.failed = printing, encoding, False
        self._paths_by_stem: dict[str, str] = {}

    def run(self, name: str, path: str, answer: _Answer) -> None:
        """Print `answer(utterance's name, scores)` for each utterance in the file at `path`."""
        self.run_each(name, path, lambda _: answer)

    def run_each(self, name: str, path: str, answer_for: Callable[[str], _Answer | None]) -> None:
        """Likewise, with an answer for each name. An utterance that has none is not loaded."""
        with self._reporting(name):
            for utterance, load in self._utterances(name, path):
                if (answer := answer_for(utterance)) is not None:
                    with self._reporting(utterance):
                        self._check_name(utterance)
                        self._print(answer(self._printed_name(utterance), load()))

    def _utterances(self, name: str, path: str) -> Iterator[tuple[str, Callable[[], Any]]]:
        if path.lower().endswith(SCORE_SUFFIXES):
            for key, load in score_entries(path, self.encoding):
                yield name if key == path else _ArchiveKey(key), load
        elif self.recognizer is None:
            raise wfst.InputError(
                f"a graph reads {', '.join(SCORE_SUFFIXES)}; audio needs speech train's model"
            )
        else:
            if self.printing.frame_rate != FRAMES_PER_SECOND:
                warn(f"audio has {FRAMES_PER_SECOND} frames a second, so leave out --frame-rate")
            yield name, partial(self.recognizer.scores, path)

    def _printed_name(self, name: str) -> str:
        if self.printing.bare_names and not isinstance(name, _ArchiveKey):
            return _ArchiveKey(Path(name).stem)
        return name

    def _check_name(self, name: str) -> None:
        if (earlier := self._paths_by_stem.setdefault(self._printed_name(name), name)) != name:
            raise wfst.InputError(f"{earlier} has the same bare name; rename one of them")

    @staticmethod
    def _print(text: str) -> None:
        if text:
            print(text, flush=True)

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
        if self.printing.style == TranscriptFormat.JSON:
            self._print(as_json(input=name, output=None, error=problem))
        elif self.printing.style == TranscriptFormat.TEXT:
            self._print(f"{name}\t")


def _read_grammar(lm: str | None, words: str | None, encoding: str | None) -> Any:
    if lm is not None and words is not None:
        raise typer.BadParameter("give --lm or --words, not both")
    if words is not None:
        return list(lists.read_counts(words, encoding))
    return None if lm is None else read_model([lm], encoding)


def _lattice_name(name: str) -> str:
    """Name a lattice after its file's stem, or after the whole key of its utterance."""
    if isinstance(name, _ArchiveKey):
        return name.replace("/", "_").replace("\\", "_") + ".slf"
    return Path(name).stem + ".slf"


def _with_seconds(segments: list[speech.Segment], frame_rate: float) -> list[dict[str, Any]]:
    """Return each segment as a dict, with its times in seconds."""
    return [
        {"name": name, "begin": begin / frame_rate, "end": end / frame_rate}
        | ({} if confidence is None else {"confidence": confidence})
        for name, begin, end, confidence in segments
    ]


def _ctm(name: str, segments: list[speech.Segment], frame_rate: float) -> str:
    """Return lines of NIST's CTM format: recording, channel, start, duration, word, confidence."""
    recording = _one_field(name)
    return "\n".join(
        f"{recording} 1 {begin / frame_rate:.2f} {(end - begin) / frame_rate:.2f} "
        + _one_field(word)
        + ("" if confidence is None else f" {confidence:.3f}")
        for word, begin, end, confidence in segments
    )


def _one_field(text: object) -> str:
    return "_".join(split_words(str(text)))


COMMANDS = {"train": train, "transcribe": transcribe, "align": align, "graph": graph, "wer": wer}
