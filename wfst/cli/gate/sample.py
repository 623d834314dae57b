"""What the gate judges: the first lines of the input, and how the command is going to read them."""

from typing import Literal, NamedTuple

import wfst
from wfst.core.text.split import split_words
from wfst.formats.unicode_nfc import nfc
from wfst.inference.emissions import VectorEncoder
from wfst.machines.model import encoder_of


class Reading(NamedTuple):
    """How a command reads its lines.

    - "sequences": each is a sequence for `model`, or for a new HMM if that is None;
    - "sentences": each is a sentence to count n-grams in, unless the file is CoNLL-U;
    - "text": each is a text, or a pair of them;
    - "corpus": they are a tagged corpus in any layout, or sentences to tag;
    - "list": each is an entry of a list, such as a word and its count.
    """

    kind: Literal["sequences", "sentences", "text", "corpus", "list"]
    model: wfst.Model | None = None
    chars: bool = False
    pairs: bool = False  # Whether a tab ends the observed sequence.


class Sample:
    """The first `lines` of the input `name`. `rows` has the words of those that are not blank.

    With `reading.pairs`, `texts` and `rows` have just the observed side of each line.
    """

    def __init__(self, name: str, lines: list[str], reading: Reading) -> None:
        self.name, self.lines, self.reading = name, lines, reading
        self.texts = [nfc(line.partition("\t")[0] if reading.pairs else line) for line in lines]
        self.rows = list(filter(None, map(split_words, self.texts)))
        self.words = [word for row in self.rows for word in row]

    @property
    def first_stage(self) -> wfst.Model | None:
        """The model that meets the input."""
        model = self.reading.model
        return model.stages[0] if isinstance(model, wfst.Cascade) else model

    @property
    def dimensions(self) -> int | None:
        """The size of a frame, if the model reads vectors."""
        encoder = None if self.reading.model is None else encoder_of(self.reading.model)
        if not isinstance(encoder, VectorEncoder):
            return None
        return getattr(encoder.emissions, "dimensions", None)

    @property
    def symbols(self) -> wfst.Symbols | None:
        """The symbols that the model reads, if there is one that reads symbols."""
        model = self.reading.model
        return None if model is None or self.dimensions else encoder_of(model).alphabet.symbols

    def is_known(self) -> bool:
        """Say whether the model has every symbol of the sample."""
        tokens = set("".join(self.words) if self.reading.chars else self.words)
        return (symbols := self.symbols) is not None and all(token in symbols for token in tokens)

    def piped_through(self, command: str) -> str:
        """Return the end of a message, which gives a filter for the shell on a line of its own."""
        unzip = "gzip -dc | " if self.name.lower().endswith(".gz") else ""
        return f"pipe it through:\n  {unzip}tr -d '\\r' | {command}"
