"""Tagged corpora on the command line: their layout, and the flags that pick their columns."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import Any

import typer

import wfst
from wfst.cli.io import read_lines
from wfst.cli.options import parse_numbers
from wfst.core.errors import warn
from wfst.core.text.split import split_words
from wfst.formats.corpora import tagged
from wfst.formats.corpora.columns import has_tabs
from wfst.formats.corpora.tagged import ColumnOptions, Document
from wfst.formats.text import Line
from wfst.tasks.tagging.tagger import corpus_columns

LAYOUT_SAMPLE = 2000  # The number of lines from which `guess_layout` is to guess.


def as_document(lines: list[Line], layout: Any, columns: ColumnOptions) -> Document:
    """Parse `lines` as a tagged corpus. If `layout` is None, the content shows it."""
    if layout == "text":
        raise typer.BadParameter("--layout text has no tags")
    return Document(lines, layout or tagged.layout_of(lines), columns)


def read_document(path: str, layout: Any, columns: ColumnOptions, encoding: str | None) -> Document:
    """Read a file as a tagged corpus."""
    return as_document(read_lines(path, encoding), layout, columns)


def look_ahead(lines: Iterator[Line]) -> tuple[list[Line], Iterator[Line]]:
    """Return the first lines, and all the lines. If reading fails, it does so in the second."""
    head: list[Line] = []
    try:
        for line in lines:
            head.append(line)
            if len(head) == LAYOUT_SAMPLE:
                break
    except wfst.FormatError as error:
        if not head:
            raise
        return head, _ending_in(head, error)
    return head, chain(head, lines)


def _ending_in(lines: list[Line], error: wfst.FormatError) -> Iterator[Line]:
    yield from lines
    raise error


def sound_part(
    lines: Iterator[Line], layout: str, columns: ColumnOptions
) -> tuple[Document, wfst.FormatError | None]:
    """Parse the sentences before the first bad line. Returns them, and that line's error if any."""
    sound: list[Line] = []
    fault = None
    try:
        for line in lines:
            sound.append(line.checked())
    except wfst.FormatError as error:
        sound, fault = _whole_sentences(sound, layout), error
    while sound or fault is None:
        try:
            return as_document(sound, layout, columns), fault
        except wfst.FormatError as error:
            before = [line for line in sound if line.number < (error.line or 0)]
            if len(before) == len(sound):
                raise
            sound, fault = _whole_sentences(before, layout), error
    raise fault


def _whole_sentences(lines: list[Line], layout: str) -> list[Line]:
    """Drop the lines of a last sentence that has not ended."""
    if layout == "word/tag":
        return lines
    return lines[: max((i + 1 for i, line in enumerate(lines) if line.is_blank), default=0)]


def guess_layout(lines: list[Line], tagger: wfst.Tagger) -> str:
    """Return the layout of a corpus, or "text" if `lines` are plain sentences."""
    layout = tagged.layout_of(lines)
    rows = [
        split_words(line.text) for line in lines if not line.text.startswith(("# ", "-DOCSTART-"))
    ]
    if not any(rows):
        return "text"
    if layout == "conllu":
        return layout
    known_tags = {*map(str, tagger.tags), "_"}
    if layout == "word/tag":
        tokens = [token for row in rows for token in row]
        all_have_slashes = len(tokens) > 1 and all("/" in token[1:-1] for token in tokens)
        num_tagged = sum(token.rpartition("/")[2] in known_tags for token in tokens)
        if (
            all_have_slashes
            and not num_tagged
            and any(t.rpartition("/")[2].islower() for t in tokens)
        ):
            warn(
                "every token has a slash, so what follows it is replaced as a tag; for plain "
                "words, give --layout text"
            )
        return layout if all_have_slashes or 2 * num_tagged > len(tokens) else "text"
    has_features = bool(corpus_columns(tagger).get("feature_columns"))
    num_phrases = sum(any(" " in cell.strip() for cell in line.text.split("\t")) for line in lines)
    if has_tabs(lines) and all(rows) and 2 * num_phrases > len(lines):
        warn(
            "the lines have tabs, so each is read as one token's columns; for a sentence on each "
            "line, give --layout text"
        )
    is_columns = has_tabs(lines) or _are_spaced_columns(rows, known_tags, has_features)
    return "columns" if is_columns else "text"


def _are_spaced_columns(rows: list[list[str]], known_tags: set[str], has_features: bool) -> bool:
    """Say whether rows of words, some of them empty, are a token each rather than a sentence."""
    filled = [row for row in rows if row]
    ((width, count),) = Counter(map(len, filled)).most_common(1)
    if len(filled) < 2 or count < 0.9 * len(filled):
        return False
    if width == 1 or has_features:
        return True
    most_have_known_tags = 2 * sum(not known_tags.isdisjoint(r[1:]) for r in filled) > len(filled)
    all_end_in_capitals = all(r[-1][0].isupper() and r[-1][:2].upper() == r[-1][:2] for r in filled)
    is_long_with_breaks = len(rows) > len(filled) > 9
    return most_have_known_tags or all_end_in_capitals or is_long_with_breaks


def training_columns(tagger: wfst.Tagger, layout: str) -> dict[str, Any]:
    """Return those column options of the tagger's training corpus that apply to `layout`."""
    stored = corpus_columns(tagger)
    columns = stored if stored.get("layout") == layout else {}
    uses_tags = layout == "conllu" and not columns.get("tag_column")
    return columns | {"tags": stored.get("tags") if uses_tags else None}


def column_options(
    defaults: dict[str, Any],
    tags: str | None,
    word_column: int | None,
    tag_column: int | None,
    feature_columns: str | None,
) -> ColumnOptions:
    """Return the columns that the flags name, and `defaults` for the others."""
    if feature_columns:
        features = parse_numbers("--feature-columns", feature_columns, int)
    else:
        features = defaults.get("feature_columns", [])
    return ColumnOptions(
        tags=str(tags or defaults.get("tags") or "upos"),
        word_column=word_column or defaults.get("word_column"),
        tag_column=tag_column or (None if tags else defaults.get("tag_column")),
        feature_columns=features,
    )
