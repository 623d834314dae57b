"""`wfst speech wer`."""

from typing import Annotated

import typer

import wfst
from wfst import speech
from wfst.cli.options import Encoding, PrintFormat, TextOrJson
from wfst.cli.output import print_facts
from wfst.cli.speech.flags import Manifest
from wfst.cli.speech.utterances import words_by_name
from wfst.core.errors import locate, warn
from wfst.core.messages import listing
from wfst.core.text.normal_form import nfc
from wfst.formats.manifest import UtteranceNames, locate_file, manifest_lines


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
    guessed = words_by_name(manifest_lines(guesses, encoding, has_ids=True, has_more_columns=True))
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
