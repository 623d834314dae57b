"""The commands of `wfst lm`."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Annotated, Any

import typer

import wfst
from wfst.cli.errors import blame_lines
from wfst.cli.io import read_as, read_model
from wfst.cli.line_numbers import SentenceReader
from wfst.cli.options import (
    Chars,
    CharsIfUndetected,
    Encoding,
    MinCount,
    ModelFile,
    PrintFormat,
    RequiredOutput,
    Scheduler,
    SmoothingChoice,
    TextOrJson,
    Workers,
    executor_at,
)
from wfst.cli.output import print_facts
from wfst.cli.symbols import is_character_model
from wfst.core.atomic_write import check_folder
from wfst.formats.corpora import lists
from wfst.formats.dispatch import format_for
from wfst.machines.model import encoder_of

_MAX_EXPONENT = 700  # `math.exp` overflows a little above this.

Texts = Annotated[
    list[str] | None,
    typer.Argument(metavar="[TEXT...]", help="One sentence per line; by default standard input."),
]
Threshold = Annotated[
    float | None,
    typer.Option(
        "--prune", min=0, help="Drop n-grams that change the perplexity by less, say 1e-7."
    ),
]
Size = Annotated[int | None, typer.Option(min=1, help="Prune to this many n-grams.")]


def train(
    output: RequiredOutput,
    texts: Texts = None,
    order: Annotated[
        int | None, typer.Option(min=1, max=99, help="By default 3; with --classes, 2.")
    ] = None,
    smoothing: Annotated[
        SmoothingChoice | None,
        typer.Option(help="By default kneser-ney; with --classes, witten-bell."),
    ] = None,
    add: Annotated[float | None, typer.Option(help="The k of add-k; by default 1.")] = None,
    discount: Annotated[
        float | None, typer.Option(help="The discount of absolute or kneser-ney.")
    ] = None,
    cutoffs: Annotated[
        str | None,
        typer.Option(
            metavar="N[,N...]", help="From order 2: drop n-grams seen this often or less."
        ),
    ] = None,
    min_count: MinCount = 1,
    vocabulary: Annotated[
        str | None, typer.Option(metavar="FILE", help="The words; any other is <unk>.")
    ] = None,
    closed: Annotated[
        bool, typer.Option("--closed", help="Give unseen words no probability.")
    ] = False,
    threshold: Threshold = None,
    size: Size = None,
    classes: Annotated[
        str | None,
        typer.Option(
            metavar="N|FILE", help="A class model: N Brown classes, or 'word class' lines."
        ),
    ] = None,
    chars: Chars = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    encoding: Encoding = None,
) -> None:
    """Estimate an n-gram model, and write it as .arpa, .arpa.gz or .wfst."""
    check_folder(output)
    if threshold is not None and size is not None:
        raise typer.BadParameter("give either --prune or --size")
    options: dict[str, Any] = {"min_count": min_count}  # Those that a class model takes too.
    if order is not None:
        options["order"] = order
    if smoothing is not None:
        options["smoothing"] = smoothing.value
    if classes is not None:
        others = scheduler, add, discount, cutoffs, vocabulary, threshold, size
        if closed or any(value is not None for value in others) or format_for(output) != "wfst":
            raise typer.BadParameter(
                "--classes takes only --order, --smoothing and --min-count, and writes .wfst"
            )
        given = int(classes) if classes.isdecimal() else lists.read_classes(classes, encoding)
        with _sentences(texts, chars, encoding) as sentences:
            class_model = wfst.class_ngram(sentences, given, **options)
        wfst.write(class_model, output)
        return
    cutoff_texts = (cutoffs or "0").split(",")
    if not all(map(str.isdecimal, cutoff_texts)):
        raise typer.BadParameter("--cutoffs takes whole numbers with commas, such as 0,1")
    with executor_at(scheduler) as executor, _sentences(texts, chars, encoding) as sentences:
        words = None if vocabulary is None else list(lists.read_counts(vocabulary, encoding))
        model = wfst.NGram.train(
            sentences,
            add=add,
            discount=discount,
            cutoffs=list(map(int, cutoff_texts)),
            vocabulary=words,
            unknown=not closed,
            workers=workers,
            executor=executor,
            **options,
        )
    if threshold is not None or size is not None:
        model = model.prune(threshold, size=size)
    wfst.write(model, output)


def evaluate(
    path: ModelFile,
    texts: Texts = None,
    chars: CharsIfUndetected = False,
    style: TextOrJson = PrintFormat.TEXT,
    encoding: Encoding = None,
) -> None:
    """Print a model's perplexity on a text."""
    model = read_model([path], encoding)
    with _sentences(texts, chars or is_character_model(model), encoding) as sentences:
        if isinstance(model, wfst.NGram):
            facts = model.evaluate(sentences)._asdict()
        else:
            facts = _perplexity_facts(model, sentences)
    print_facts(facts, style)


def prune(
    path: ModelFile,
    output: RequiredOutput,
    threshold: Threshold = None,
    size: Size = None,
    encoding: Encoding = None,
) -> None:
    """Drop the n-grams that matter least."""
    if (threshold is None) == (size is None):
        raise typer.BadParameter("give either --prune or --size")
    wfst.write(read_as(path, wfst.NGram, encoding).prune(threshold, size=size), output)


def cluster(
    classes: Annotated[int, typer.Option(min=2, help="The number of classes.")],
    texts: Texts = None,
    min_count: MinCount = 1,
    encoding: Encoding = None,
) -> None:
    """Print each word with its Brown class, which is a path in a binary tree."""
    with _sentences(texts, False, encoding) as sentences:
        class_of = wfst.brown_clusters(sentences, classes, min_count=min_count)
    for word in sorted(class_of, key=class_of.__getitem__):
        print(f"{word}\t{class_of[word]}")


@contextmanager
def _sentences(
    paths: list[str] | None, chars: bool, encoding: str | None
) -> Iterator[Iterable[Any]]:
    """Yield a stream of the files' sentences, and give an error about one of them its line."""
    reader = SentenceReader(paths or ["-"], encoding)
    with blame_lines(sequences=reader.find):
        yield iter(reader) if chars else wfst.Words(iter(reader))


def _perplexity_facts(model: wfst.Model, sentences: Iterable[Any]) -> dict[str, Any]:
    """Evaluate a model that is not an `NGram`, such as a class model."""
    batch = list(map(_without_sentence_marks, sentences))
    if not batch:
        raise wfst.InputError("there are no sequences")
    encoder = encoder_of(model)
    known, spelled = encoder.alphabet.symbols, encoder.batch(batch)
    log_probability, num_words = float(model.score_batch(spelled).sum()), sum(map(len, batch))
    mean_cost = -log_probability / (num_words + len(batch))  # The end of a sentence counts too.
    return {
        "sentences": len(batch),
        "words": num_words,
        "unknown": sum(symbol not in known for symbol in chain.from_iterable(spelled)),
        "log_probability": log_probability,
        "perplexity": math.exp(mean_cost) if mean_cost < _MAX_EXPONENT else math.inf,
    }


def _without_sentence_marks(words: Sequence[str]) -> Sequence[str]:
    start = 1 if words[0] == "<s>" else 0
    return words[start:-1] if words[-1] == "</s>" else words[start:]


COMMANDS = {"train": train, "eval": evaluate, "prune": prune, "cluster": cluster}
