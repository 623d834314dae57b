"""The commands of `wfst classify`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import wfst
from wfst.cli import common
from wfst.cli.common import Chars, Encoding, Format, Input, Text, TextOrJson
from wfst.cli.lm import MinCount, Smoothing
from wfst.core.text.split import split_words
from wfst.formats.corpora import lists
from wfst.formats.unicode_nfc import nfc


def train(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Lines of class<TAB>text.")],
    output: common.TaskOutput,
    by_file: Annotated[
        bool, typer.Option("--by-file", help="Each FILE is the texts of one class, and names it.")
    ] = False,
    chars: Chars = False,
    order: Annotated[
        int | None, typer.Option(min=1, max=99, help="By default 2; with --chars, 4.")
    ] = None,
    smoothing: Annotated[
        Smoothing, typer.Option(help="Of each class's model.")
    ] = Smoothing.WITTEN_BELL,
    min_count: MinCount = 1,
    equal_priors: Annotated[
        bool, typer.Option("--equal-priors", help="Ignore how many examples each class has.")
    ] = False,
    encoding: Encoding = None,
) -> None:
    """Train an n-gram model for each class."""
    examples: list[tuple[str, str]] = []
    for path in files:
        if by_file:
            name = nfc(Path(path.removesuffix(".gz")).stem)
            if any(name == other for _, other in examples):
                raise typer.BadParameter(f"two files name the class {name!r}; rename or join them")
            if not (texts := list(lists.iter_sentences(path, encoding))):
                raise wfst.FormatError("the file has no texts", path)
            examples += [(nfc(text), name) for text in texts]
        else:
            examples += lists.read_labelled(path, encoding)
    classifier = wfst.Classifier.train(
        [(text if chars else split_words(text), name) for text, name in examples],
        order=order,
        smoothing=smoothing.value,
        min_count=min_count,
        prior={name: 1.0 for _, name in examples} if equal_priors else None,
    )
    wfst.write(classifier, output)


def predict(
    model: Annotated[str, typer.Argument(metavar="MODEL")],
    text: Text = None,
    file: Input = None,
    chars: Annotated[
        bool, typer.Option("--chars", help="Symbols are characters, if the model does not show it.")
    ] = False,
    style: TextOrJson = Format.TEXT,
    encoding: Encoding = None,
) -> None:
    """Print each line's likeliest class; in JSON, the posteriors too."""
    classifier = common.stored(model, wfst.Classifier)
    names, chars = classifier.classes, chars or any(map(common.spells, classifier.models.values()))

    def answers(texts: list[str]) -> list[str]:
        sequences: Any = [text.rstrip(" \t") for text in texts] if chars else wfst.Words(texts)
        printed = []
        for given, row in zip(texts, classifier.posteriors_batch(sequences), strict=True):
            best, shares = names[row.argmax()], dict(zip(names, row.tolist(), strict=True))
            record = common.as_json(input=given, output=best, posteriors=shares)
            printed.append(record if style == Format.JSON else str(best) * bool(given.strip()))
        return printed

    common.answer_lines(text, file, encoding, answers, style)


COMMANDS = {"train": train, "predict": predict}
