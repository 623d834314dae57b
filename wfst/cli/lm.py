"""The commands of `wfst lm`."""

import math
from collections.abc import Iterable
from enum import StrEnum
from itertools import chain
from typing import Annotated, Any

import typer

import wfst
from wfst.cli import common
from wfst.cli.common import Chars, Encoding, Format, TextOrJson
from wfst.core.atomic_write import check_folder
from wfst.formats.corpora import lists
from wfst.formats.dispatch import format_for
from wfst.machines.model import encoder_of


class Smoothing(StrEnum):
    """The ways to give unseen n-grams a probability."""

    KNESER_NEY = "kneser-ney"
    WITTEN_BELL = "witten-bell"
    ABSOLUTE = "absolute"
    KATZ = "katz"
    ADD_K = "add-k"
    MAXIMUM_LIKELIHOOD = "maximum-likelihood"


Texts = Annotated[
    list[str] | None,
    typer.Argument(metavar="[TEXT...]", help="One sentence a line; by default standard input."),
]
MinCount = Annotated[int, typer.Option(min=1, help="Rarer words are <unk>.")]
Threshold = Annotated[
    float | None,
    typer.Option("--prune", min=0, help="Drop n-grams that change the perplexity less, say 1e-7."),
]
Size = Annotated[int | None, typer.Option(min=1, help="Prune to this many n-grams.")]


def train(
    output: common.Output,
    texts: Texts = None,
    order: Annotated[
        int | None, typer.Option(min=1, max=99, help="By default 3; with --classes, 2.")
    ] = None,
    smoothing: Annotated[
        Smoothing | None, typer.Option(help="By default kneser-ney; with --classes, witten-bell.")
    ] = None,
    add: Annotated[float | None, typer.Option(help="The k of add-k; by default 1.")] = None,
    discount: Annotated[float | None, typer.Option(help="For absolute or kneser-ney.")] = None,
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
        bool, typer.Option("--closed", help="Keep nothing for unseen words.")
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
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    encoding: Encoding = None,
) -> None:
    """Estimate an n-gram model, and write it as .arpa, .arpa.gz or .wfst."""
    check_folder(output)
    if threshold is not None and size is not None:
        raise typer.BadParameter("give either --prune or --size")
    options: dict[str, Any] = {"order": order, "smoothing": smoothing and smoothing.value}
    options = {name: value for name, value in options.items() if value} | {"min_count": min_count}
    sentences = _sentences(texts, chars, encoding)
    if classes is not None:
        others = scheduler, add, discount, cutoffs, vocabulary, threshold, size
        if closed or others != (None,) * len(others) or format_for(output) != "wfst":
            raise typer.BadParameter(
                "--classes takes only --order, --smoothing and --min-count, and writes .wfst"
            )
        given = int(classes) if classes.isdecimal() else lists.read_classes(classes, encoding)
        wfst.write(wfst.class_ngram(sentences, given, **options), output)
        return
    if not all(map(str.isdecimal, (cutoffs or "0").split(","))):
        raise typer.BadParameter("--cutoffs takes whole numbers with commas, such as 0,1")
    with common.executor_at(scheduler) as executor:
        model = wfst.NGram.train(
            sentences,
            add=add,
            discount=discount,
            cutoffs=list(map(int, (cutoffs or "0").split(","))),
            vocabulary=None
            if vocabulary is None
            else list(lists.read_counts(vocabulary, encoding)),
            unknown=not closed,
            workers=workers,
            executor=executor,
            **options,
        )
    wfst.write(model if threshold is size is None else model.prune(threshold, size=size), output)


def evaluate(
    path: Annotated[str, typer.Argument(metavar="MODEL")],
    texts: Texts = None,
    chars: Annotated[
        bool, typer.Option("--chars", help="Symbols are characters, if the model does not show it.")
    ] = False,
    style: TextOrJson = Format.TEXT,
    encoding: Encoding = None,
) -> None:
    """Print a model's perplexity on a text."""
    model = common.load([path], encoding)
    if isinstance(model, wfst.NGram):
        sentences = _sentences(texts, chars or common.spells(model), encoding)
        common.print_facts(model.evaluate(sentences)._asdict(), style)
        return
    known = encoder_of(model).alphabet.symbols
    batch = [
        words[words[0] == "<s>" : len(words) - (words[-1] == "</s>")]
        for words in _sentences(texts, chars or common.spells(model), encoding)
    ]
    if not batch:
        raise wfst.InputError("there are no sequences")
    log, words = float(model.score_batch(batch).sum()), sum(map(len, batch))
    unknown = sum(word not in known for word in chain.from_iterable(batch))
    facts = {"sentences": len(batch), "words": words, "unknown": unknown, "log_probability": log}
    cost = -log / (words + len(batch))
    common.print_facts(facts | {"perplexity": math.exp(cost) if cost < 700 else math.inf}, style)


def prune(
    path: Annotated[str, typer.Argument(metavar="MODEL")],
    output: common.Output,
    threshold: Threshold = None,
    size: Size = None,
    encoding: Encoding = None,
) -> None:
    """Drop the n-grams that matter least."""
    if (threshold is None) == (size is None):
        raise typer.BadParameter("give either --prune or --size")
    wfst.write(common.stored(path, wfst.NGram, encoding).prune(threshold, size=size), output)


def cluster(
    classes: Annotated[int, typer.Option(min=2, help="How many.")],
    texts: Texts = None,
    min_count: MinCount = 1,
    encoding: Encoding = None,
) -> None:
    """Print each word with its Brown class, which is a path in a binary tree."""
    found = wfst.brown_clusters(_sentences(texts, False, encoding), classes, min_count=min_count)
    for word in sorted(found, key=found.__getitem__):
        print(f"{word}\t{found[word]}")


def _sentences(paths: list[str] | None, chars: bool, encoding: str | None) -> Iterable[Any]:
    lines = chain.from_iterable(lists.iter_sentences(path, encoding) for path in paths or ["-"])
    return lines if chars else wfst.Words(lines)


COMMANDS = {"train": train, "eval": evaluate, "prune": prune, "cluster": cluster}
