r"""ARPA back-off language models. They are parsed a block of lines at a time, as arrays.

After any prose, `\data\` heads the count of each order. Each section `\N-grams:` has lines of a
probability, N words and perhaps a back-off weight, and `\end\` closes the file. Numbers are logs to
base 10, and exactly -99 stands for zero.

IRSTLM's intermediate files say `iARPA` first. Their n-grams have only the discounted part of an
interpolated probability, to which the back-off weight times the lower order's must be added.
"""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from wfst.algorithms.ngram_trie import STOP, UNSEEN, Trie
from wfst.core.arrays import INF, Floats, Indices
from wfst.core.errors import FormatError, warn
from wfst.core.messages import listing
from wfst.core.text.parse_numbers import parse_floats
from wfst.core.text.split import split_words
from wfst.core.text.string_array import split_text_into_words
from wfst.core.text.vocabulary import Vocabulary
from wfst.formats.text import BLANKS, Line, fits_one_field
from wfst.formats.unicode_nfc import nfc_renaming
from wfst.models.ngram.model import (
    NGram,
    is_over_characters,
    ngram_from_trie,
    trie_of,
    vocabulary_of,
)
from wfst.models.ngram.trie import MARKS, TrieBuilder, backoff_costs

_FLAGS = re.IGNORECASE | re.MULTILINE
_DATA = re.compile(r"^[ \t]*\\data\\[ \t]*$", _FLAGS)
_INTERMEDIATE = re.compile(r"^[ \t]*iARPA[ \t]*$", re.MULTILINE)
_HEADING = re.compile(r"\\(?:(data)\\|(end)\\|([1-9]\d?)-grams:)[ \t]*\n", _FLAGS)
_COUNT = re.compile(r"[ \t]*ngram[ \t]+(\d{1,2})[ \t]*=[ \t]*(\d{1,18})[ \t]*", _FLAGS)
_LOG_OF_ZERO = -99.0
_LARGEST_LOG = 300  # Ten to a much higher power overflows a float.
_ROUNDING = 1e-3  # A log probability that is further above 0 is no rounding error.
_LN_10 = math.log(10)
# How a model of characters writes white space.
_WHITESPACE_NAMES = {" ": "<space>", "\t": "<tab>", "\n": "<newline>", "\r": "<return>"}
_BATCH_SIZE = 1 << 16  # N-grams that are formatted at a time.


def looks_like(block: Line) -> bool:
    """Say whether the first block of a file is that of an ARPA model."""
    return bool(_DATA.search(block.text))


def read(blocks: Iterable[Line], file: str) -> NGram:
    """Return the model in `blocks`, or raise `FormatError`."""
    builder, section = _ModelBuilder(file), "prose"
    parts = chain.from_iterable(map(_split_at_headings, blocks))
    for heading, body in parts:
        if heading is not None and (section != "prose" or heading == "data"):
            section = heading
            if section == "end":
                _warn_of_second_model(parts)
                return builder.build()
            if section != "data":
                builder.begin_order(int(section), body.number - 1)
        if section == "prose":
            builder.is_intermediate |= bool(_INTERMEDIATE.search(body.text))
        elif section == "data":
            builder.add_counts(body)
        else:
            builder.add_ngrams(body)
    problem = "it has no \\data\\ line" if section == "prose" else "it ends before its \\end\\ line"
    raise FormatError(f"{problem}, so it is cut short or is not an ARPA model; copy it again", file)


def _warn_of_second_model(rest: Iterator[tuple[str | None, Line]]) -> None:
    with suppress(FormatError):  # What follows the model need not be text.
        if body := next((body for heading, body in rest if heading == "data"), None):
            problem = "a second model begins here, and is not read; give each a file of its own"
            warn(FormatError(problem, body.file, body.number - 1))


def _split_at_headings(block: Line) -> Iterator[tuple[str | None, Line]]:
    """Yield each heading ("data", "end" or an order) with the block of lines below it.

    The lines above the first heading come first, with None.
    """
    text, heading, begin, number = block.text, None, 0, block.number
    for match in _HEADING.finditer(text):
        line_begin = text.rfind("\n", 0, match.start()) + 1
        if not text[line_begin : match.start()].strip(BLANKS):
            yield heading, Line(block.file, number, text[begin:line_begin])
            number += text.count("\n", begin, match.end())
            heading, begin = "".join(match.groups("")).lower(), match.end()
    yield heading, Line(block.file, number, text[begin:])


class _NGrams(NamedTuple):
    """Some n-grams of one order."""

    ids: Indices  # As `TrieBuilder` numbers them; for 1-grams, as the vocabulary does.
    costs: Floats
    backoffs: Floats


class _ModelBuilder:
    """Collects the sections of a file, and sorts them into a trie at the end."""

    def __init__(self, file: str) -> None:
        self.file, self.vocabulary, self.levels = file, Vocabulary(MARKS), TrieBuilder()
        self.is_intermediate = self.has_positive_log = False
        self.declared_counts: dict[int, int] = {}
        self.orders: list[list[_NGrams]] = []  # For each order from 1, an item for each block.

    def add_counts(self, block: Line) -> None:
        for line in block.lines():
            if match := _COUNT.fullmatch(line.text):
                self.declared_counts[int(match[1])] = int(match[2])
            elif not line.is_blank:
                raise line.error("expected a count such as 'ngram 1=100', or '\\1-grams:'")

    def begin_order(self, order: int, line_number: int) -> None:
        """Begin the section of `order`. Any order that the file skipped is empty."""
        if order <= (current := len(self.orders)):
            problem = f"the {order}-grams come after the {current}-grams; keep them in order"
            raise FormatError(problem, self.file, line_number)
        while len(self.orders) < order:
            no_ids = np.zeros(0, np.int32)
            self.orders.append([_NGrams(no_ids, np.zeros(0), np.zeros(0))])
            if len(self.orders) > 1:
                self.levels.add(len(self.orders), no_ids, no_ids)

    def add_ngrams(self, block: Line) -> None:
        order = len(self.orders)
        fields, bounds = split_text_into_words(block.text)
        rows = np.flatnonzero(np.diff(bounds))  # The lines that are not blank.
        first_fields, sizes = bounds[rows], np.diff(bounds)[rows]

        def first_line(indices: Indices) -> Line:
            row = int(rows[indices[0]])
            return Line(self.file, block.number + row, block.text.split("\n")[row])

        def parse_costs(indices: Indices, column: int, what: str) -> Floats:
            logs = parse_floats(fields.take(first_fields[indices] + column))
            if len(bad := indices[np.isnan(logs)]):
                line = first_line(bad)
                line.float(split_words(line.text)[column], what)  # Raises the usual error.
            if len(bad := indices[logs > _LARGEST_LOG]):
                raise first_line(bad).error(f"expected {what}, which is a log to base 10")
            return np.where(logs == _LOG_OF_ZERO, INF, 0.0 - logs * _LN_10)

        if len(bad := np.flatnonzero((sizes <= order) | (sizes > order + 2))):
            words = "1 word" if order == 1 else f"{order} words"
            raise first_line(bad).error(
                f"expected a log probability, {words} and perhaps a back-off"
            )
        costs = parse_costs(np.arange(len(rows)), 0, "a log probability")
        if not self.has_positive_log and len(bad := np.flatnonzero(costs < -_ROUNDING * _LN_10)):
            self.has_positive_log = True
            problem = "this is read as a probability over 1; write each as its log to base 10"
            warn(first_line(bad).error(problem))
        backoffs, with_backoff = np.zeros(len(rows)), np.flatnonzero(sizes == order + 2)
        backoffs[with_backoff] = parse_costs(with_backoff, order + 1, "a back-off weight")
        ids = self.vocabulary.add(fields.take(first_fields + 1))
        for k in range(2, order + 1):
            ids = self.levels.add(k, ids, self.vocabulary.add(fields.take(first_fields + k)))
        self.orders[-1].append(_NGrams(ids, costs, backoffs))

    def build(self) -> NGram:
        orders = [
            _NGrams._make(map(np.concatenate, zip(*blocks, strict=True))) for blocks in self.orders
        ]
        if not orders or not len(orders[0].ids):
            raise FormatError("the model has no 1-grams", self.file)
        self._warn_of_wrong_counts([len(ngrams.ids) for ngrams in orders])
        # An empty highest order is dropped, unless backing off from it has a cost.
        while not len(orders[-1].ids) and not orders[-2].backoffs.any():
            orders.pop()
            self.levels.tables.pop()
        words, new_word_ids = self._final_vocabulary(orders[0].ids)
        trie, nodes_by_order = self.levels.sorted(new_word_ids, len(words))
        trie.costs[1:] = np.nan  # Marks the nodes that the file does not list.
        for order, (node_of, ngrams) in enumerate(zip(nodes_by_order, orders, strict=True), 1):
            nodes = node_of[ngrams.ids]
            if len(repeated := np.flatnonzero(np.bincount(nodes) > 1)):
                text = " ".join(words[column[0]] for column in trie.words_of(repeated[:1], order))
                raise FormatError(f"the {order}-gram {text!r} is listed twice; keep one", self.file)
            trie.costs[nodes] = ngrams.costs
            if order < trie.order:
                trie.backoffs[nodes] = ngrams.backoffs
        self._complete_costs(trie, words)
        return ngram_from_trie(trie, Vocabulary(words).shrink())

    def _warn_of_wrong_counts(self, counts: list[int]) -> None:
        actual = dict(enumerate(counts, 1))
        for order in sorted({*actual, *self.declared_counts}):
            count, stated = actual.get(order, 0), self.declared_counts.get(order, 0)
            if count != stated:
                warn(f"{self.file}: there are {count:,} {order}-grams, not {stated:,} as stated")

    def _final_vocabulary(self, unigrams: Indices) -> tuple[list[str], Indices]:
        """Return the model's words, and the index among them of each word that was read.

        `<UNK>` becomes `<unk>`, and in a model of characters, `<space>` becomes a space.
        """
        words = self.vocabulary.strings()
        if renaming := nfc_renaming(words, self.file):
            words = [renaming.get(word, word) for word in words]
        new_ids = np.arange(len(words))
        for mark, name in enumerate(MARKS):
            if mark not in unigrams and name.upper() in words:
                upper = words.index(name.upper())
                new_ids = np.where(new_ids == upper, mark, new_ids - (new_ids > upper))
                del words[upper]
        whitespace = {name: character for character, name in _WHITESPACE_NAMES.items()}
        if all(len(word) == 1 or word in whitespace for word in words[len(MARKS) :]):
            words = [whitespace.get(word, word) for word in words]
        return words, new_ids

    def _complete_costs(self, trie: Trie, words: list[str]) -> None:
        """Give an unlisted word probability 0, and an unlisted prefix what backing off gives it.

        In an intermediate file, add what backing off gives to each listed n-gram too.
        """
        unlisted = np.flatnonzero(np.isnan(trie.costs[trie.level(1)]))
        trie.costs[unlisted + 1] = INF  # Word w is node w + 1.
        if names := [words[word] for word in unlisted if word > UNSEEN]:
            warn(f"{self.file}: these words are in n-grams, but are not 1-grams: {listing(names)}")
        if self.is_intermediate or np.isnan(trie.costs).any():
            for level, parents, lower_costs, _ in backoff_costs(trie):
                costs, backed_off = trie.costs[level], trie.backoffs[parents] + lower_costs
                is_unlisted = np.isnan(costs)
                if self.is_intermediate:
                    costs[:] = 0.0 - np.logaddexp(-np.where(is_unlisted, INF, costs), -backed_off)
                else:
                    costs[is_unlisted] = backed_off[is_unlisted]


def write(model: object) -> Iterator[str]:
    """Yield the lines of a model. One of 1-grams gets an empty section of 2-grams, for KenLM."""
    if not isinstance(model, NGram):
        raise FormatError("only an NGram fits an ARPA file; write the model to .wfst")
    trie, words = trie_of(model), vocabulary_of(model).strings()
    if is_over_characters(model):
        words = [_WHITESPACE_NAMES.get(word, word) for word in words]
    if not fits_one_field("".join(words)):
        word = next(word for word in words if not fits_one_field(word))
        raise FormatError(f"an ARPA file cannot hold the word {word!r}; write the model to .wfst")
    names = np.array(words, object)
    # These two marks have nodes even in a model that lacks them.
    is_present = {STOP: trie.has_stop(), UNSEEN: trie.has(UNSEEN)}
    absent = [mark + 1 for mark in is_present if not is_present[mark]]
    counts = [*model.num_ngrams, 0] if trie.order == 1 else model.num_ngrams
    yield from ("\\data\\", *(f"ngram {k}={count}" for k, count in enumerate(counts, 1)))
    for order in range(1, len(counts) + 1):
        yield from ("", f"\\{order}-grams:")
        level = trie.level(order) if order <= trie.order else slice(0, 0)
        for begin in range(level.start, level.stop, _BATCH_SIZE):
            nodes = np.arange(begin, min(begin + _BATCH_SIZE, level.stop))
            if order == 1:
                nodes = np.setdiff1d(nodes, absent)
            columns = [
                _as_log10(trie.costs[nodes]),
                *(names[column].tolist() for column in trie.words_of(nodes, order)),
            ]
            template = "%.9g\t" + " ".join(["%s"] * order)
            if order < trie.order:
                columns.append(_as_log10(trie.backoffs[nodes]))
                template += "\t%.9g"
            yield from map(template.__mod__, zip(*columns, strict=True))
    yield from ("", "\\end\\")


def _as_log10(costs: Floats) -> list[float]:
    logs: list[float] = np.where(costs == INF, _LOG_OF_ZERO, 0.0 - costs / _LN_10).tolist()
    return logs
