"""Chooses how a model reads and writes text."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from wfst.core.errors import InputError, warn
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice
from wfst.core.symbols import OTHER, Symbols, label_array, positions_by_text
from wfst.inference.text.reader import TextReader
from wfst.inference.text.spelling import BareLabels
from wfst.inference.text.tokens import (
    TOKENS,
    SideLabels,
    Tokens,
    coded_tokens,
    default_tokens,
    has_features,
)
from wfst.inference.text.writer import TextWriter

# The option `tokens`: one kind, a kind for each side, or None to read them off the machine.
TokensOption: TypeAlias = Tokens | tuple[Tokens | None, Tokens | None] | None


class StageLabels(NamedTuple):
    """The two sides of a model, or of one stage of a cascade."""

    input: SideLabels
    output: SideLabels
    writes_states: bool  # Whether it writes a state for each symbol, as an HMM does.

    def copies(self) -> bool:
        """Say whether some arc writes whichever symbol it reads."""
        table = self.output.table
        has_other = table is not None and OTHER in positions_by_text(table)
        return table is not None and has_other and table.label(OTHER) in self.output.labels


class TextCodec(NamedTuple):
    """How one model reads text, and how it writes it."""

    reader: TextReader
    writer: TextWriter


def checked_tokens(tokens: object) -> TokensOption:
    """Return the option `tokens` in a form that can be hashed, or raise `InputError`."""
    is_pair = isinstance(tokens, list | tuple)
    kinds = tuple(tokens) if isinstance(tokens, list | tuple) else (tokens,)
    if is_pair and len(kinds) != 2:
        raise InputError(Message(Option("tokens"), " takes one kind, or two: input and output"))
    for kind in kinds:
        if kind is not None:
            check_choice("tokens", kind, TOKENS)
    return kinds if is_pair else tokens  # type: ignore[return-value]


def text_codec(
    stages: Sequence[StageLabels],
    symbols: Symbols,
    unknown: int,
    outputs: Symbols | None,
    tokens: TokensOption,
) -> TextCodec:
    """Return the codec of `stages` in a row, which read `symbols` and write `outputs`.

    `unknown` is the row of a token that `symbols` lacks. One kind of `tokens` is for the input, and
    for the output too unless just one of the sides is words by default.
    "symbols" is always for both.
    """
    # Text meets each stage that copies, and the first one that does not.
    solid = [i for i, stage in enumerate(stages) if not stage.copies()]
    read = [stage.input for stage in stages[: solid[0] + 1 if solid else None]]
    written = [stage.output for stage in stages[solid[-1] if solid else 0 :]]
    if _is_doubtful_text([*read, *written]):
        read, written = ([s._replace(is_text=s.table is None) for s in x] for x in (read, written))
        if tokens is None:
            warn(_doubt(default_tokens(read)))
    reads, writes = default_tokens(read), default_tokens(written)
    if read[0].table is None and written[-1].table is None and "words" in (reads, writes):
        reads = writes = "words"  # A machine that numbers the symbols of one side does so for both.
    elif not solid:
        writes = reads
    elif "words" in (reads, writes) and not stages[-1].writes_states and _are_morphs(read, written):
        reads, writes = ("symbols" if kind == "words" else kind for kind in (reads, writes))
    elif reads == "words":
        is_tagger = stages[-1].writes_states
        writes = "words" if is_tagger else default_tokens(written, beside_words=True)
    elif writes == "words" and not stages[-1].writes_states:
        reads = default_tokens(read, beside_words=True)
    if isinstance(tokens, tuple):
        reads, writes = tokens[0] or reads, tokens[1] or writes
    elif tokens is not None:
        is_alike = (reads == "words") == (writes == "words")
        reads, writes = (
            tokens,
            tokens if is_alike or outputs is None or tokens == "symbols" else writes,
        )
    names = [name for side in read for name in side.names()]
    reader = TextReader(
        symbols,
        reads,
        unknown=unknown,
        is_coded=_is_coded(read[0], reads),
        names=symbols if unknown >= 0 else names,
        doubts_words=tokens is None and not solid,
    )
    last = SideLabels(written[-1].labels if outputs is None else label_array(outputs), outputs)
    return TextCodec(reader, TextWriter(outputs, writes, is_coded=_is_coded(last, writes)))


def _is_doubtful_text(sides: Sequence[SideLabels]) -> bool:
    """Say whether the bare labels of `sides` are neither clearly text nor clearly numbers."""
    bare = [BareLabels(side.labels) for side in sides if side.table is None]
    if all(each.are_text for each in bare) or any(each.are_numbers for each in bare):
        return False
    labels = {label for side in sides if side.table is None for label in side.labels.tolist()}
    controls = {label for each in bare for label in each.controls}
    return len(controls) <= sum(label >= ord(" ") for label in labels)


def _doubt(tokens: Tokens) -> Message:
    return Message(
        "the machine has no symbol table, and its labels are taken for text, though some are "
        "control characters. Pass ",
        Option("tokens", tokens),
        " if that is right, or ",
        Option("tokens", "words"),
        " to read and write label numbers",
    )


def _are_morphs(*sides: Sequence[SideLabels]) -> bool:
    """Say whether one side has tags such as `+Pl`, and the other has names too, such as stems."""
    are_named = all(isinstance(n, str) for side in sides for each in side for n in each.names())
    return are_named and any(map(has_features, sides))


def _is_coded(side: SideLabels, tokens: Tokens) -> bool:
    if tokens == "words":
        return False
    return side.table is None or coded_tokens(side) is not None
