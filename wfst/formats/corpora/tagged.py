"""Tagged corpora in three layouts: CoNLL-U, columns, and lines of word/TAG tokens."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, Literal, NamedTuple, TypeAlias

from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, InputError, warn
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice, check_count, check_flag
from wfst.core.text.normal_form import nfc
from wfst.core.text.split import split_words
from wfst.formats.corpora.columns import ColumnFile, Row, has_tabs
from wfst.formats.foreign import open_expecting
from wfst.formats.text import BLANKS, Line
from wfst.formats.unicode_nfc import nfc_lines

Layout: TypeAlias = Literal["conllu", "columns", "word/tag"]

# CoNLL-U's columns, counted from 0.
_CONLLU_WIDTH, _CONLLU_WORD, _CONLLU_HEAD = 10, 1, 6
_CONLLU_TAGS = {"upos": 3, "xpos": 4}
_CONLLU_ID = re.compile(r"[0-9]{1,9}([-.][0-9]+)?")  # A word (1), range (1-2) or empty node (1.1).
_WORD_TAG = re.compile(r"(.+)(?<!\\)/((?:[^/]|(?<=\\)/)+)")  # At the last unescaped slash.
_LINES_TO_TELL_LAYOUT = 1000


class ColumnOptions(NamedTuple):
    """The arguments of `read_tagged` that pick columns, which count from 1."""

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
    r"""Read a tagged corpus as sentences of (word, tag) pairs.

    Parameters
    ----------
    path : str or path-like
        The file, gzipped or not, or "-" for standard input.
    tags : {"upos", "xpos"}, default "upos"
        Which of CoNLL-U's two tag columns to read.
    layout : {"conllu", "columns", "word/tag"}, optional
        By default it is told from the content. CoNLL-U gives its words, without ranges and empty
        nodes. "columns" has a token on each line, and a blank line after a sentence. "word/tag" has
        a sentence on each line; a token's last slash comes before its tag, as in `1/2/CD`, and `\/`
        is a literal slash.
    word_column, tag_column : int, optional
        The columns of the words and of the tags, from 1. They are needed only where a guess is not
        safe.
    feature_columns : sequence of int, default ()
        More columns to keep, from 1. If there are any, each word is a tuple (word, feature, ...).
    partial : bool, default False
        Whether tags may be left open: `_` is then read as None, and `N|V` as the set {"N", "V"}.
    encoding : str, optional
        The encoding of text that is neither UTF-8 nor UTF-16.

    Returns
    -------
    list of list of tuple
        The (word, tag) pairs of each sentence.

    Raises
    ------
    FormatError
        If a line is malformed or lacks its tag, or the column of the tags cannot be told.
    InputError
        If an option has a wrong value, or a column is given two roles.

    Examples
    --------
    >>> with open("tagged.txt", "w") as file:
    ...     print("time/N flies/V", file=file)
    >>> wfst.read_tagged("tagged.txt")
    [[('time', 'N'), ('flies', 'V')]]
    """
    check_choice("tags", tags, tuple(_CONLLU_TAGS))
    check_choice("layout", layout, (None, "conllu", "columns", "word/tag"))
    partial = check_flag("partial", partial)
    options = ColumnOptions(
        tags=tags, word_column=word_column, tag_column=tag_column, feature_columns=feature_columns
    )
    with open_expecting(path, encoding, "a tagged corpus") as source:
        lines = list(source.lines())
        return Document(lines, layout or layout_of(lines), options).tagged(partial=partial)


def layout_of(lines: list[Line]) -> Layout:
    """Guess the layout of a tagged corpus from its first lines."""
    rows = (split_words(line.text) for line in lines)
    uncommented = (fields for fields in rows if fields and not fields[0].startswith("#"))
    sample = list(islice(uncommented, _LINES_TO_TELL_LAYOUT))
    is_conllu_with_spaces = (
        sample and _is_conllu_row(sample[0]) and not sample[0][_CONLLU_HEAD].strip("_0123456789")
    )
    if looks_like_conllu(lines) or is_conllu_with_spaces:
        return "conllu"
    sample = sample or [split_words(line.text) for line in lines if not line.is_blank]
    num_slashed = sum("/" in fields[0][1:-1] for fields in sample)
    has_tag_column = has_tabs(lines[:_LINES_TO_TELL_LAYOUT]) and not all(
        "/" in fields[-1] for fields in sample
    )
    return "word/tag" if 2 * num_slashed > len(sample) and not has_tag_column else "columns"


class Document:
    """A parsed corpus that keeps its `lines`, so that it can be written back with new tags.

    `sentences` has a `Row` of `width` fields for each token. A word/TAG token has those two fields.
    Columns count from 0, except in `options`.
    """

    def __init__(self, lines: list[Line], layout: Layout, options: ColumnOptions) -> None:
        options = _checked_column_options(options)
        self.lines, self.layout, self.options = lines, layout, options
        lines = nfc_lines(lines)
        may_be_indexed = 1 not in (options.word_column, options.tag_column)
        self.column_file = ColumnFile(lines, may_be_indexed) if layout == "columns" else None
        if self.column_file is not None:
            self.sentences, self.width = self.column_file.sentences, self.column_file.width
            self.word_column = self.column_file.first_data_column
        elif layout == "conllu":
            self.sentences, self.width = list(_conllu_sentences(lines)), _CONLLU_WIDTH
            self.word_column = _CONLLU_WORD
        else:
            self.sentences, self.width = list(_word_tag_sentences(lines)), 2
            self.word_column = 0
        if options.word_column is not None:
            self.word_column = options.word_column - 1
        self.feature_columns = [k - 1 for k in options.feature_columns]
        for column in self.word_column, *self.feature_columns:
            self._check_exists(column)

    def tokens(self) -> list[list[Any]]:
        """Return each sentence's words; or if there are feature columns, its tuples."""
        if not self.feature_columns:
            return [[row.fields[self.word_column] for row in rows] for rows in self.sentences]
        columns = [self.word_column, *self.feature_columns]
        return [[tuple(row.fields[k] for k in columns) for row in rows] for rows in self.sentences]

    def tag_column(self) -> int:
        """Return the column of the tags."""
        if self.options.tag_column is not None:
            column = self.options.tag_column - 1
            self._check_exists(column)
        elif self.column_file is None:
            column = _CONLLU_TAGS[self.options.tags] if self.layout == "conllu" else 1
        elif self.sentences:
            column = self.column_file.guess_tag_column(self.word_column, self.feature_columns)
        else:
            column = -1
        if column in (self.word_column, *self.feature_columns):
            raise InputError(f"column {column + 1} holds the tags, so it cannot be an input too")
        return column

    def tagged(self, *, partial: bool) -> list[list[tuple[Any, Any]]]:
        """Return the sentences of (token, tag) pairs. `read_tagged` describes `partial`."""
        column = self.tag_column()
        names = {k: name.upper() for name, k in _CONLLU_TAGS.items()}
        name = names.get(column) if self.layout == "conllu" else None
        missing = ("", "_") if name and not partial else ("",)  # CoNLL-U writes _ for no value.
        for line, fields in chain.from_iterable(self.sentences):
            if fields[column] in missing:
                raise _missing_tag_error(line, fields[column], name)
        self._warn_of_doubts(column)
        parse_tag = _parse_partial_tag if partial else str
        return [
            [
                (token, parse_tag(row.fields[column]))
                for token, row in zip(tokens, rows, strict=True)
            ]
            for tokens, rows in zip(self.tokens(), self.sentences, strict=True)
        ]

    def with_tags(self, tags: list[list[list[str]]]) -> Iterator[str]:
        """Yield the lines with new tags. `tags[i][j]` has the fields of token j in sentence i.

        They replace the tag in CoNLL-U and in word/TAG lines, and are appended to columns.
        """
        changed: dict[int, str] = {}
        original = {line.number: line.text for line in self.lines}  # Not normalized to NFC.
        column = self.tag_column() if self.layout == "conllu" else -1
        for rows, sentence_tags in zip(self.sentences, tags, strict=True):
            if self.layout == "word/tag":
                tokens = split_words(original[rows[0].line.number])
                as_typed = {nfc(word): word for word, _, _ in (t.rpartition("/") for t in tokens)}
                words = [as_typed.get(row.fields[0], row.fields[0]) for row in rows]
                changed[rows[0].line.number] = word_tag_line(words, sentence_tags)
                continue
            for (line, fields), new in zip(rows, sentence_tags, strict=True):
                text = original[line.number]
                if self.column_file is None:
                    old = text.split("\t") if text.count("\t") == _CONLLU_WIDTH - 1 else fields
                    changed[line.number] = "\t".join([*old[:column], *new, *old[column + 1 :]])
                else:
                    separator = "\t" if self.width == 1 else self.column_file.separator
                    changed[line.number] = separator.join([text.rstrip(BLANKS), *new])
        return (changed.get(line.number, line.text) for line in self.lines)

    def _warn_of_doubts(self, tag_column: int) -> None:
        """Warn of an unused choice of tags, and of a layout that was taken for a simpler one."""
        sample = list(islice(chain.from_iterable(self.sentences), _LINES_TO_TELL_LAYOUT))
        if not sample:
            return
        line = sample[0].line
        is_chosen = self.layout == "conllu" and tag_column == _CONLLU_TAGS[self.options.tags]
        if self.options.tags != "upos" and not is_chosen:
            reason = "the column is given" if self.layout == "conllu" else "this is not CoNLL-U"
            warn(Message(f"{line.file}: ", Option("tags"), f" is ignored, since {reason}"))
        pairs = [(fields[self.word_column], fields[tag_column]) for _, fields in sample]
        lengths = [(len(split_words(word)), len(split_words(tag))) for word, tag in pairs]
        if self.layout == "columns" and 2 * sum(m == n > 1 for m, n in lengths) > len(pairs):
            problem = "each line is read as one word and one tag; write a token on each line"
            warn(line.error(problem))
        if self.layout == "word/tag" and len(pairs) > 2 and all("/" in w[1:] for w, _ in pairs):
            problem = "each token is split at its last slash only; for more fields, use columns"
            warn(line.error(problem))

    def _check_exists(self, column: int) -> None:
        if column >= self.width and self.sentences:
            line = self.sentences[0][0].line
            raise line.error(f"there is no column {column + 1}, since a token has {self.width}")


def _checked_column_options(options: ColumnOptions) -> ColumnOptions:
    features = options.feature_columns
    if not isinstance(features, Iterable) or isinstance(features, str | bytes):
        raise InputError(
            Message("give ", Option("feature_columns"), " as a list of column numbers")
        )
    features = [check_count("a column in feature_columns", k, 1) for k in features]
    single = {"word_column": options.word_column, "tag_column": options.tag_column}
    numbers = [check_count(name, k, 1) for name, k in single.items() if k is not None] + features
    if len(set(numbers)) < len(numbers):
        raise InputError("a column is named twice; the word, the tag and each feature need one")
    return options._replace(feature_columns=features)


def _missing_tag_error(line: Line, field: str, column_name: str | None) -> FormatError:
    problem = f"the line lacks its {column_name} tag" if column_name else "the line lacks its tag"
    if field == "_":
        problem = Message(problem, "; with ", Option("partial", True), ', "_" is any tag')
    return line.error(problem)


def _parse_partial_tag(tag: str) -> object:
    if tag == "_":
        return None
    return set(tag.split("|")) if "|" in tag[1:-1] else tag


def looks_like_conllu(lines: Iterable[Line]) -> bool:
    """Say whether the first line that is not a comment is a row of CoNLL-U."""
    texts = (line.text.strip(BLANKS) for line in lines)
    return _is_conllu_row(next((text for text in texts if text and text[0] != "#"), "").split("\t"))


def conllu_words(lines: Iterable[Line]) -> Iterator[list[str]]:
    """Yield the words of each sentence of CoNLL-U."""
    return ([row.fields[_CONLLU_WORD] for row in rows] for rows in _conllu_sentences(lines))


def _is_conllu_row(fields: list[str]) -> bool:
    return len(fields) == _CONLLU_WIDTH and bool(_CONLLU_ID.fullmatch(fields[0]))


def _conllu_sentences(lines: Iterable[Line]) -> Iterator[list[Row]]:
    """Yield each sentence's rows. Going by word numbers, not blank lines, shows a missing line."""
    sentence: list[Row] = []
    for line in lines:
        text = line.text.strip(BLANKS)
        if not text or text.startswith("#"):
            continue
        fields = text.split("\t")
        if " " in text:
            is_tabbed = len(fields) == _CONLLU_WIDTH
            fields = [field.strip(" ") for field in fields] if is_tabbed else split_words(text)
        if not _is_conllu_row(fields) or not fields[_CONLLU_WORD]:
            raise line.error(
                "expected CoNLL-U: a word number and 9 more columns, separated by tabs"
            )
        if not fields[0].isdecimal():  # A range or an empty node.
            continue
        if int(fields[0]) == 1 and sentence:
            yield sentence
            sentence = []
        if int(fields[0]) != len(sentence) + 1:
            raise line.error(f"expected word number {len(sentence) + 1}, or 1 for a new sentence")
        sentence.append(Row(line, fields))
    if sentence:
        yield sentence


def _word_tag_sentences(lines: Iterable[Line]) -> Iterator[list[Row]]:
    for line in lines:
        tokens = split_words(line.text)
        if not tokens or not tokens[0].strip("#"):  # A blank line or a comment.
            continue
        sentence = []
        for token in tokens:
            if match := _WORD_TAG.fullmatch(token):
                word, tag = match.groups()
            else:
                word, _, tag = token.rpartition("/")  # The word may end in a backslash.
            if not word or not tag:
                raise line.error(f"expected word/TAG tokens, but found {token!r}")
            sentence.append(Row(line, [word.replace("\\/", "/"), tag.replace("\\/", "/")]))
        yield sentence


def word_tag_line(words: list[str], tags: list[list[str]]) -> str:
    """Return a line of word/TAG tokens. Each word may have several fields, each after a slash."""
    escaped = ("/".join(field.replace("/", "\\/") for field in fields) for fields in tags)
    return " ".join(map("{}/{}".format, words, escaped))
