"""Tagged corpora on the command line: their layout, and the flags that pick their columns."""

from collections import Counter
from typing import Any

import typer

import wfst
from wfst.cli.io import read_lines
from wfst.cli.options import parse_numbers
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
        return layout if all_have_slashes or 2 * num_tagged > len(tokens) else "text"
    has_features = bool(corpus_columns(tagger).get("feature_columns"))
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
    return stored if stored.get("layout") == layout else {"tags": stored.get("tags")}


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
