"""The commands of `wfst tagger`."""

import dataclasses
import sys
from collections import Counter
from enum import StrEnum
from inspect import signature
from itertools import chain, islice
from typing import Annotated, Any

import typer

import wfst
from wfst.cli import common
from wfst.cli.common import Encoding, Format, Text, TextOrJson, Workers
from wfst.cli.training import Tags as TagSet
from wfst.core.atomic_write import check_folder
from wfst.core.text.split import split_words
from wfst.formats.corpora import lists, tagged
from wfst.formats.corpora.columns import has_tabs
from wfst.formats.corpora.tagged import ColumnOptions, Document
from wfst.formats.text import STANDARD_INPUT, Line
from wfst.tasks.tagging.tagger import corpus_columns, set_corpus_columns

_MODELS: dict[str, Any] = {
    "hmm": wfst.HmmTagger,
    "perceptron": wfst.PerceptronTagger,
    "crf": wfst.CrfTagger,
}
_CONFUSIONS = 10


def _choice(name: str, *values: str) -> Any:
    return StrEnum(name, {value: value for value in values})


Kind: Any = _choice("Kind", *_MODELS)
Algorithm: Any = _choice("Algorithm", "lbfgs", "gis")
Pairs: Any = _choice("Pairs", "common", "seen", "all")
Layout: Any = _choice("Layout", "conllu", "columns", "word/tag", "text")
Decoder: Any = _choice("Decoder", "viterbi", "posterior", "minimum-risk")

Model = Annotated[str, typer.Argument(metavar="MODEL")]
File = Annotated[str, typer.Argument(metavar="[FILE]", help="By default standard input.")]
Layouts = Annotated[Layout | None, typer.Option(help="By default the content shows it.")]
Tags = Annotated[TagSet | None, typer.Option(help="The column of CoNLL-U; by default upos.")]
Column = Annotated[int | None, typer.Option(min=1, metavar="N", help="Counting from 1.")]
Extras = Annotated[str | None, typer.Option(metavar="N[,N...]", help="Columns to use as features.")]
Decoders = Annotated[Decoder, typer.Option(help="minimum-risk is for BIO tags.")]
Cost = Annotated[float | None, typer.Option(min=0, help="For minimum-risk; by default 1.")]


def train(
    corpora: Annotated[list[str], typer.Argument(metavar="CORPUS...")],
    output: Annotated[
        str,
        typer.Option(
            "-o", "--output", metavar="FILE", help="A .wfst file; or .hmm, for that model."
        ),
    ],
    model: Annotated[Kind, typer.Option(help="The kind of tagger.")] = "crf",
    layout: Layouts = None,
    tags: Tags = None,
    word_column: Column = None,
    tag_column: Column = None,
    feature_columns: Extras = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="crf: _ is any tag; N|V, either.")
    ] = False,
    bio: Annotated[
        bool | None, typer.Option(help="Keep to BIO's rules; by default if apt.")
    ] = None,
    iterations: Annotated[
        int | None, typer.Option(min=1, help="By default: crf 100, perceptron 10, --untagged 3.")
    ] = None,
    l2: Annotated[float | None, typer.Option(min=0, help="crf: the penalty on weights.")] = None,
    tolerance: Annotated[float | None, typer.Option(min=0, help="crf: when to stop.")] = None,
    algorithm: Annotated[Algorithm | None, typer.Option(help="crf: by default lbfgs.")] = None,
    pairs: Annotated[Pairs | None, typer.Option(help="crf: which get a weight.")] = None,
    margin: Annotated[float | None, typer.Option(min=0, help="perceptron: 0 for none.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="perceptron: for the order.")] = None,
    ngram: Annotated[int | None, typer.Option(min=2, max=3, help="hmm: by default 3.")] = None,
    interpolation: Annotated[
        str | None, typer.Option(metavar="L1,L2[,L3]", help="hmm: by default estimated.")
    ] = None,
    unknown: Annotated[
        str | None, typer.Option(metavar="FILE", help="hmm: lines of 'tag P(<unk>|tag)'.")
    ] = None,
    untagged: Annotated[
        str | None, typer.Option(metavar="TEXT", help="hmm: sentences to learn from by EM.")
    ] = None,
    workers: Workers = None,
    scheduler: common.Scheduler = None,
    encoding: Encoding = None,
) -> None:
    """Train a tagger on CoNLL-U, columns or word/TAG lines. An HMM may be written as .hmm too."""
    given = locals()
    accepted = set(signature(_MODELS[model].train).parameters)
    accepted |= (
        {"untagged"} if model == "hmm" else {"partial", "scheduler"} if model == "crf" else set()
    )
    names = "bio iterations l2 tolerance algorithm pairs margin seed ngram interpolation unknown"
    options = {name: given[name] for name in names.split() if given[name] is not None}
    later = {"iterations": options.pop("iterations")} if untagged and iterations else {}
    for name in {
        *options,
        *(n for n in ("untagged", "partial", "scheduler") if given[n]),
    } - accepted:
        raise typer.BadParameter(f"--{name} is not for --model {model}")
    suffixes = (".wfst", ".hmm") if model == "hmm" else (".wfst",)
    if not output.lower().removesuffix(".gz").endswith(suffixes) or layout == "text":
        raise typer.BadParameter("a tagger learns from a tagged corpus, and goes in a .wfst file")
    if feature_columns and model == "hmm":
        raise typer.BadParameter("--feature-columns is not for --model hmm")
    check_folder(output)
    if interpolation is not None:
        options["interpolation"] = _numbers("--interpolation", interpolation, float)
    if unknown is not None:
        options["unknown"] = lists.read_weights(unknown, encoding)
    columns, corpus = _options({}, tags, word_column, tag_column, feature_columns), list[Any]()
    for path in corpora:
        document = _document(_lines(path, encoding), layout, columns)
        corpus, found = corpus + document.tagged(partial=partial), document.layout
        del document
    with common.executor_at(scheduler) as executor:
        options |= {"workers": workers, "executor": executor} if model == "crf" else {}
        tagger = _MODELS[model].train(corpus, **options)
    if untagged is not None:
        lines = _lines(untagged, encoding)
        kind = _layout_of(lines[:2000], tagger)
        text = (
            [split_words(line.text) for line in lines]
            if kind == "text"
            else _document(lines, kind, ColumnOptions()).tokens()
        )
        tagger = tagger.reestimate(text, workers=workers, **later)
    set_corpus_columns(tagger, columns._asdict() | {"layout": found})
    wfst.write(tagger, output)


def tag(
    context: typer.Context,
    model: Model,
    file: File = STANDARD_INPUT,
    text: Text = None,
    nbest: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="A line a sentence, of N taggings.")
    ] = None,
    confidence: Annotated[
        bool, typer.Option("--confidence", help="Add each tag's probability.")
    ] = False,
    forced: Annotated[
        bool, typer.Option("--forced", help="Keep the input's tags; _ is any, and N|V either.")
    ] = False,
    decoder: Decoders = "viterbi",
    precision: Cost = None,
    recall: Cost = None,
    boundary: Cost = None,
    layout: Layouts = None,
    tags: Tags = None,
    word_column: Column = None,
    tag_column: Column = None,
    feature_columns: Extras = None,
    style: TextOrJson = Format.TEXT,
    workers: Workers = None,
    scheduler: common.Scheduler = None,
    encoding: Encoding = None,
) -> None:
    """Tag a corpus, keeping all else in it; or lines of words, which become word/TAG."""
    tagger = common.stored(model, wfst.Tagger)  # type: ignore[type-abstract]
    how = _decoding(tagger, decoder, precision, recall, boundary) | {"workers": workers}
    if nbest and how.get("decoder") != "viterbi":
        raise typer.BadParameter("--nbest ranks by probability; leave --decoder and its costs out")
    if scheduler is not None:
        if nbest or confidence or forced or style == Format.JSON:
            raise typer.BadParameter(
                "--scheduler is for plain tags, with no other output or --forced"
            )
        how["executor"] = context.with_resource(common.executor_at(scheduler))
    printer = _Printer(tagger, how, nbest, confidence, style)
    lines = common.input_lines(text, None if file == STANDARD_INPUT else file, encoding)
    is_typed = text is None and file == STANDARD_INPUT and sys.stdin.isatty()
    head = [] if is_typed else list(islice(lines, 2000))
    layout = layout or (tagged.layout_of(head) if forced else _layout_of(head, tagger))
    if layout == "text":
        if forced:
            raise typer.BadParameter("--forced needs tags in the input, such as dogs/N bark/_")
        common.answer_each(chain(head, lines), printer.of_texts, style, is_typed)
        return
    stored = _stored_columns(tagger, layout)
    columns = _options(stored, tags, word_column, tag_column, feature_columns)
    document = _document(list(map(Line.checked, chain(head, lines))), layout, columns)
    sentences, given = document.tokens(), None
    if forced:
        given = [[tag for _, tag in sentence] for sentence in document.tagged(partial=True)]
    if nbest or style == Format.JSON:
        sys.stdout.writelines(line + "\n" for line in printer.records(sentences, given))
    elif confidence and layout == "conllu":
        raise typer.BadParameter("CoNLL-U has no column for --confidence; add --format json")
    else:
        sys.stdout.writelines(
            f"{x}\n" for x in document.with_tags(printer.fields(sentences, given))
        )


def evaluate(
    model: Model,
    file: File = STANDARD_INPUT,
    decoder: Decoders = "viterbi",
    precision: Cost = None,
    recall: Cost = None,
    boundary: Cost = None,
    layout: Layouts = None,
    tags: Tags = None,
    word_column: Column = None,
    tag_column: Column = None,
    feature_columns: Extras = None,
    style: TextOrJson = Format.TEXT,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Print accuracy, entity scores and the main confusions on a tagged corpus."""
    tagger = common.stored(model, wfst.Tagger)  # type: ignore[type-abstract]
    lines = _lines(file, encoding)
    layout = layout or tagged.layout_of(lines)
    columns = _options(
        _stored_columns(tagger, layout), tags, word_column, tag_column, feature_columns
    )
    corpus = _document(lines, layout, columns).tagged(partial=False)
    how = _decoding(tagger, decoder, precision, recall, boundary)
    facts = dataclasses.asdict(tagger.evaluate(corpus, workers=workers, **how))
    by_type, confusions = facts.pop("by_type"), facts.pop("confusions")[:_CONFUSIONS]
    if style == Format.JSON:
        types = {name: scores._asdict() for name, scores in by_type.items()}
        print(common.as_json(**facts, by_type=types, confusions=confusions))
        return
    shown = {
        k: f"{v:.2%}" if isinstance(v, float) else v for k, v in facts.items() if v is not None
    }
    common.print_facts(shown, style)
    if by_type:
        print(f"\n{'type':<20}precision   recall       f1  entities")
    for name, (*shares, count) in by_type.items():
        print(f"{name:<20}{''.join(f'{share:9.2%}' for share in shares)}{count:10}")
    if confusions:
        print(f"\n{'true':<19} {'guessed':<19} count")
    for true, guessed, count in confusions:
        print(f"{true:<19} {guessed:<19} {count:5}")


@dataclasses.dataclass
class _Printer:
    tagger: wfst.Tagger
    how: dict[str, Any]
    nbest: int | None
    confidence: bool
    style: Format

    def of_texts(self, texts: list[str]) -> list[str]:
        sentences = list(map(split_words, texts))
        if self.nbest or self.style == Format.JSON:
            return self.records(sentences, None)
        return list(map(tagged.word_tag_line, sentences, self.fields(sentences, None)))

    def fields(self, sentences: list[Any], forced: Any) -> list[list[list[str]]]:
        if not self.confidence:
            found = self.tagger.tag_batch(sentences, forced=forced, **self.how)
            return [[[str(tag)] for tag in tags] for tags in found]
        pairs = self.tagger.confidences_batch(sentences, forced=forced, **self.how)
        return [[[str(tag), f"{share:.4f}"] for tag, share in each] for each in pairs]

    def records(self, sentences: list[Any], forced: Any) -> list[str]:
        printed, found = [], self.tagger.confidences_batch(sentences, forced=forced, **self.how)
        for i, (tokens, pairs) in enumerate(zip(sentences, found, strict=True)):
            best = {"output": [tag for tag, _ in pairs], "confidences": [p for _, p in pairs]}
            some = (
                self.tagger.nbest(tokens, self.nbest, forced=forced and forced[i])
                if self.nbest
                else []
            )
            if self.style == Format.JSON:
                ranked = [{"output": t.tags, "log_probability": t.log_probability} for t in some]
                printed.append(
                    common.as_json(input=tokens, **best, **({"nbest": ranked} if some else {}))
                )
            else:
                each = (f"{' '.join(map(str, t.tags))}\t{t.log_probability:.6f}" for t in some)
                printed.append("\t".join(each) * bool(tokens))
        return printed


def _lines(path: str, encoding: str | None) -> list[Line]:
    return list(map(Line.checked, common.input_lines(None, path, encoding)))


def _document(lines: list[Line], layout: Any, columns: ColumnOptions) -> Document:
    if layout == "text":
        raise typer.BadParameter("--layout text has no tags")
    return Document(lines, layout or tagged.layout_of(lines), columns)


def _layout_of(lines: list[Line], tagger: wfst.Tagger) -> str:
    """Tell a corpus from lines of words."""
    layout = tagged.layout_of(lines)
    rows = [
        split_words(line.text) for line in lines if not line.text.startswith(("# ", "-DOCSTART-"))
    ]
    filled, known = list(filter(None, rows)), {*map(str, tagger.tags), "_"}
    if layout == "conllu" or not filled:
        return layout if filled else "text"
    if layout == "word/tag":
        tags = [token.rpartition("/")[2] in known for fields in filled for token in fields]
        is_slashed = len(tags) > 1 and all("/" in token[1:-1] for row in filled for token in row)
        return layout if is_slashed or 2 * sum(tags) > len(tags) else "text"
    ((width, count),) = Counter(map(len, filled)).most_common(1)
    has_tags = width > 1 and 2 * sum(not known.isdisjoint(f[1:]) for f in filled) > len(filled)
    has_tags |= width > 1 and all(
        fields[-1][0].isupper() and fields[-1][:2].upper() == fields[-1][:2] for fields in filled
    )
    has_tags |= width > 1 and bool(corpus_columns(tagger).get("feature_columns"))
    is_list = len(filled) > (1 if width == 1 else 9) and (width == 1 or len(rows) > len(filled))
    is_regular = count >= 0.9 * len(filled) and len(filled) > 1 and (has_tags or is_list)
    return "columns" if has_tabs(lines) or is_regular else "text"


def _stored_columns(tagger: wfst.Tagger, layout: str) -> dict[str, Any]:
    """Return the columns of the tagger's training corpus, where they can apply."""
    stored = corpus_columns(tagger)
    return stored if stored.get("layout") == layout else {"tags": stored.get("tags")}


def _options(
    stored: dict[str, Any], tags: Any, word: int | None, tag: int | None, extras: str | None
) -> ColumnOptions:
    return ColumnOptions(
        str(tags or stored.get("tags") or "upos"),
        word or stored.get("word_column"),
        tag or (None if tags else stored.get("tag_column")),
        _numbers("--feature-columns", extras, int) if extras else stored.get("feature_columns", []),
    )


def _numbers(flag: str, text: str, kind: Any) -> list[Any]:
    try:
        return list(map(kind, text.split(",")))
    except ValueError:
        raise typer.BadParameter(f"{flag} takes numbers with commas between them") from None


def _decoding(tagger: wfst.Tagger, decoder: str, *costs: float | None) -> dict[str, Any]:
    names = "precision", "recall", "boundary"
    given = {name: cost for name, cost in zip(names, costs, strict=True) if cost is not None}
    if decoder == "minimum-risk" or (given and decoder == "viterbi"):
        return {"pair_costs": wfst.decoders.bio_costs(tagger.tags, **given)}
    if given:
        raise typer.BadParameter("--precision, --recall and --boundary are for minimum-risk")
    return {"decoder": str(decoder)}


COMMANDS = {"train": train, "tag": tag, "eval": evaluate}
