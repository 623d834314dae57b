"""Files with a token on each line, whose columns are told from their content."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from wfst.core.messages import Message, Option
from wfst.core.text.split import split_words
from wfst.formats.text import Line
from wfst.tasks.tagging.schemes import is_entity_tag, scheme_of

_BREAK = "-DOCSTART-"
_METADATA = re.compile(r"#+[ \t]*((new(doc|par)|(begin|end) document)\b|[\w.-]+[ \t]*=)")
_HEADING = re.compile(r"(word|token|form|text|sentence)s? (\w*_)?(tag|label|[ux]?pos|ner)s?", re.I)
_ENOUGH = 50  # Tokens, to tell by their variety that a column does not hold tags.


class Row(NamedTuple):
    """A token's line, and its columns."""

    line: Line
    fields: list[str]


def has_tabs(lines: list[Line]) -> bool:
    """Say whether most lines, comments aside, have a tab between two fields."""
    texts = [text for line in lines if (text := line.text.strip(" \t")) and text[0] != "#"]
    return 2 * sum("\t" in text for text in texts) > len(texts)


class Columns:
    """The `sentences` of a file, all of whose rows have `width` fields. Columns count from 0."""

    def __init__(self, lines: list[Line]) -> None:
        self.joint = "\t" if has_tabs(lines) else " "
        rows = [Row(line, self._fields(line.text)) for line in lines]
        plain = [row.fields for row in rows if row.fields and not row.fields[0].startswith("#")]
        sizes = Counter(map(len, plain or [row.fields for row in rows if row.fields] or [[""]]))
        self.width = sizes.most_common(1)[0][0]
        numbers = sum(fields[0].isdecimal() for fields in plain)
        self.is_indexed = self.width > 1 and numbers > max(1, 0.9 * len(plain))
        self.is_indexed &= self.width > 2 or _counts_up([fields[0] for fields in plain])
        repeats = sum(a[0] == b[0] for a, b in pairwise(plain))
        if self.is_indexed and repeats > max(1, len(plain) / 2):
            first = next(row.line for row in rows if row.fields is plain[0])
            raise first.error(
                "the first column seems to number sentences; end each with a blank line instead"
            )
        groups = groupby(self._tokens(rows, {fields[-1] for fields in plain}), bool)
        self.sentences = [[row for row in group if row] for is_row, group in groups if is_row]
        self.rows = [row for sentence in self.sentences for row in sentence]

    def _fields(self, text: str) -> list[str]:
        if self.joint == " " or not text.strip(" \t"):
            return split_words(text)
        fields = text.rstrip(" \t").split("\t")
        return [field.strip(" ") for field in fields] if " " in text else fields

    def _tokens(self, rows: list[Row], lasts: set[str]) -> Iterator[Row | None]:
        """Yield the tokens' rows, and None between sentences."""
        before: Row | None = None
        is_first = True
        for row in rows:
            line, fields = row
            if not fields or fields[0] == _BREAK:
                yield (before := None)
            elif not (fields[0].startswith("#") and self._is_comment(row, before, lasts)):
                if len(fields) != self.width or "" in fields[: 1 + self.is_indexed]:
                    parted = "tabs" if self.joint == "\t" else "spaces"
                    raise line.error(
                        f"expected {self.width} columns parted by {parted}, as on most lines, or a "
                        "blank line after a sentence; begin a title or a comment with '# '"
                    )
                was_first, is_first = is_first, False
                if was_first and self._is_heading(fields, rows):
                    continue
                if self.is_indexed and self._begins_anew(row, before):
                    yield None
                yield (before := row)

    def _is_comment(self, row: Row, before: Row | None, lasts: set[str]) -> bool:
        line, fields = row
        if self.is_indexed or self.width == 1:
            return self.is_indexed or (len(fields) > 1 and not fields[0].strip("#"))
        if self.joint == "\t" and fields[0].startswith("# ") and _METADATA.match(fields[0]):
            return True
        if len(fields) != self.width or self.joint == "\t":
            return len(fields) != self.width and (len(fields) == 1 or not fields[0].strip("#"))
        if _METADATA.match(line.text.lstrip(" ")) and fields[-1] not in lasts:
            return True
        if before is None and fields[0] == "#" and fields[-1] not in lasts | {"#"}:
            raise line.error("this may be a comment or a token; remove it, or part columns by tabs")
        return False

    def _is_heading(self, fields: list[str], rows: list[Row]) -> bool:
        is_named = _HEADING.fullmatch(f"{fields[self.is_indexed]} {fields[-1]}")
        return bool(is_named) and sum(row.fields[-1:] == fields[-1:] for row in rows) == 1

    def _begins_anew(self, row: Row, before: Row | None) -> bool:
        number = int(row.fields[0]) if row.fields[0].isdecimal() and len(row.fields[0]) < 19 else -1
        goes_on = before is not None and number == int(before.fields[0]) + 1
        if number < 0 or not (goes_on or number <= 1 or before is None):
            raise row.line.error("the first column numbers the tokens, but not here; mend the line")
        return not goes_on

    def values(self, column: int) -> set[str]:
        """Return the distinct values of a column."""
        return {row.fields[column] for row in self.rows}

    def tag_column(self, word: int, taken: list[int]) -> int:
        """Return the one column that can hold the tags, or raise `FormatError`."""
        first = self.rows[0].line
        others = [k for k in range(self.is_indexed, self.width) if k != word and k not in taken]
        values = {k: self.values(k) for k in [word, *others]}
        if not others:
            raise first.error("expected a word and its tag, word/TAG tokens or CoNLL-U")
        marking = [k for k in others if _marks_entities(values[k])]
        if (
            marking == others[-len(marking) :]
            and not self.is_indexed
            and len(values[others[-1]]) > 1
        ):
            marking = marking[-1:]  # As in CoNLL-2003, where chunks come before entities.
        marking += [k for k in others if marking and k > marking[-1] and "O" in values[k]]
        found = marking or [k for k in others if len(values[k]) > 1] or others
        if len(found) > 1:
            choice = " or ".join(str(k + 1) for k in found)
            raise first.error(
                Message(f"the tags may be in column {choice}; name it with ", Option("tag_column"))
            )
        many = len(self.rows) >= _ENOUGH and len(values[found[0]]) > 2 * len(values[word])
        if many or (_marks_entities(values[word]) and not marking):
            raise first.error(
                Message(
                    f"column {word + 1} looks like tags, not words; give ",
                    Option("word_column"),
                    " and ",
                    Option("tag_column"),
                    ", counting from 1",
                )
            )
        return found[0]


def _counts_up(values: list[str]) -> bool:
    numbers = [int(value) for value in values[:1000] if value.isdecimal() and len(value) < 19]
    return all(b == a + 1 or b <= 1 for a, b in pairwise(numbers))


def _marks_entities(values: set[str]) -> bool:
    tags = values - {"_"}
    return bool(tags) and all(map(is_entity_tag, tags)) and bool(scheme_of(tags) or tags == {"O"})
