"""The commands of `wfst classify`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import wfst
from wfst.cli.errors import ItemPlace, PlaceFinder, blame_lines, one_item_per_line
from wfst.cli.io import input_lines, is_input_typed, read_as
from wfst.cli.line_loop import BATCH_SIZE, TextHandler, answer_lines
from wfst.cli.line_numbers import SentenceReader
from wfst.cli.options import (
    Chars,
    CharsIfUndetected,
    Encoding,
    Input,
    MinCount,
    ModelFile,
    PrintFormat,
    SmoothingChoice,
    TaskOutput,
    Text,
    TextOrJson,
)
from wfst.cli.output import as_json
from wfst.cli.symbols import is_character_model
from wfst.core.text.normal_form import nfc
from wfst.core.text.split import WORD_SEPARATORS, split_words
from wfst.formats.corpora import lists


def train(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Lines of class<TAB>text.")],
    output: TaskOutput,
    by_file: Annotated[
        bool,
        typer.Option(
            "--by-file", help="Each FILE holds the texts of one class, which is named after it."
        ),
    ] = False,
    chars: Chars = False,
    order: Annotated[
        int | None, typer.Option(min=1, max=99, help="By default 2; with --chars, 4.")
    ] = None,
    smoothing: Annotated[
        SmoothingChoice, typer.Option(help="The smoothing of each class's model.")
    ] = SmoothingChoice.WITTEN_BELL,
    min_count: MinCount = 1,
    equal_priors: Annotated[
        bool, typer.Option("--equal-priors", help="Ignore how many examples each class has.")
    ] = False,
    encoding: Encoding = None,
) -> None:
    """Train an n-gram model for each class."""
    examples: list[tuple[str, str]] = []  # (text, class)
    finders: list[tuple[int, PlaceFinder]] = []  # For each file, with its first example's index.
    for path in files:
        if by_file:
            name = nfc(Path(path.removesuffix(".gz")).stem)
            if any(name == other for _, other in examples):
                raise typer.BadParameter(f"two files name the class {name!r}; rename or join them")
            reader = SentenceReader([path], encoding)
            added = [(nfc(text), name) for text in reader]
            if not added:
                raise wfst.FormatError("the file has no texts", path)
            finders.append((len(examples), reader.find))
        else:
            added, lines = lists.read_labelled(path, encoding)
            finders.append((len(examples), one_item_per_line(lines)))
        examples += added

    def find(index: int, token: int | None) -> ItemPlace | None:
        first, find_in_file = next(each for each in reversed(finders) if each[0] <= index)
        return find_in_file(index - first, token)

    with blame_lines(examples=find):
        classifier = wfst.Classifier.train(
            [(text if chars else split_words(text), name) for text, name in examples],
            order=order,
            smoothing=smoothing.value,
            min_count=min_count,
            prior={name: 1.0 for _, name in examples} if equal_priors else None,
        )
    wfst.write(classifier, output)


def predict(
    model: ModelFile,
    text: Text = None,
    file: Input = None,
    chars: CharsIfUndetected = False,
    style: TextOrJson = PrintFormat.TEXT,
    encoding: Encoding = None,
) -> None:
    """Print each line's likeliest class; in JSON, the posteriors too."""
    classifier = read_as(model, wfst.Classifier)
    names = classifier.classes
    chars = chars or any(map(is_character_model, classifier.models.values()))

    def answers(texts: list[str]) -> list[str]:
        sequences: Any = [text.rstrip(" \t") for text in texts] if chars else wfst.Words(texts)
        printed = []
        for given, row in zip(texts, classifier.posteriors_batch(sequences), strict=True):
            best = names[row.argmax()]
            if style == PrintFormat.JSON:
                posteriors = dict(zip(names, row.tolist(), strict=True))
                printed.append(as_json(input=given, output=best, posteriors=posteriors))
            else:
                printed.append(str(best) if given.strip(WORD_SEPARATORS) else "")
        return printed

    batch_size = 1 if is_input_typed(text, file) else BATCH_SIZE
    answer_lines(input_lines(text, file, encoding), TextHandler(answers, style), batch_size)


COMMANDS = {"train": train, "predict": predict}
