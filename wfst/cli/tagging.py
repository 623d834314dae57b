"""The commands of `wfst tagger`."""

import dataclasses
import sys
from collections.abc import Iterable
from enum import StrEnum
from inspect import signature
from typing import Annotated, Any

import typer

import wfst
from wfst.cli.corpora import (
    LAYOUT_SAMPLE,
    as_document,
    column_options,
    guess_layout,
    look_ahead,
    read_document,
    sound_part,
    training_columns,
)
from wfst.cli.errors import PlaceFinder, blame_lines, one_item_per_line
from wfst.cli.io import input_lines, is_input_typed, read_as, read_lines
from wfst.cli.line_loop import BATCH_SIZE, TextHandler, answer_lines
from wfst.cli.line_numbers import TokenLines
from wfst.cli.options import (
    ConlluTags,
    Encoding,
    ModelFile,
    PrintFormat,
    Scheduler,
    Text,
    TextOrJson,
    Workers,
    executor_at,
    given_parameters,
    parse_numbers,
)
from wfst.cli.output import as_json, print_facts
from wfst.core.atomic_write import check_folder
from wfst.core.errors import at_item, warn
from wfst.core.text.split import split_words
from wfst.formats.corpora import lists, tagged
from wfst.formats.corpora.tagged import ColumnOptions
from wfst.formats.text import STANDARD_INPUT
from wfst.tasks.tagging.tagger import set_corpus_columns

_MODELS: dict[str, Any] = {
    "hmm": wfst.HmmTagger,
    "perceptron": wfst.PerceptronTagger,
    "crf": wfst.CrfTagger,
}
_NUM_CONFUSIONS = 10
_COLUMN_FLAGS = {"tags", "word_column", "tag_column", "feature_columns"}


def _choice(name: str, *values: str) -> Any:
    return StrEnum(name, {value: value for value in values})


TaggerKind: Any = _choice("TaggerKind", *_MODELS)
AlgorithmChoice: Any = _choice("AlgorithmChoice", "lbfgs", "gis")
PairsChoice: Any = _choice("PairsChoice", "common", "seen", "all")
LayoutChoice: Any = _choice("LayoutChoice", "conllu", "columns", "word/tag", "text")
TagDecoderChoice: Any = _choice("TagDecoderChoice", "viterbi", "posterior", "minimum-risk")

File = Annotated[str, typer.Argument(metavar="[FILE]", help="By default standard input.")]
Layout = Annotated[LayoutChoice | None, typer.Option(help="By default guessed from the content.")]
Tags = Annotated[ConlluTags | None, typer.Option(help="The column of CoNLL-U; by default upos.")]
Column = Annotated[int | None, typer.Option(min=1, metavar="N", help="Columns count from 1.")]
FeatureColumns = Annotated[
    str | None, typer.Option(metavar="N[,N...]", help="Columns to use as features.")
]
TagDecoder = Annotated[TagDecoderChoice, typer.Option(help="minimum-risk is for BIO tags.")]
Cost = Annotated[float | None, typer.Option(min=0, help="A cost for minimum-risk; by default 1.")]


def train(
    corpora: Annotated[list[str], typer.Argument(metavar="CORPUS...")],
    output: Annotated[
        str,
        typer.Option(
            "-o", "--output", metavar="FILE", help="A .wfst file; or .hmm, for --model hmm."
        ),
    ],
    model: Annotated[TaggerKind, typer.Option(help="The kind of tagger.")] = "crf",
    layout: Layout = None,
    tags: Tags = None,
    word_column: Column = None,
    tag_column: Column = None,
    feature_columns: FeatureColumns = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="crf: _ is any tag; N|V, either.")
    ] = False,
    bio: Annotated[
        bool | None, typer.Option(help="Keep to BIO's rules; by default if the tags are BIO.")
    ] = None,
    iterations: Annotated[
        int | None, typer.Option(min=1, help="By default: crf 100, perceptron 10, --untagged 3.")
    ] = None,
    l2: Annotated[float | None, typer.Option(min=0, help="crf: the L2 penalty on weights.")] = None,
    tolerance: Annotated[
        float | None, typer.Option(min=0, help="crf: the convergence threshold.")
    ] = None,
    algorithm: Annotated[
        AlgorithmChoice | None, typer.Option(help="crf: by default lbfgs.")
    ] = None,
    pairs: Annotated[
        PairsChoice | None, typer.Option(help="crf: which (feature, tag) pairs get a weight.")
    ] = None,
    margin: Annotated[
        float | None, typer.Option(min=0, help="perceptron: the margin; 0 for none.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="perceptron: the seed for shuffling.")
    ] = None,
    ngram: Annotated[
        int | None, typer.Option(min=2, max=3, help="hmm: the order of tag n-grams; by default 3.")
    ] = None,
    interpolation: Annotated[
        str | None,
        typer.Option(metavar="L1,L2[,L3]", help="hmm: the n-grams' weights; by default estimated."),
    ] = None,
    unknown: Annotated[
        str | None, typer.Option(metavar="FILE", help="hmm: lines of 'tag P(<unk>|tag)'.")
    ] = None,
    untagged: Annotated[
        str | None, typer.Option(metavar="TEXT", help="hmm: sentences to learn from by EM.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    encoding: Encoding = None,
) -> None:
    """Train a tagger on CoNLL-U, columns or word/TAG lines. An HMM may be written as .hmm too."""
    options: dict[str, Any] = {
        "bio": bio,
        "iterations": iterations,
        "l2": l2,
        "tolerance": tolerance,
        "algorithm": algorithm,
        "pairs": pairs,
        "margin": margin,
        "seed": seed,
        "ngram": ngram,
        "interpolation": interpolation,
        "unknown": unknown,
    }
    options = {name: value for name, value in options.items() if value is not None}
    em_options = {"iterations": options.pop("iterations")} if untagged and iterations else {}
    others = {"untagged": untagged, "partial": partial, "scheduler": scheduler}
    _check_flags(model, [*options, *(name for name, value in others.items() if value)])
    suffixes = (".wfst", ".hmm") if model == "hmm" else (".wfst",)
    if not output.lower().removesuffix(".gz").endswith(suffixes) or layout == "text":
        raise typer.BadParameter("a tagger learns from a tagged corpus, and goes in a .wfst file")
    if feature_columns and model == "hmm":
        raise typer.BadParameter("--feature-columns is not for --model hmm")
    check_folder(output)
    if interpolation is not None:
        options["interpolation"] = parse_numbers("--interpolation", interpolation, float)
    if unknown is not None:
        options["unknown"] = lists.read_weights(unknown, encoding)
    columns = column_options({}, tags, word_column, tag_column, feature_columns)
    corpus: list[Any] = []
    token_lines = TokenLines()
    for path in corpora:
        document = read_document(path, layout, columns, encoding)
        corpus += document.tagged(partial=partial)
        token_lines.add(document)
        last_layout = document.layout
        del document  # Its lines and fields take far more memory than the corpus.
    if workers is not None and model != "crf" and untagged is None:
        warn(f"--workers is not used, since --model {model} trains in one thread")
    with executor_at(scheduler) as executor, blame_lines(sentences=token_lines.find):
        if model == "crf":
            options |= {"workers": workers, "executor": executor}
        tagger = _MODELS[model].train(corpus, **options)
    if untagged is not None:
        sentences, find = _read_untagged(untagged, tagger, encoding)
        with blame_lines(sentences=find):
            tagger = tagger.reestimate(sentences, workers=workers, **em_options)
    set_corpus_columns(tagger, columns._asdict() | {"layout": last_layout})
    wfst.write(tagger, output)


def tag(
    context: typer.Context,
    model: ModelFile,
    file: File = STANDARD_INPUT,
    text: Text = None,
    nbest: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Print a line per sentence, with its N best taggings."
        ),
    ] = None,
    confidence: Annotated[
        bool, typer.Option("--confidence", help="Add each tag's probability.")
    ] = False,
    forced: Annotated[
        bool, typer.Option("--forced", help="Keep the input's tags; _ is any, and N|V either.")
    ] = False,
    decoder: TagDecoder = "viterbi",
    precision: Cost = None,
    recall: Cost = None,
    boundary: Cost = None,
    layout: Layout = None,
    tags: Tags = None,
    word_column: Column = None,
    tag_column: Column = None,
    feature_columns: FeatureColumns = None,
    style: TextOrJson = PrintFormat.TEXT,
    workers: Workers = None,
    scheduler: Scheduler = None,
    encoding: Encoding = None,
) -> None:
    """Tag a corpus and keep its layout, or tag lines of words as word/TAG."""
    tagger = read_as(model, wfst.Tagger)  # type: ignore[type-abstract]
    options = _decoding_options(tagger, decoder, precision, recall, boundary) | {"workers": workers}
    if nbest and options.get("decoder") != "viterbi":
        raise typer.BadParameter("--nbest ranks by probability; leave --decoder and its costs out")
    if nbest and confidence and style != PrintFormat.JSON:
        warn("--confidence is not used with --nbest, unless you add --format json")
    if scheduler is not None:
        if nbest or confidence or forced or style == PrintFormat.JSON:
            raise typer.BadParameter(
                "--scheduler is for plain tags, with no other output or --forced"
            )
        options["executor"] = context.with_resource(executor_at(scheduler))
    formatter = _TagFormatter(tagger, options, nbest=nbest, confidence=confidence, style=style)
    rest = input_lines(text, None if file == STANDARD_INPUT else file, encoding)
    is_typed = is_input_typed(text, file)
    head, lines = ([], rest) if is_typed else look_ahead(rest)
    layout = layout or (tagged.layout_of(head) if forced else guess_layout(head, tagger))
    if layout == "text":
        if forced:
            raise typer.BadParameter("--forced needs tags in the input, such as dogs/N bark/_")
        if given := sorted(given_parameters(context) & _COLUMN_FLAGS):
            flag = given[0].replace("_", "-")
            warn(f"--{flag} is not used, since the input is read as plain text; see --layout")
        answer_lines(lines, TextHandler(formatter.text_lines, style), 1 if is_typed else BATCH_SIZE)
        return
    defaults = training_columns(tagger, layout)
    columns = column_options(defaults, tags, word_column, tag_column, feature_columns)
    document, fault = sound_part(lines, layout, columns)
    sentences, forced_tags = document.tokens(), None
    if forced:
        forced_tags = [[tag for _, tag in sentence] for sentence in document.tagged(partial=True)]
    printed: Iterable[str]
    with blame_lines(sentences=lambda index, token: TokenLines(document).find(index, token)):
        if nbest or style == PrintFormat.JSON:
            printed = formatter.sentence_lines(sentences, forced_tags)
        elif confidence and layout == "conllu":
            raise typer.BadParameter("CoNLL-U has no column for --confidence; add --format json")
        else:
            printed = document.with_tags(formatter.token_fields(sentences, forced_tags))
    sys.stdout.writelines(f"{line}\n" for line in printed)
    if fault is not None:
        raise fault


def evaluate(
    model: ModelFile,
    file: File = STANDARD_INPUT,
    decoder: TagDecoder = "viterbi",
    precision: Cost = None,
    recall: Cost = None,
    boundary: Cost = None,
    layout: Layout = None,
    tags: Tags = None,
    word_column: Column = None,
    tag_column: Column = None,
    feature_columns: FeatureColumns = None,
    style: TextOrJson = PrintFormat.TEXT,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Print accuracy, entity scores and the main confusions on a tagged corpus."""
    tagger = read_as(model, wfst.Tagger)  # type: ignore[type-abstract]
    lines = read_lines(file, encoding)
    layout = layout or tagged.layout_of(lines)
    defaults = training_columns(tagger, layout)
    columns = column_options(defaults, tags, word_column, tag_column, feature_columns)
    document = as_document(lines, layout, columns)
    corpus, token_lines = document.tagged(partial=False), TokenLines(document)
    del document
    options = _decoding_options(tagger, decoder, precision, recall, boundary)
    with blame_lines(sentences=token_lines.find):
        facts = dataclasses.asdict(tagger.evaluate(corpus, workers=workers, **options))
    by_type, confusions = facts.pop("by_type"), facts.pop("confusions")[:_NUM_CONFUSIONS]
    if style == PrintFormat.JSON:
        types = {name: scores._asdict() for name, scores in by_type.items()}
        print(as_json(**facts, by_type=types, confusions=confusions))
        return
    shown = {
        k: f"{v:.2%}" if isinstance(v, float) else v for k, v in facts.items() if v is not None
    }
    print_facts(shown, style)
    if by_type:
        print(f"\n{'type':<20}precision   recall       f1  entities")
    for name, (*scores, count) in by_type.items():
        print(f"{name:<20}{''.join(f'{score:9.2%}' for score in scores)}{count:10}")
    if confusions:
        print(f"\n{'true':<19} {'guessed':<19} count")
    for true, guessed, count in confusions:
        print(f"{true:<19} {guessed:<19} {count:5}")


@dataclasses.dataclass
class _TagFormatter:
    """Tags sentences, and formats the result as the flags ask."""

    tagger: wfst.Tagger
    options: dict[str, Any]  # For `tag_batch` and `confidences_batch`.
    nbest: int | None
    confidence: bool
    style: PrintFormat

    def text_lines(self, texts: list[str]) -> list[str]:
        """Return a line of output for each line of plain words."""
        sentences = list(map(split_words, texts))
        if self.nbest or self.style == PrintFormat.JSON:
            return self.sentence_lines(sentences, None)
        return list(map(tagged.word_tag_line, sentences, self.token_fields(sentences, None)))

    def token_fields(self, sentences: list[Any], forced: Any) -> list[list[list[str]]]:
        """Return the fields to add to each token: its tag, and its confidence if asked for."""
        if not self.confidence:
            taggings = self.tagger.tag_batch(sentences, forced=forced, **self.options)
            return [[[str(tag)] for tag in tags] for tags in taggings]
        confidences = self.tagger.confidences_batch(sentences, forced=forced, **self.options)
        return [[[str(tag), f"{p:.4f}"] for tag, p in pairs] for pairs in confidences]

    def sentence_lines(self, sentences: list[Any], forced: Any) -> list[str]:
        """Return a line for each sentence: JSON, or its n best taggings."""
        lines = []
        confidences = self.tagger.confidences_batch(sentences, forced=forced, **self.options)
        for i, (tokens, pairs) in enumerate(zip(sentences, confidences, strict=True)):
            ranked = []
            if self.nbest:
                with at_item(i, "sentences"):
                    ranked = self.tagger.nbest(tokens, self.nbest, forced=forced and forced[i])
            if self.style == PrintFormat.JSON:
                fields = {"output": [tag for tag, _ in pairs], "confidences": [p for _, p in pairs]}
                nbest = [{"output": t.tags, "log_probability": t.log_probability} for t in ranked]
                lines.append(as_json(input=tokens, **fields, **({"nbest": nbest} if nbest else {})))
            else:
                texts = (f"{' '.join(map(str, t.tags))}\t{t.log_probability:.6f}" for t in ranked)
                lines.append("\t".join(texts) if tokens else "")
        return lines


def _check_flags(model: str, names: list[str]) -> None:
    """Refuse any of the flags `names` that this kind of tagger does not take."""
    accepted = set(signature(_MODELS[model].train).parameters)
    if model == "hmm":
        accepted.add("untagged")
    elif model == "crf":
        accepted |= {"partial", "scheduler"}
    if refused := [name for name in names if name not in accepted]:
        raise typer.BadParameter(f"--{refused[0]} is not for --model {model}")


def _read_untagged(
    path: str, tagger: wfst.Tagger, encoding: str | None
) -> tuple[list[Any], PlaceFinder]:
    """Return the sentences of plain text, or of a corpus without its tags, and their finder."""
    lines = read_lines(path, encoding)
    layout = guess_layout(lines[:LAYOUT_SAMPLE], tagger)
    if layout == "text":
        return [split_words(line.text) for line in lines], one_item_per_line(lines)
    document = as_document(lines, layout, ColumnOptions())
    return document.tokens(), TokenLines(document).find


def _decoding_options(
    tagger: wfst.Tagger,
    decoder: str,
    precision: float | None,
    recall: float | None,
    boundary: float | None,
) -> dict[str, Any]:
    """Return the options of `tag_batch` for `--decoder`. A cost implies minimum-risk."""
    costs = {"precision": precision, "recall": recall, "boundary": boundary}
    given = {name: cost for name, cost in costs.items() if cost is not None}
    if decoder == "minimum-risk" or (given and decoder == "viterbi"):
        return {"pair_costs": wfst.decoders.bio_costs(tagger.tags, **given)}
    if given:
        raise typer.BadParameter("--precision, --recall and --boundary are for minimum-risk")
    return {"decoder": str(decoder)}


COMMANDS = {"train": train, "tag": tag, "eval": evaluate}
