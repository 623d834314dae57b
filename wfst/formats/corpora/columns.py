"""Tagged corpora with one token on each line, as in the CoNLL shared tasks.

Such files have no standard. The separator, the number of columns, a column that numbers the tokens,
the comments and the column of the tags are all inferred. Where a guess is not safe, it is an error.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from wfst.core.messages import Message, Option
from wfst.core.text.split import split_words
from wfst.formats.text import BLANKS, Line
from wfst.tasks.tagging.schemes import is_entity_tag, scheme_of

_DOCUMENT_START = "-DOCSTART-"
_METADATA = re.compile(r"#+[ \t]*((new(doc|par)|(begin|end) document)\b|[\w.-]+[ \t]*=)")
_HEADING = re.compile(r"(word|token|form|text|sentence)s? (\w*_)?(tag|label|[ux]?pos|ner)s?", re.I)
_TOKENS_TO_TELL_TAGS = 50  # With so many, tags have far fewer distinct values than words.


class Row(NamedTuple):
    """A token's line, and its fields."""

    line: Line
    fields: list[str]


def has_tabs(lines: list[Line]) -> bool:
    """Say whether most lines, comments aside, have a tab between two fields."""
    texts = [text for line in lines if (text := line.text.strip(BLANKS)) and text[0] != "#"]
    return 2 * sum("\t" in text for text in texts) > len(texts)


class ColumnFile:
    """A file's tokens, grouped into sentences. Columns count from 0.

    Attributes
    ----------
    separator : str
        A tab, or a space if any blanks separate the columns.
    width : int
        The number of fields in every token's row.
    is_indexed : bool
        Whether the first column numbers the tokens of each sentence.
    sentences : list of list of Row
        The tokens' rows, by sentence.
    rows : list of Row
        The same rows in one list.
    """

    def __init__(self, lines: list[Line], may_be_indexed: bool) -> None:
        self.separator = "\t" if has_tabs(lines) else " "
        rows = [Row(line, self._split(line.text)) for line in lines]
        # A line that begins with # may be a token or a comment, so the others decide the layout.
        sure = [row.fields for row in rows if row.fields and not row.fields[0].startswith("#")]
        widths = Counter(map(len, sure or [row.fields for row in rows if row.fields] or [[""]]))
        self.width = widths.most_common(1)[0][0]
        num_numbered = sum(fields[0].isdecimal() for fields in sure)
        self.is_indexed = (
            may_be_indexed and self.width > 1 and num_numbered > max(1, 0.9 * len(sure))
        )
        # Of just two columns, the first may be words that happen to be numbers.
        self.is_indexed &= self.width > 2 or _counts_up([fields[0] for fields in sure])
        num_repeats = sum(a[0] == b[0] for a, b in pairwise(sure))
        if self.is_indexed and num_repeats > max(1, len(sure) / 2):
            first_line = next(row.line for row in rows if row.fields is sure[0])
            raise first_line.error(
                "the first column seems to number sentences; end each with a blank line instead"
            )
        groups = groupby(self._token_rows(rows, {fields[-1] for fields in sure}), bool)
        self.sentences = [[row for row in group if row] for is_row, group in groups if is_row]
        self.rows = [row for sentence in self.sentences for row in sentence]

    @property
    def first_data_column(self) -> int:
        """The first column after any index, which is where the words usually are."""
        return 1 if self.is_indexed else 0

    def _split(self, text: str) -> list[str]:
        if self.separator == " " or not text.strip(BLANKS):
            return split_words(text)
        fields = text.rstrip(BLANKS).split("\t")
        return [field.strip(" ") for field in fields] if " " in text else fields

    def _token_rows(self, rows: list[Row], last_column: set[str]) -> Iterator[Row | None]:
        """Yield the tokens' rows, and None between sentences."""
        previous: Row | None = None
        is_first, num_required = True, self.first_data_column + 1
        for row in rows:
            line, fields = row
            if not fields or fields[0] == _DOCUMENT_START:
                previous = None
                yield None
                continue
            if fields[0].startswith("#") and self._is_comment(row, previous, last_column):
                continue
            if len(fields) != self.width or "" in fields[:num_required]:
                separators = "tabs" if self.separator == "\t" else "spaces"
                raise line.error(
                    f"expected {self.width} columns separated by {separators}, as on most lines, "
                    "or a blank line after a sentence; begin a title or a comment with '# '"
                )
            if is_first:
                is_first = False
                if self._is_heading(fields, rows):
                    continue
            if self.is_indexed and self._begins_sentence(row, previous):
                yield None
            previous = row
            yield row

    def _is_comment(self, row: Row, previous: Row | None, last_column: set[str]) -> bool:
        """Say whether a row that begins with # is a comment, and not a token such as `#1`.

        `last_column` has the values that other tokens end with.
        """
        line, fields = row
        begins_with_hashes_alone = not fields[0].strip("#")
        if self.is_indexed:
            return True
        if self.width == 1:
            return len(fields) > 1 and begins_with_hashes_alone
        if self.separator == "\t" and fields[0].startswith("# ") and _METADATA.match(fields[0]):
            return True
        if len(fields) != self.width:
            return len(fields) == 1 or begins_with_hashes_alone
        if self.separator == "\t":
            return False
        if _METADATA.match(line.text.lstrip(" ")) and fields[-1] not in last_column:
            return True
        if previous is None and fields[0] == "#" and fields[-1] not in last_column | {"#"}:
            raise line.error(
                "this may be a comment or a token; remove it, or separate columns by tabs"
            )
        return False

    def _is_heading(self, fields: list[str], rows: list[Row]) -> bool:
        """Say whether `fields` are usual column names, the last of which ends no other row."""
        has_usual_names = _HEADING.fullmatch(f"{fields[self.first_data_column]} {fields[-1]}")
        return bool(has_usual_names) and sum(row.fields[-1:] == fields[-1:] for row in rows) == 1

    def _begins_sentence(self, row: Row, previous: Row | None) -> bool:
        """Say whether the index starts again at `row`. Raises `FormatError` if it jumps."""
        index = int(row.fields[0]) if row.fields[0].isdecimal() and len(row.fields[0]) < 19 else -1
        continues = previous is not None and index == int(previous.fields[0]) + 1
        if index < 0 or not (continues or index <= 1 or previous is None):
            raise row.line.error("the first column numbers the tokens, but not here; fix the line")
        return not continues

    def guess_tag_column(self, word_column: int, feature_columns: list[int]) -> int:
        """Return the one other column that can hold the tags, or raise `FormatError`.

        It is the column with entity tags, such as B-PER, or else the only one that varies.
        """
        first_line, taken = self.rows[0].line, [word_column, *feature_columns]
        others = [k for k in range(self.first_data_column, self.width) if k not in taken]
        values = {k: {row.fields[k] for row in self.rows} for k in [word_column, *others]}
        if not others:
            raise first_line.error("expected a word and its tag, word/TAG tokens or CoNLL-U")
        entities = [k for k in others if _are_entity_tags(values[k])]
        if entities:
            are_last = entities == others[-len(entities) :]
            if are_last and not self.is_indexed and len(values[others[-1]]) > 1:
                entities = entities[-1:]  # As in CoNLL-2003, where chunks come before entities.
            # A later column with O may hold entities without the prefixes B- and I-.
            entities += [k for k in others if k > entities[-1] and "O" in values[k]]
        candidates = entities or [k for k in others if len(values[k]) > 1] or others
        if len(candidates) > 1:
            choices = " or ".join(str(k + 1) for k in candidates)
            problem = f"the tags may be in column {choices}; name it with "
            raise first_line.error(Message(problem, Option("tag_column")))
        words, tags = values[word_column], values[candidates[0]]
        has_too_many_tags = len(self.rows) >= _TOKENS_TO_TELL_TAGS and len(tags) > 2 * len(words)
        if has_too_many_tags or (_are_entity_tags(words) and not entities):
            problem = Message(
                f"column {word_column + 1} looks like tags, not words; give ",
                Option("word_column"),
                " and ",
                Option("tag_column"),
                ", counting from 1",
            )
            raise first_line.error(problem)
        return candidates[0]


def _counts_up(values: list[str]) -> bool:
    """Say whether each of the first numbers is one more than the last, or starts again."""
    numbers = [int(value) for value in values[:1000] if value.isdecimal() and len(value) < 19]
    return all(b == a + 1 or b <= 1 for a, b in pairwise(numbers))


def _are_entity_tags(values: set[str]) -> bool:
    tags = values - {"_"}
    return bool(tags) and all(map(is_entity_tag, tags)) and bool(scheme_of(tags) or tags == {"O"})
