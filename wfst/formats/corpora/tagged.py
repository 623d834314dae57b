"""Tagged corpora: CoNLL-U, columns, and lines of word/TAG tokens."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, Literal, NamedTuple, TypeAlias

from wfst.core.atomic_write import FilePath
from wfst.core.errors import InputError
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice, check_count
from wfst.core.text.split import split_words
from wfst.formats.corpora.columns import Columns, Row, has_tabs
from wfst.formats.text import Line, open_text
from wfst.formats.unicode_nfc import composed_lines

Layout: TypeAlias = Literal["conllu", "columns", "word/tag"]

_COLUMNS = {"upos": 3, "xpos": 4}
_CONLLU_ID = re.compile(r"[0-9]{1,9}([-.][0-9]+)?")
_WORD_TAG = re.compile(r"(.+)(?<!\\)/((?:[^/]|(?<=\\)/)+)")
_SAMPLE = 1000


class ColumnOptions(NamedTuple):
    """The arguments of `read_tagged` that pick columns."""

    tags: str = "upos"
    word_column: int | None = None
    tag_column: int | None = None
    feature_columns: Sequence[int] = ()


def read_tagged(
    path: FilePath,
    *,
    tags: Literal["upos", "xpos"] = "upos",
    layout: Layout | None = None,
    word_column: int | None = None,
    tag_column: int | None = None,
    feature_columns: Sequence[int] = (),
    partial: bool = False,
    encoding: str | None = None,
) -> list[list[tuple[Any, Any]]]:
    r"""Return a corpus as sentences of (word, tag) pairs. The content shows its `layout`.

    CoNLL-U gives its words, without ranges and empty nodes, and the column `tags`. In word/TAG
    lines the last slash parts the two, as in `1/2/CD`, and `\/` is a slash. Columns count from 1,
    and need naming only where a guess is not safe. With `feature_columns`, a word comes in a tuple
    with those. If `partial`, the tag `_` is None and `N|V` is a set. Raises `FormatError`.
    """
    check_choice("tags", tags, tuple(_COLUMNS))
    check_choice("layout", layout, (None, "conllu", "columns", "word/tag"))
    with open_text(path, encoding) as source:
        lines = list(source.lines())
    options = ColumnOptions(tags, word_column, tag_column, feature_columns)
    return Document(lines, layout or layout_of(lines), options).tagged(partial=partial)


def layout_of(lines: list[Line]) -> Layout:
    """Return the layout of a tagged corpus."""
    texts = (split_words(line.text) for line in lines)
    sample = list(islice((f for f in texts if f and not f[0].startswith("#")), _SAMPLE))
    is_spaced = sample and _is_conllu_row(sample[0]) and not sample[0][6].strip("_0123456789")
    if looks_like_conllu(lines) or is_spaced:
        return "conllu"
    sample = sample or [split_words(line.text) for line in lines if line.text.strip(" \t")]
    slashed = sum("/" in fields[0][1:-1] for fields in sample)
    is_single = has_tabs(lines[:_SAMPLE]) and not all("/" in fields[-1] for fields in sample)
    return "word/tag" if 2 * slashed > len(sample) and not is_single else "columns"


class Document:
    """A corpus's `lines` and `sentences`. In word/TAG lines, a row's fields are those two."""

    def __init__(self, lines: list[Line], layout: Layout, options: ColumnOptions) -> None:
        self.lines, self.layout, self.options = lines, layout, options
        lines = composed_lines(lines)
        self.columns = Columns(lines) if layout == "columns" else None
        if self.columns is not None:
            self.sentences, width = self.columns.sentences, self.columns.width
        else:
            self.sentences = list((_conllu if layout == "conllu" else _word_tag)(lines))
            width = 10 if layout == "conllu" else 2
        if not isinstance(options.feature_columns, Iterable):
            raise InputError(
                Message("give ", Option("feature_columns"), " as a list of column numbers")
            )
        given = [options.word_column, options.tag_column, *options.feature_columns]
        numbers = [check_count("a column", k, 1) for k in given if k is not None]
        if len(set(numbers)) < len(numbers):
            raise InputError("a column is named twice; the word, the tag and each feature need one")
        self.width, self.extras = width, [k - 1 for k in options.feature_columns]
        usual = int(self.columns.is_indexed if self.columns else layout == "conllu")
        self.word = usual if options.word_column is None else options.word_column - 1
        for column in self.word, *self.extras:
            self._check(column)

    def tokens(self) -> list[list[Any]]:
        """Return the words; or if there are feature columns, tuples."""
        if not self.extras:
            return [[row.fields[self.word] for row in rows] for rows in self.sentences]
        places = [self.word, *self.extras]
        return [[tuple(row.fields[k] for k in places) for row in rows] for rows in self.sentences]

    def tag_column(self) -> int:
        """Return the column of the tags, from 0."""
        if self.options.tag_column is not None:
            column = self._check(self.options.tag_column - 1)
        elif self.columns is not None:
            column = self.columns.tag_column(self.word, self.extras) if self.sentences else -1
        else:
            column = _COLUMNS[self.options.tags] if self.layout == "conllu" else 1
        if column in (self.word, *self.extras):
            raise InputError(f"column {column + 1} holds the tags, so it cannot be an input too")
        return column

    def tagged(self, *, partial: bool) -> list[list[tuple[Any, Any]]]:
        """Return the sentences of (token, tag) pairs."""
        column = self.tag_column()
        is_named = self.layout == "conllu" and column in _COLUMNS.values()
        lacking = ("",) if partial or not is_named else ("", "_")
        for line, fields in (row for rows in self.sentences for row in rows):
            if fields[column] in lacking:
                name = ("UPOS ", "XPOS ")[column - 3] if is_named else ""
                problem = f"the line lacks its {name}tag"
                if fields[column] == "_":
                    problem = Message(
                        problem, "; with ", Option("partial", True), ', "_" is any tag'
                    )
                raise line.error(problem)
        read = _choices if partial else str
        return [
            [(token, read(row.fields[column])) for token, row in zip(tokens, rows, strict=True)]
            for tokens, rows in zip(self.tokens(), self.sentences, strict=True)
        ]

    def with_tags(self, tags: list[list[list[str]]]) -> Iterator[str]:
        """Yield the lines with fields for each token: in place, or after any columns."""
        changed: dict[int, str] = {}
        given = {line.number: line.text for line in self.lines}  # With the accents as they were.
        column = self.tag_column() if self.layout == "conllu" else -1
        for rows, added in zip(self.sentences, tags, strict=True):
            if self.layout == "word/tag":
                changed[rows[0].line.number] = word_tag_line([r.fields[0] for r in rows], added)
                continue
            for (line, fields), more in zip(rows, added, strict=True):
                text = given[line.number]
                if self.columns is None:
                    kept = text.split("\t") if text.count("\t") == 9 else fields
                    changed[line.number] = "\t".join([*kept[:column], *more, *kept[column + 1 :]])
                else:
                    joint = "\t" if self.width == 1 else self.columns.joint
                    changed[line.number] = joint.join([text.rstrip(" \t"), *more])
        return (changed.get(line.number, line.text) for line in self.lines)

    def _check(self, column: int) -> int:
        if column >= self.width and self.sentences:
            line = self.sentences[0][0].line
            raise line.error(f"there is no column {column + 1}, since a token has {self.width}")
        return column


def word_tag_line(words: list[str], tags: list[list[str]]) -> str:
    """Return word/TAG tokens, in which each word may have several fields after it."""
    escaped = ("/".join(field.replace("/", "\\/") for field in fields) for fields in tags)
    return " ".join(map("{}/{}".format, words, escaped))


def _choices(tag: str) -> object:
    return None if tag == "_" else set(tag.split("|")) if "|" in tag[1:-1] else tag


def _is_conllu_row(fields: list[str]) -> bool:
    return len(fields) == 10 and bool(_CONLLU_ID.fullmatch(fields[0]))


def _conllu(lines: Iterable[Line]) -> Iterator[list[Row]]:
    """Sentences are told apart by their word numbers, which also shows a missing line."""
    sentence: list[Row] = []
    for line in lines:
        text = line.text.strip(" \t")
        if not text or text.startswith("#"):
            continue
        fields = text.split("\t")
        if " " in text:
            fields = (
                [field.strip(" ") for field in fields] if len(fields) == 10 else split_words(text)
            )
        if not _is_conllu_row(fields) or not fields[1]:
            raise line.error("expected CoNLL-U: a word number and 9 more columns, parted by tabs")
        if not fields[0].isdecimal():
            continue
        if int(fields[0]) == 1 and sentence:
            yield sentence
            sentence = []
        if int(fields[0]) != len(sentence) + 1:
            raise line.error(f"expected word number {len(sentence) + 1}, or 1 for a new sentence")
        sentence.append(Row(line, fields))
    if sentence:
        yield sentence


def _word_tag(lines: Iterable[Line]) -> Iterator[list[Row]]:
    for line in lines:
        sentence, tokens = [], split_words(line.text)
        if tokens and not tokens[0].strip("#"):
            continue
        for token in tokens:
            if found := _WORD_TAG.fullmatch(token):
                word, tag = found.groups()
            else:
                word, _, tag = token.rpartition("/")  # The word may end in a backslash.
            if not word or not tag:
                raise line.error(f"expected word/TAG tokens, but found {token!r}")
            sentence.append(Row(line, [word.replace("\\/", "/"), tag.replace("\\/", "/")]))
        if sentence:
            yield sentence


def looks_like_conllu(lines: Iterable[Line]) -> bool:
    """Say whether the first line that is no comment is a word of CoNLL-U."""
    texts = (line.text.strip(" \t") for line in lines)
    return _is_conllu_row(next((text for text in texts if text and text[0] != "#"), "").split("\t"))


def conllu_words(lines: Iterable[Line]) -> Iterator[list[str]]:
    """Yield the words of each sentence."""
    return ([row.fields[1] for row in sentence] for sentence in _conllu(lines))
