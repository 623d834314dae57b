"""Plain lists: sentences, word counts, spelling pairs, word classes, labelled texts and bitexts."""

import re
from collections import Counter

from wfst.core.arrays import INF
from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, warn
from wfst.core.messages import Message, Option
from wfst.core.text.normal_form import nfc
from wfst.core.text.split import split_words
from wfst.formats.foreign import open_expecting
from wfst.formats.text import BLANKS, Line
from wfst.formats.unicode_nfc import nfc_lines

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|\.\d+)([eE][-+]?\d+)?")
_THOUSANDS_BY_COMMAS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
_THOUSANDS_BY_POINTS = re.compile(r"[1-9]\d{0,2}(\.\d{3})*")
_QUOTED_FIELD = re.compile(r'"((?:[^"]|"")*+)"')
_QUOTED_ROW = re.compile(rf"{_QUOTED_FIELD.pattern}(?:[\t,;]{_QUOTED_FIELD.pattern})++")
# The rows with which spreadsheets name the columns.
_COUNTS_HEADING = r"(word|token|term)s?[\t ,;]+(count|freq(uency)?)s?"
_PAIRS_HEADING = r"(wrong|typo|error|misspell(ed|ing))[\t,;](right|correct(ion|ed)?)"
_REVERSED_PAIRS_HEADING = r"(right|correct(ion|ed)?)[\t,;](wrong|typo|error|misspell(ed|ing))"
_CLASSES_HEADING = r"word\t(class|cluster)"
_LABELLED_HEADING = r"(class|label|category)\t(text|sentence|document)"
_LINES_TO_TELL_CLASSES = 20  # With so many, classes repeat.


def read_counts(path: FilePath, encoding: str | None) -> dict[str, float]:
    """Read `word count` lines, or `count word` ones, or just words. A repeated word adds up."""
    lines = _read_entries(path, encoding, _COUNTS_HEADING)
    for separator in "\t ,;":
        rows = [(line, _split_columns(line, separator)) for line in lines]
        numbers_first, numbers_second = (
            sum(len(fields) == 2 and bool(_NUMBER.fullmatch(fields[k])) for _, fields in rows)
            for k in (0, 1)
        )
        # Half the rows must have a count; more than half if the separator may be part of a word.
        needed = len(rows) + 1 if separator in ",;" else len(rows)
        if 2 * max(numbers_first, numbers_second) >= needed:
            return _sum_counts(rows, count_column=1 if numbers_second >= numbers_first else 0)
    for line in lines:
        if len(split_words(line.text)) > 1:
            raise line.error(
                "expected one word, or a word and its count; begin a comment with '# '"
            )
    return dict(Counter(line.text.strip(BLANKS) for line in lines))


def _sum_counts(rows: list[tuple[Line, list[str]]], count_column: int) -> dict[str, float]:
    numbers = [fields[count_column] for _, fields in rows if len(fields) == 2]
    points_may_group = all(map(_THOUSANDS_BY_POINTS.fullmatch, numbers)) and any(
        map(str.isdecimal, numbers)
    )
    counts: dict[str, float] = {}
    for line, fields in rows:
        if len(fields) != 2:
            raise line.error("expected a word and its count; begin a title or a comment with '# '")
        word, field = fields[1 - count_column], fields[count_column]
        if points_may_group and "." in field:
            raise line.error(f"{field} may be a fraction or thousands; write it without a point")
        number = field.replace(",", "") if _THOUSANDS_BY_COMMAS.fullmatch(field) else field
        count = line.float(number, "a count")
        if not 0 <= count < INF:
            raise line.error(f"a count cannot be {field}")
        counts[word] = counts.get(word, 0.0) + count
    # The last row may be a spreadsheet's total.
    if len(counts) > 2 and word.lower() == "total" and 2 * count == sum(counts.values()):
        warn(
            f"{line.file}, line {line.number}: {word!r} is read as a word, but its count is the "
            "sum of the others. If it is not a word, remove the line"
        )
    return counts


def read_weights(path: FilePath, encoding: str | None) -> dict[str, float]:
    """Read `name probability` lines."""
    weights: dict[str, float] = {}
    for line in _read_entries(path, encoding):
        if len(fields := _split_columns(line, "\t ")) != 2 or fields[0] in weights:
            raise line.error("expected a name that no earlier line has, and its probability")
        weights[fields[0]] = line.float(fields[1], "a probability")
    return weights


def read_pairs(path: FilePath, encoding: str | None) -> list[tuple[str, str]]:
    """Read `wrong<TAB>right` lines, or codespell's `wrong->right`.

    A line of codespell's that offers several corrections is left out.
    """
    lines = _read_entries(path, encoding, _PAIRS_HEADING)
    refuse_title(lines)
    refuse_title(lines, "->")
    if re.fullmatch(_REVERSED_PAIRS_HEADING, lines[0].text.strip(), re.IGNORECASE):
        raise lines[0].error("the columns are the wrong way round; put the wrong spelling first")
    pairs = []
    for line in lines:
        has_arrow = "->" in line.text and "\t" not in line.text.strip()
        fields = line.text.split("->", 1) if has_arrow else _split_columns(line, "\t ,;")
        if len(fields) != 2 or not all(map(str.strip, fields)):
            raise line.error("expected a wrong spelling, a tab and the right one")
        if not (has_arrow and "," in fields[1]):
            pairs.append((fields[0].strip(), fields[1].strip()))
    return pairs


def read_classes(path: FilePath, encoding: str | None) -> dict[str, str]:
    """Read `word class` lines, as `wfst lm cluster` prints them."""
    lines = _read_entries(path, encoding, _CLASSES_HEADING)
    refuse_title(lines)
    classes: dict[str, str] = {}
    for line in lines:
        if len(fields := _split_columns(line, "\t ")) != 2:
            raise line.error("expected a word and its class")
        word, word_class = fields
        if classes.setdefault(word, word_class) != word_class:
            raise line.error("an earlier line gives this word another class; keep one")
    return classes


def read_labelled(path: FilePath, encoding: str | None) -> tuple[list[tuple[str, str]], list[Line]]:
    """Read `class<TAB>text` lines. Return the (text, class) pairs, and the line of each."""
    examples = []
    lines = _read_entries(path, encoding, _LABELLED_HEADING)
    for line in lines:
        if _QUOTED_ROW.fullmatch(line.text.strip()):
            row = "\t".join(_split_columns(line, "\t"))
        else:
            row = line.text.strip(BLANKS)
        label, _, text = row.partition("\t")
        if not text:
            problem = "expected a class, a tab and a text; if each file is one class, pass "
            raise line.error(Message(problem, Option("by_file", True)))
        examples.append((text.strip(BLANKS), label.strip(" ")))
    texts, labels = {text for text, _ in examples}, {label for _, label in examples}
    if len(labels) == len(examples) > len(texts):
        raise FormatError("each line has a class of its own; put the class first", str(path))
    if len(examples) >= _LINES_TO_TELL_CLASSES and len(labels) > 0.9 * len(examples):
        warn(lines[0].error("nearly every line has a class of its own; put the class first"))
    return examples, lines


def parse_sentence_pair(line: Line) -> tuple[list[str], list[str]]:
    """Parse `source ||| target`, or the two separated by a tab. A blank line is an empty pair."""
    text = nfc(line.checked().text)
    sides = text.split("|||") if "|||" in text else text.strip(BLANKS).split("\t")
    if len(sides) != 2 and not line.is_blank:
        raise line.error("expected a sentence, ' ||| ' and its translation")
    return split_words(sides[0]), split_words(sides[-1])


def refuse_title(lines: list[Line], separator: str = "\t") -> None:
    """Raise `FormatError` if every line but the first has `separator` between its columns."""
    has_separator = (separator in line.text.strip(BLANKS) for line in lines)
    if len(lines) > 2 and not next(has_separator) and all(has_separator):
        name = "a tab" if separator == "\t" else separator
        raise lines[0].error(
            f"expected columns separated by {name}, as on all the other lines; remove a title, or "
            "begin it with '# '"
        )


def _read_entries(path: FilePath, encoding: str | None, heading: str | None = None) -> list[Line]:
    """Return the lines in NFC, without blank ones, comments, or a first that matches `heading`."""
    with open_expecting(path, encoding, "a list") as source:
        lines = [line for line in source.lines() if not (line.is_blank or line.is_table_comment)]
    if heading and len(lines) > 1 and re.fullmatch(heading, lines[0].text.strip(), re.IGNORECASE):
        del lines[0]
    if not lines:
        raise FormatError("the file has no entries", source.name)
    return nfc_lines(lines)


def _split_columns(line: Line, separators: str) -> list[str]:
    """Split at the first of `separators` that the line has, or as a spreadsheet's quotes say."""
    text = line.text.strip(BLANKS)
    if _QUOTED_ROW.fullmatch(text):
        return [field.replace('""', '"') for field in _QUOTED_FIELD.findall(text)]
    separator = next((each for each in separators if each in text.strip(each)), "\t")
    return [field.strip(" ") for field in text.split(separator) if field.strip(" ")]
