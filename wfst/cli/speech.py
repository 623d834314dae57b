"""The commands of `wfst speech`."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import wfst
from wfst import speech
from wfst.cli import common
from wfst.cli.common import Encoding, Format, TextOrJson, Workers
from wfst.core.text.split import split_words
from wfst.formats.corpora import lists
from wfst.formats.dispatch import format_for
from wfst.formats.speech import (
    SCORE_SUFFIXES,
    locate_file,
    manifest_lines,
    read_tokens,
    score_entries,
)
from wfst.formats.unicode_nfc import nfc
from wfst.tasks.speech.audio import FRAMES_A_SECOND
from wfst.tasks.speech.decoder import decoding_graph_of


class Style(StrEnum):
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
Styles = Annotated[Style, typer.Option("--format", help="json and ctm have times.")]
Rate = Annotated[float, typer.Option(min=0.001, help="Frames of scores in a second.")]


def train(
    manifest: Manifest,
    lexicon: Dictionary,
    output: common.TaskOutput,
    states: Annotated[int, typer.Option(min=1, help="For each phone.")] = 3,
    mixtures: Annotated[int, typer.Option(min=1, help="The most Gaussians in a state.")] = 16,
    iterations: Annotated[int, typer.Option(min=1, help="For each size of the mixtures.")] = 4,
    rate: Annotated[int | None, typer.Option(min=2000, help="Resample to this many Hz.")] = None,
    stress: Stress = False,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Train phone models on recordings and their words."""
    recognizer = speech.Recognizer.train(
        speech.read_manifest(manifest, encoding=encoding),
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
    output: common.Output,
    phones: Annotated[str, typer.Option(metavar="FILE", help="In the order of their columns.")],
    lm: Lm = None,
    words: WordList = None,
    blank: Annotated[
        int | None, typer.Option(min=0, metavar="COLUMN", help="Use CTC, with this blank.")
    ] = None,
    states: Annotated[int, typer.Option(min=1, help="Columns for each phone, without CTC.")] = 3,
    silence: Annotated[str | None, typer.Option(help="A phone that may part words.")] = None,
    stress: Stress = False,
    encoding: Encoding = None,
) -> None:
    """Build a decoding graph for scores of your own."""
    names, grammar = read_tokens(phones, encoding), _grammar(lm, words, encoding)
    topology = (
        speech.hmm_topology([n for n in names if n != "<eps>"], states=states)
        if blank is None
        else speech.ctc_topology(names, blank=blank)
    )
    has_digits = any(name[-1:].isdigit() for name in names)
    known = speech.read_lexicon(lexicon, stress=stress or has_digits, encoding=encoding)
    built = speech.DecodingGraph(
        topology, known, known.words if grammar is None else grammar, silence=silence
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
    beam: common.Beam = None,
    max_active: Annotated[int | None, typer.Option(min=1, help="States after a frame.")] = None,
    acoustic_scale: Annotated[float | None, typer.Option(min=0, help="Of the scores.")] = None,
    word_penalty: Annotated[float | None, typer.Option(help="A cost for each word.")] = None,
    lattice_beam: Annotated[float | None, typer.Option(min=0, help="By default 8.")] = None,
    nbest: Annotated[int | None, typer.Option(min=1, metavar="N", help="With their costs.")] = None,
    rescore: Annotated[
        str | None, typer.Option(metavar="FILE", help="A larger language model, for the lattice.")
    ] = None,
    lattices: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="Write each lattice there, as NAME.slf.")
    ] = None,
    frame_rate: Rate = FRAMES_A_SECOND,
    style: Styles = Style.TEXT,
    encoding: Encoding = None,
) -> None:
    """Print each recording's name, a tab and its words. MODEL may also be any machine."""
    if not files and manifest is None:
        raise typer.BadParameter("give files to transcribe, or --manifest")
    if style == Style.CTM and (rescore or nbest):
        raise typer.BadParameter("--rescore and --nbest give no times; use --format text or json")
    options = {"beam": beam, "max_active": max_active, "acoustic_scale": acoustic_scale}
    options |= {"word_penalty": word_penalty, "lattice_beam": lattice_beam}
    batch = _Batch(model, _grammar(lm, words, encoding), options, style, encoding)
    larger = None if rescore is None else common.load([rescore], encoding)
    if larger is not None and decoding_graph_of(batch.decoder) is None:
        raise typer.BadParameter("--rescore needs a MODEL from speech train or speech graph")
    written: set[Path] = set()

    def answer(name: str, scores: Any) -> str:
        found = batch.decoder.decode(scores)
        if lattices is not None:
            path = Path(lattices, _lattice_name(name))
            if path in written:
                raise wfst.InputError(f"an earlier input has the lattice {path}; rename this one")
            path.parent.mkdir(parents=True, exist_ok=True)
            written.add(path)
            speech.write_slf(found.lattice(), path, frame_rate=frame_rate)
        ranked = (
            found.nbest(nbest or 1, rescore=larger)
            if nbest or larger
            else [(found.words, found.cost)]
        )
        if style == Style.CTM:
            return _ctm(name, found.segments, frame_rate)
        if style == Style.TEXT:
            return "\t".join(
                [name, *(" ".join(map(str, w)) + f"\t{c:.4f}" * bool(nbest) for w, c in ranked)]
            )
        more: dict[str, Any] = (
            {"words": _timed(found.segments, frame_rate)} if ranked[0][0] == found.words else {}
        )
        more |= {"nbest": [{"output": w, "cost": c} for w, c in ranked]} if nbest else {}
        return common.as_json(
            input=name, output=ranked[0][0], cost=ranked[0][1], complete=found.complete, **more
        )

    for path in files or ():
        batch.run(path, path, answer)
    for _, name, _ in () if manifest is None else list(manifest_lines(manifest, encoding)):
        batch.run(name, locate_file(name, str(manifest)), answer)
    raise typer.Exit(batch.failed)


def align(
    model: Model,
    manifest: Manifest,
    scores: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="An .ark, .scp or .npz, whose keys the MANIFEST names."),
    ] = None,
    phones: Annotated[bool, typer.Option("--phones", help="Print phones, not words.")] = False,
    frame_rate: Rate = FRAMES_A_SECOND,
    style: Styles = Style.TEXT,
    encoding: Encoding = None,
) -> None:
    """Print where each word lies: the path, then for each word a tab and 'word begin end'."""
    batch = _Batch(model, None, {}, style, encoding)
    lexicon = None if batch.recognizer is None else batch.recognizer.lexicon

    def answer(words: list[str], name: str, scores: Any) -> str:
        found = batch.decoder.align(scores, words, lexicon=lexicon)
        if style == Style.JSON:
            parts = {
                "words": _timed(found.words, frame_rate),
                "phones": _timed(found.phones, frame_rate),
            }
            return common.as_json(input=name, cost=found.cost, **parts)
        segments = found.phones if phones else found.words
        each = ("{name} {begin:.2f} {end:.2f}".format(**s) for s in _timed(segments, frame_rate))
        return _ctm(name, segments, frame_rate) if style == Style.CTM else "\t".join([name, *each])

    said = [(name, words) for _, name, words in manifest_lines(manifest, encoding)]
    by_key = {nfc(name): words for name, words in said}

    def answer_by_key(key: str, own: Any) -> str:
        if nfc(key) not in by_key:
            raise wfst.InputError(f"{manifest} has no line for it")
        return answer(by_key[nfc(key)], key, own)

    if scores is not None:
        batch.run(scores, scores, answer_by_key)
    for name, words in said if scores is None else ():
        batch.run(name, locate_file(name, manifest), partial(answer, words))
    raise typer.Exit(batch.failed)


def wer(
    truth: Manifest,
    guesses: Annotated[
        str, typer.Argument(metavar="[GUESSES]", help="What transcribe printed.")
    ] = "-",
    style: TextOrJson = Format.TEXT,
    encoding: Encoding = None,
) -> None:
    """Print the word error rate. Lines are paired by their names."""
    true = [(nfc(name), words) for _, name, words in manifest_lines(truth, encoding)]
    found = {  # After the first words, --nbest prints costs and more words.
        nfc(name): words[: len(split_words("".join(line.text.split("\t")[1:2])))]
        for line, name, words in manifest_lines(guesses, encoding)
    }
    keys = {name: name if name in found else nfc(locate_file(name, truth)) for name, _ in true}
    for name in (name for name, key in keys.items() if key not in found):
        raise wfst.InputError(
            f"{guesses} has no line for {name}; use transcribe --manifest {truth}"
        )
    paired = [found[keys[name]] for name, _ in true]
    common.print_facts(
        speech.word_error_rate([words for _, words in true], paired)._asdict(), style
    )


class _Key(str):
    """The name of an utterance in an archive."""


class _Batch:
    """Answers input after input. One that fails is reported, and gets a line without words."""

    def __init__(
        self, path: str, grammar: Any, options: dict[str, Any], style: Style, encoding: str | None
    ) -> None:
        model = wfst.read(path, encoding=encoding)
        given = {k: v for k, v in options.items() if v is not None}
        self.recognizer = model if isinstance(model, speech.Recognizer) else None
        if self.recognizer is None and grammar is not None:
            raise typer.BadParameter(
                "a graph has its grammar; give --lm or --words to speech graph"
            )
        self.decoder = (
            self.recognizer.decoder(grammar, **given)
            if self.recognizer
            else speech.Decoder(model, **given)
        )
        self.style, self.encoding, self.failed = style, encoding, False

    def run(self, name: str, path: str, answer: Callable[[str, Any], str]) -> None:
        with self._reported(name):
            if path.lower().endswith(SCORE_SUFFIXES):
                for key, load in score_entries(path, self.encoding):
                    with self._reported(own := name if key == path else _Key(key)):
                        self._print(answer(own, load()))
            elif self.recognizer is None:
                raise wfst.InputError(
                    f"a graph reads {', '.join(SCORE_SUFFIXES)}; audio needs speech train's model"
                )
            else:
                self._print(answer(name, self.recognizer.scores(path)))

    @staticmethod
    def _print(text: str) -> None:
        print(text, end="\n" * bool(text), flush=True)

    @contextmanager
    def _reported(self, name: str) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", wfst.WfstWarning)
            try:
                yield
            except BrokenPipeError:
                raise
            except (wfst.WfstError, OSError) as error:
                problem = str(error.strerror or error if isinstance(error, OSError) else error)
                is_placed = isinstance(error, wfst.FormatError) and error.file
                common.complain(problem if is_placed else f"{name}: {problem}")
                record = common.as_json(input=name, output=None, error=problem)
                self._print(
                    {Style.TEXT: f"{name}\t", Style.JSON: record, Style.CTM: ""}[self.style]
                )
                self.failed = True
        for warning in caught:
            common.complain(f"{name}: {warning.message}", "warning")


def _grammar(lm: str | None, words: str | None, encoding: str | None) -> Any:
    if lm is not None and words is not None:
        raise typer.BadParameter("give --lm or --words, not both")
    if words is not None:
        return list(lists.read_counts(words, encoding))
    return None if lm is None else common.load([lm], encoding)


def _lattice_name(name: str) -> str:
    """A file's name loses its folder and suffix; an utterance's key stays whole."""
    return (
        name.replace("/", "_").replace("\\", "_") if isinstance(name, _Key) else Path(name).stem
    ) + ".slf"


def _timed(segments: list[speech.Segment], rate: float) -> list[dict[str, Any]]:
    return [
        {"name": name, "begin": begin / rate, "end": end / rate}
        | ({} if p is None else {"confidence": p})
        for name, begin, end, p in segments
    ]


def _ctm(name: str, segments: list[speech.Segment], rate: float) -> str:
    return "\n".join(
        f"{'_'.join(name.split())} 1 {begin / rate:.2f} {(end - begin) / rate:.2f} {word}"
        + ("" if p is None else f" {p:.3f}")
        for word, begin, end, p in segments
    )


COMMANDS = {"train": train, "transcribe": transcribe, "align": align, "graph": graph, "wer": wer}
