"""Plain lists: sentences, word counts, spelling pairs, labelled texts and bitexts."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from wfst.core.arrays import INF
from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, warn
from wfst.core.messages import Message, Option
from wfst.core.text.split import split_words
from wfst.formats.corpora.tagged import conllu_words, looks_like_conllu
from wfst.formats.text import Line, open_text
from wfst.formats.unicode_nfc import composed_lines, nfc

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"\d{1,3}(,\d{3})+")
_DOTTED = re.compile(r"[1-9]\d{0,2}(\.\d{3})*")
_FIELD = re.compile(r'"((?:[^"]|"")*+)"')
_QUOTED = re.compile(rf"{_FIELD.pattern}(?:[\t,;]{_FIELD.pattern})++")
# The rows with which spreadsheets name the columns.
_COUNTS = r"(word|token|term)s?[\t ,;]+(count|freq(uency)?)s?"
_PAIRS = r"(wrong|typo|error|misspell(ed|ing))[\t,;](right|correct(ion|ed)?)"
_CLASSES = r"word\t(class|cluster)"
_LABELLED = r"(class|label|category)\t(text|sentence|document)"


def iter_sentences(path: FilePath, encoding: str | None) -> Iterator[str]:
    """Yield the lines that are not blank as they are read; from CoNLL-U, each sentence's words."""
    with open_text(path, encoding) as source:
        blocks = source.blocks()
        first = list(islice(blocks, 1))
        if first and looks_like_conllu(first[0].lines()):
            lines = chain.from_iterable(map(Line.lines, chain(first, blocks)))
            yield from map(" ".join, conllu_words(lines))
            return
        for block in chain(first, blocks):
            yield from filter(None, [text.rstrip(" \t") for text in block.text.split("\n")])


def read_counts(path: FilePath, encoding: str | None) -> dict[str, float]:
    """Read `word count` lines, or `count word` ones, or just words. A repeated word adds up."""
    lines = _entries(path, encoding, _COUNTS)
    for mark in "\t ,;":
        rows = [(line, _columns(line, mark)) for line in lines]
        numeric = [
            sum(len(r) == 2 and bool(_NUMBER.fullmatch(r[k])) for _, r in rows) for k in (0, 1)
        ]
        if 2 * max(numeric) >= len(rows) + (mark in ",;"):
            return _counts(rows, int(numeric[1] >= numeric[0]))
    for line in (line for line in lines if len(split_words(line.text)) > 1):
        raise line.error("expected one word, or a word and its count; begin a comment with '# '")
    return dict(Counter(line.text.strip(" \t") for line in lines))


def _counts(rows: list[tuple[Line, list[str]]], column: int) -> dict[str, float]:
    numbers = [fields[column] for _, fields in rows if len(fields) == 2]
    is_dotted = all(map(_DOTTED.fullmatch, numbers)) and any(map(str.isdecimal, numbers))
    counts: dict[str, float] = {}
    for line, fields in rows:
        if len(fields) != 2:
            raise line.error("expected a word and its count; begin a title or a comment with '# '")
        word, field = fields[1 - column], fields[column]
        if is_dotted and "." in field:
            raise line.error(f"{field} may be a fraction or thousands; write it without a point")
        count = line.float(
            field.replace(",", "") if _GROUPED.fullmatch(field) else field, "a count"
        )
        if not 0 <= count < INF:
            raise line.error(f"a count cannot be {field}")
        counts[word] = counts.get(word, 0.0) + count
    if len(counts) > 2 and word.lower() == "total" and 2 * count == sum(counts.values()):
        warn(
            f"{line.file}, line {line.number}: {word!r} is read as a word, but its count is the "
            "sum of the others. If it is no word, remove the line"
        )
    return counts


def read_weights(path: FilePath, encoding: str | None) -> dict[str, float]:
    """Read `name probability` lines."""
    weights: dict[str, float] = {}
    for line in _entries(path, encoding):
        if len(fields := _columns(line, "\t ")) != 2 or fields[0] in weights:
            raise line.error("expected a name that no earlier line has, and its probability")
        weights[fields[0]] = line.float(fields[1], "a probability")
    return weights


def read_pairs(path: FilePath, encoding: str | None) -> list[tuple[str, str]]:
    """Read `wrong<TAB>right` lines, or `wrong->right`, of which one with a choice is left out."""
    pairs = []
    for line in untitled(untitled(_entries(path, encoding, _PAIRS)), "->"):
        has_arrow = "->" in line.text and "\t" not in line.text.strip()
        fields = line.text.split("->", 1) if has_arrow else _columns(line, "\t ,;")
        if len(fields) != 2 or not all(map(str.strip, fields)):
            raise line.error("expected a wrong spelling, a tab and the right one")
        if not (has_arrow and "," in fields[1]):
            pairs.append((fields[0].strip(), fields[1].strip()))
    return pairs


def read_classes(path: FilePath, encoding: str | None) -> dict[str, str]:
    """Read `word class` lines, as `wfst lm cluster` prints them."""
    classes: dict[str, str] = {}
    for line in untitled(_entries(path, encoding, _CLASSES)):
        if len(fields := _columns(line, "\t ")) != 2:
            raise line.error("expected a word and its class")
        if classes.setdefault(*fields) != fields[1]:
            raise line.error("an earlier line gives this word another class; keep one")
    return classes


def read_labelled(path: FilePath, encoding: str | None) -> list[tuple[str, str]]:
    """Read `class<TAB>text` lines as (text, class)."""
    examples = []
    for line in _entries(path, encoding, _LABELLED):
        quoted = _QUOTED.fullmatch(line.text.strip())
        label, _, text = (
            "\t".join(_columns(line, "\t")).partition("\t")
            if quoted
            else line.text.strip(" \t").partition("\t")
        )
        if not text:
            raise line.error(
                Message(
                    "expected a class, a tab and a text; if each file is one class, pass ",
                    Option("by_file", True),
                )
            )
        examples.append((text.strip(" \t"), label.strip(" ")))
    labels, texts = (len({pair[k] for pair in examples}) for k in (1, 0))
    if labels == len(examples) > texts:
        raise FormatError("each line has a class of its own; put the class first", str(path))
    return examples


def parse_sentence_pair(line: Line) -> tuple[list[str], list[str]]:
    """Read `source ||| target`, or the two parted by a tab. A blank line is an empty pair."""
    text = nfc(line.checked().text)
    sides = text.split("|||") if "|||" in text else text.strip(" \t").split("\t")
    if len(sides) != 2 and text.strip(" \t"):
        raise line.error("expected a sentence, ' ||| ' and its translation")
    return split_words(sides[0]), split_words(sides[-1])


def untitled(lines: list[Line], mark: str = "\t") -> list[Line]:
    """Return `lines`, or raise `FormatError` if `mark` parts the columns of all but the first."""
    marked = (mark in line.text.strip(" \t") for line in lines)
    if len(lines) > 2 and not next(marked) and all(marked):
        raise lines[0].error(
            f"expected columns parted by {'a tab' if mark.isspace() else mark}, as on all the "
            "other lines; remove a title, or begin it with '# '"
        )
    return lines


def _entries(path: FilePath, encoding: str | None, heading: str | None = None) -> list[Line]:
    """Return the lines but for blank ones, a `heading`, and comments: '# ' and then no tab."""
    with open_text(path, encoding) as source:
        lines = [
            line
            for line in source.lines()
            if line.text.strip(" \t") and ("\t" in line.text or not line.text.startswith("# "))
        ]
    if heading and len(lines) > 1 and re.fullmatch(heading, lines[0].text.strip(), re.IGNORECASE):
        del lines[0]
    if not lines:
        raise FormatError("the file has no entries", source.name)
    return composed_lines(lines)


def _columns(line: Line, marks: str) -> list[str]:
    """Split at the first of `marks` that the line has, or as a spreadsheet's quotes say."""
    text = line.text.strip(" \t")
    if _QUOTED.fullmatch(text):
        return [field.replace('""', '"') for field in _FIELD.findall(text)]
    mark = next((mark for mark in marks if mark in text.strip(mark)), "\t")
    return [field.strip(" ") for field in text.split(mark) if field.strip(" ")]
