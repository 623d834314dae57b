"""What the gate judges: the first lines of the input, and how the command is going to read them."""

import codecs
from typing import Literal, NamedTuple

import wfst
from wfst.core.text.normal_form import nfc
from wfst.core.text.split import split_words
from wfst.formats.text import TextSource, encoding_of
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


class Storage(NamedTuple):
    """How the lines are stored, which a cure has to undo."""

    encoding: str = "utf-8"
    is_gzipped: bool = False
    has_utf_8_bom: bool = False
    has_bare_returns: bool = False  # As old Macs end their lines.

    @classmethod
    def of(cls, source: TextSource, head: bytes) -> "Storage":
        """Return the storage of `source`, which begins with `head`."""
        return cls(
            encoding=codecs.lookup(encoding_of(head, source.encoding)).name,
            is_gzipped=source.is_gzipped,
            has_utf_8_bom=head.startswith(codecs.BOM_UTF8),
            has_bare_returns=head.count(b"\r") > 1 and b"\n" not in head,
        )


class Sample:
    """The first `lines` of the input `name`. `rows` has the words of those that are not blank.

    With `reading.pairs`, `texts` and `rows` have just the observed side of each line.
    """

    def __init__(self, name: str, lines: list[str], reading: Reading, storage: Storage) -> None:
        self.name, self.lines, self.reading, self.storage = name, lines, reading, storage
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
        storage = self.storage
        steps = ["gzip -dc"] if storage.is_gzipped else []
        if storage.encoding.startswith(("utf-16", "utf-32")):
            steps.append(f"iconv -f UTF-{storage.encoding[4:].replace('-', '').upper()} -t UTF-8")
        if storage.has_utf_8_bom:
            steps.append("tail -c +4")
        steps.append(r"tr '\r' '\n'" if storage.has_bare_returns else r"tr -d '\r'")
        return f"pipe it through:\n  {' | '.join([*steps, command])}"
