"""ARPA back-off language models, read a block at a time.

Numbers are logs to base 10, and exactly -99 is zero. Lines before `\\data\\` are prose.
"""

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from wfst.core.arrays import INF, Floats, Indices
from wfst.core.errors import FormatError, warn
from wfst.core.messages import listing
from wfst.core.text.parse_numbers import parse_floats
from wfst.core.text.string_array import split_text_into_words, unpack_strings
from wfst.core.text.vocabulary import Vocabulary
from wfst.formats.text import Line
from wfst.formats.unicode_nfc import nfc_names
from wfst.models.ngram.model import (
    NGram,
    is_over_characters,
    ngram_from_trie,
    trie_of,
    vocabulary_of,
)
from wfst.models.ngram.trie import MARKS, STOP, UNSEEN, Levels, Trie, backed_off

_FLAGS = re.IGNORECASE | re.MULTILINE
_DATA = re.compile(r"^[ \t]*\\data\\[ \t]*$", _FLAGS)
_HEADING = re.compile(r"\\(?:(data)\\|(end)\\|([1-9]\d?)-grams:)[ \t]*\n", _FLAGS)
_COUNT = re.compile(r"[ \t]*ngram[ \t]+(\d{1,2})[ \t]*=[ \t]*(\d{1,18})[ \t]*", _FLAGS)
_ZERO, _LN_10 = -99.0, math.log(10)
_SPELLED = {" ": "<space>", "\t": "<tab>", "\n": "<newline>", "\r": "<return>"}


def looks_like(block: Line) -> bool:
    """Say whether the first block of a file is that of an ARPA model."""
    return bool(_DATA.search(block.text))


def read(blocks: Iterable[Line], file: str) -> NGram:
    """Return the model. Raises `FormatError`."""
    reader, section = _Reader(file), "prose"
    for block in blocks:
        for heading, part in _sections(block):
            if heading is not None and (section != "prose" or heading == "data"):
                section = heading
                if section == "end":
                    return reader.model()
                if section != "data":
                    reader.begin(int(section), part)
            if section == "data":
                reader.declare(part)
            elif section != "prose":
                reader.add(part)
    problem = "it has no \\data\\ line" if section == "prose" else "it ends before its \\end\\ line"
    raise FormatError(f"{problem}, so it is cut short or is no ARPA model; copy it again", file)


def _sections(block: Line) -> Iterator[tuple[str | None, Line]]:
    """Cut a block at its headings. Yields each part, and the heading before it."""
    text, heading, begin, number = block.text, None, 0, block.number
    for found in _HEADING.finditer(text):
        first = text.rfind("\n", 0, found.start()) + 1
        if not text[first : found.start()].strip(" \t"):
            yield heading, Line(block.file, number, text[begin:first])
            number += text.count("\n", begin, found.end())
            heading, begin = "".join(found.groups("")).lower(), found.end()
    yield heading, Line(block.file, number, text[begin:])


class _Reader:
    def __init__(self, file: str) -> None:
        self.file, self.vocabulary, self.levels = file, Vocabulary(MARKS), Levels()
        self.declared: dict[int, int] = {}
        # By order, for each block: the n-grams' numbers, costs and back-off costs.
        self.parts: list[list[tuple[Indices, Floats, Floats]]] = []

    def declare(self, part: Line) -> None:
        for line in (line for line in part.lines() if line.text.strip(" \t")):
            if not (found := _COUNT.fullmatch(line.text)):
                raise line.error("expected a count such as 'ngram 1=100', or '\\1-grams:'")
            self.declared[int(found[1])] = int(found[2])

    def begin(self, order: int, part: Line) -> None:
        if order <= len(self.parts):
            problem = (
                f"the {order}-grams come after the {len(self.parts)}-grams; keep them in order"
            )
            raise FormatError(problem, self.file, part.number - 1)
        while len(self.parts) < order:
            none = np.zeros(0, np.int32)
            self.parts.append([(none, np.zeros(0), np.zeros(0))])
            if len(self.parts) > 1:
                self.levels.add(len(self.parts), none, none)

    def add(self, part: Line) -> None:
        order, (fields, bounds) = len(self.parts), split_text_into_words(part.text)
        rows = np.flatnonzero(np.diff(bounds))
        firsts, sizes = bounds[rows], np.diff(bounds)[rows]

        def line(i: int) -> Line:
            return Line(self.file, part.number + int(rows[i]), part.text.split("\n")[rows[i]])

        for i in np.flatnonzero((sizes <= order) | (sizes > order + 2))[:1]:
            words = f"{order} word{'s' * (order > 1)}"
            raise line(int(i)).error(f"expected a log probability, {words} and perhaps a back-off")
        costs, backoffs, longer = *np.zeros((2, len(rows))), np.flatnonzero(sizes == order + 2)
        for values, which, column, what in (
            (costs, np.arange(len(rows)), 0, "a log probability"),
            (backoffs, longer, order + 1, "a back-off weight"),
        ):
            numbers = fields.take(firsts[which] + column)
            for i in np.flatnonzero(np.isnan(logs := parse_floats(numbers)))[:1]:
                line(int(which[i])).float(
                    unpack_strings(numbers.take(slice(i, i + 1)).packed())[0], what
                )
            for i in which[logs > 300][:1]:
                raise line(int(i)).error(f"expected {what}, which is a log to base 10")
            values[which] = np.where(logs == _ZERO, INF, 0.0 - logs * _LN_10)
        ngrams = self.vocabulary.add(fields.take(firsts + 1))
        for k in range(2, order + 1):
            ngrams = self.levels.add(k, ngrams, self.vocabulary.add(fields.take(firsts + k)))
        self.parts[-1].append((ngrams, costs, backoffs))

    def model(self) -> NGram:
        columns = [list(map(np.concatenate, zip(*parts, strict=True))) for parts in self.parts]
        if not columns or not len(columns[0][0]):
            raise FormatError("the model has no 1-grams", self.file)
        self._check_counts([len(ngrams) for ngrams, _, _ in columns])
        while not len(columns[-1][0]) and not columns[-2][2].any():
            columns.pop()
            self.levels.tables.pop()
        words, renamed = self._words(columns[0][0])
        trie, nodes = self.levels.sorted(renamed, len(words))
        trie.costs[1:] = np.nan
        for order, (places, (ngrams, costs, backoffs)) in enumerate(
            zip(nodes, columns, strict=True), 1
        ):
            own = places[ngrams]
            for twice in np.flatnonzero(np.bincount(own) > 1)[:1]:
                text = " ".join(words[c[0]] for c in trie.spelled(np.array([twice]), order))
                raise FormatError(f"the {order}-gram {text!r} is listed twice; keep one", self.file)
            trie.costs[own] = costs
            if order < trie.order:
                trie.backoffs[own] = backoffs
        self._fill_gaps(trie, words)
        return ngram_from_trie(trie, Vocabulary(words).shrink())

    def _check_counts(self, counts: list[int]) -> None:
        found = dict(enumerate(counts, 1))
        for order in sorted({*found, *self.declared}):
            if (count := found.get(order, 0)) != (stated := self.declared.get(order, 0)):
                warn(f"{self.file}: there are {count:,} {order}-grams, not {stated:,} as stated")

    def _words(self, listed: Indices) -> tuple[list[str], Indices]:
        """Read `<UNK>` as `<unk>`, and in a model of characters, `<space>` as a space."""
        words = self.vocabulary.strings()
        if forms := nfc_names(words, self.file):
            words = [forms.get(word, word) for word in words]
        renamed = np.arange(len(words))
        for mark, name in enumerate(MARKS):
            if mark not in listed and name.upper() in words:
                at = words.index(name.upper())
                renamed = np.where(renamed == at, mark, renamed - (renamed > at))
                del words[at]
        meant = {name: character for character, name in _SPELLED.items()}
        if all(len(word) == 1 or word in meant for word in words[len(MARKS) :]):
            words = [meant.get(word, word) for word in words]
        return words, renamed

    def _fill_gaps(self, trie: Trie, words: list[str]) -> None:
        """A prefix that is not listed gets the probability that backing off gives it."""
        unlisted = np.flatnonzero(np.isnan(trie.costs[trie.level(1)]))
        trie.costs[unlisted + 1] = INF
        if names := [words[word] for word in unlisted if word > UNSEEN]:
            warn(f"{self.file}: these words are in n-grams, but are no 1-grams: {listing(names)}")
        if np.isnan(trie.costs).any():
            for level, parents, lower, _ in backed_off(trie):
                gaps = np.isnan(trie.costs[level])
                trie.costs[level][gaps] = (trie.backoffs[parents] + lower)[gaps]


def write(model: object) -> Iterator[str]:
    """Yield the lines. A unigram model gets an empty list of 2-grams, without which KenLM balks."""
    if not isinstance(model, NGram):
        raise FormatError("only an NGram fits an ARPA file; write the model to .wfst")
    trie, words = trie_of(model), vocabulary_of(model).strings()
    if is_over_characters(model):
        words = [_SPELLED.get(word, word) for word in words]
    for word in filter(re.compile("[ \t\r\n\0]").search, words):
        raise FormatError(f"an ARPA file cannot hold the word {word!r}; write the model to .wfst")
    names, counts = np.array(words, object), model.num_ngrams + [0] * (trie.order == 1)
    yield from ("\\data\\", *(f"ngram {k}={count}" for k, count in enumerate(counts, 1)))
    for order in range(1, len(counts) + 1):
        yield from ("", f"\\{order}-grams:")
        level = trie.level(order) if order <= trie.order else slice(0, 0)
        for begin in range(level.start, level.stop, 1 << 16):
            nodes = np.arange(begin, min(begin + (1 << 16), level.stop))
            if order == 1:
                nodes = np.setdiff1d(nodes, [m + 1 for m in (STOP, UNSEEN) if not trie.has(m)])
            columns = [
                _logs(trie.costs[nodes]),
                *(names[c].tolist() for c in trie.spelled(nodes, order)),
            ]
            layout = "%.9g\t" + " ".join(["%s"] * order)
            if order < trie.order:
                columns, layout = [*columns, _logs(trie.backoffs[nodes])], layout + "\t%.9g"
            yield from map(layout.__mod__, zip(*columns, strict=True))
    yield from ("", "\\end\\")


def _logs(costs: Floats) -> list[float]:
    logs: list[float] = np.where(costs == INF, _ZERO, 0.0 - costs / _LN_10).tolist()
    return logs
