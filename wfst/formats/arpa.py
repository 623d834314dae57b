r"""ARPA back-off language models. They are parsed a block of lines at a time, as arrays.

After any prose, `\data\` heads the count of each order. Each section `\N-grams:` has lines of a
probability, N words and perhaps a back-off weight, and `\end\` closes the file. Numbers are logs to
base 10, and exactly -99 stands for zero.

IRSTLM's intermediate files say `iARPA` first. Their n-grams have only the discounted part of an
interpolated probability, to which the back-off weight times the lower order's must be added.
"""

import re
from array import array
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain

import numpy as np

from wfst.algorithms.ngram_trie import STOP, UNSEEN, Trie, unigram_costs
from wfst.core.arrays import INF, Flags, Floats, Indices, Ints
from wfst.core.containers.cost_array import LN_10, Codes, LogPacker, plain_costs
from wfst.core.errors import FormatError, warn
from wfst.core.messages import listing
from wfst.core.text.parse_numbers import parse_floats
from wfst.core.text.split import split_words
from wfst.core.text.string_array import split_text_into_words
from wfst.core.text.vocabulary import Vocabulary
from wfst.formats.text import BLANKS, Block, Line, fits_one_field
from wfst.formats.unicode_nfc import nfc_renaming
from wfst.models.ngram.listing import sorted_levels
from wfst.models.ngram.model import (
    NGram,
    is_over_characters,
    ngram_from_trie,
    trie_of,
    vocabulary_of,
)
from wfst.models.ngram.trie import (
    MARKS,
    UNLINKED,
    first_nodes,
    first_out_of_order,
    link_suffixes,
    score_words,
)

_FLAGS = re.IGNORECASE | re.MULTILINE
_DATA = re.compile(r"^[ \t]*\\data\\[ \t]*$", _FLAGS)
_INTERMEDIATE = re.compile(r"^[ \t]*iARPA[ \t]*$", re.MULTILINE)
_HEADING = re.compile(r"\\(?:(data)\\|(end)\\|([1-9]\d?)-grams:)[ \t]*\n", _FLAGS)
_COUNT = re.compile(r"[ \t]*ngram[ \t]+(\d{1,2})[ \t]*=[ \t]*(\d{1,18})[ \t]*", _FLAGS)
_LOG_OF_ZERO = -99.0
_LARGEST_LOG = 300  # Ten to a much higher power overflows a float.
_ROUNDING = 1e-3  # A log probability that is further above 0 is no rounding error.
# How a model of characters writes white space.
_WHITESPACE_NAMES = {" ": "<space>", "\t": "<tab>", "\n": "<newline>", "\r": "<return>"}
_BATCH_SIZE = 1 << 16  # N-grams that are formatted, or backed off from, at a time.


def looks_like(block: Line) -> bool:
    """Say whether the first block of a file is that of an ARPA model."""
    return bool(_DATA.search(block.text))


def read(blocks: Iterable[Block], file: str) -> NGram:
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


def _warn_of_second_model(rest: Iterator[tuple[str | None, Block]]) -> None:
    with suppress(FormatError):  # What follows the model need not be text.
        if body := next((body for heading, body in rest if heading == "data"), None):
            problem = "a second model begins here, and is not read; give each a file of its own"
            warn(FormatError(problem, body.file, body.number - 1))


def _split_at_headings(block: Block) -> Iterator[tuple[str | None, Block]]:
    """Yield each heading ("data", "end" or an order) with the block of lines below it.

    The lines above the first heading come first, with None.
    """
    text, heading, begin, number = block.text, None, 0, block.number
    for match in _HEADING.finditer(text) if "\\" in text else ():
        line_begin = text.rfind("\n", 0, match.start()) + 1
        if not text[line_begin : match.start()].strip(BLANKS):
            yield heading, Block(block.file, number, text[begin:line_begin])
            number += text.count("\n", begin, match.end())
            heading, begin = "".join(match.groups("")).lower(), match.end()
    yield heading, Block(block.file, number, text[begin:]) if begin else block


class _Section:
    """The n-grams of one order, as columns that grow in place."""

    def __init__(self, order: int) -> None:
        self.words = [array("i") for _ in range(order)]  # By position in the n-gram.
        self.costs = array("I")  # The codes of a `LogPacker`.
        self.backoffs = array("I")  # The same, but it stops early if the rest are 0.

    def __len__(self) -> int:
        return len(self.costs)


def _extend(column: "array[int]", values: Ints | Codes) -> None:
    column.frombytes(values.view(np.uint8).data)


class _ModelBuilder:
    """Collects the sections of a file, and sorts them into a trie at the end."""

    def __init__(self, file: str) -> None:
        self.file, self.vocabulary = file, Vocabulary(MARKS)
        self.costs, self.backoffs = LogPacker(), LogPacker()
        self.is_intermediate = self.has_positive_log = False
        self.declared_counts: dict[int, int] = {}
        self.sections: list[_Section] = []  # By order from 1.

    def add_counts(self, block: Line) -> None:
        for line in block.lines():
            if match := _COUNT.fullmatch(line.text):
                self.declared_counts[int(match[1])] = int(match[2])
            elif not line.is_blank:
                raise line.error("expected a count such as 'ngram 1=100', or '\\1-grams:'")

    def begin_order(self, order: int, line_number: int) -> None:
        """Begin the section of `order`. Any order that the file skipped is empty."""
        if order <= (current := len(self.sections)):
            problem = f"the {order}-grams come after the {current}-grams; keep them in order"
            raise FormatError(problem, self.file, line_number)
        self.sections += map(_Section, range(current + 1, order + 1))

    def add_ngrams(self, block: Block) -> None:
        order, section = len(self.sections), self.sections[-1]
        fields, bounds = split_text_into_words(block.encoded)
        sizes = np.diff(bounds)
        rows = np.flatnonzero(sizes > 0)  # The lines that are not blank.
        first_fields, sizes = bounds[rows], sizes[rows]

        def first_line(is_bad: Flags, among: Indices = rows) -> Line:
            row = int(among[is_bad.argmax()])
            return Line(self.file, block.number + row, block.text.split("\n")[row])

        def parse_logs(among: Indices, column: int, what: str) -> Floats:
            logs = parse_floats(fields.take(bounds[among] + column))
            if (is_bad := np.isnan(logs)).any():
                line = first_line(is_bad, among)
                line.float(split_words(line.text)[column], what)  # Raises the usual error.
            if (is_bad := logs > _LARGEST_LOG).any():
                raise first_line(is_bad, among).error(f"expected {what}, which is a log to base 10")
            logs[logs == _LOG_OF_ZERO] = -INF
            return logs

        if (is_bad := (sizes <= order) | (sizes > order + 2)).any():
            words = "1 word" if order == 1 else f"{order} words"
            raise first_line(is_bad).error(
                f"expected a log probability, {words} and perhaps a back-off"
            )
        logs = parse_logs(rows, 0, "a log probability")
        if not self.has_positive_log and (is_bad := logs > _ROUNDING).any():
            self.has_positive_log = True
            problem = "this is read as a probability over 1; write each as its log to base 10"
            warn(first_line(is_bad).error(problem))
        if (has_backoff := sizes == order + 2).any():
            backoffs = np.zeros(len(section) - len(section.backoffs) + len(rows), np.uint32)
            weights = parse_logs(rows[has_backoff], order + 1, "a back-off weight")
            backoffs[-len(rows) :][has_backoff] = self.backoffs.codes_of(weights)
            _extend(section.backoffs, backoffs)
        _extend(section.costs, self.costs.codes_of(logs))
        for k, column in enumerate(section.words, 1):
            _extend(column, self.vocabulary.add(fields.take(first_fields + k)))

    def build(self) -> NGram:
        sections = self.sections
        if not sections or not len(sections[0]):
            raise FormatError("the model has no 1-grams", self.file)
        self._warn_of_wrong_counts(list(map(len, sections)))
        # An empty highest order is dropped, unless backing off from it has a cost.
        while not len(sections[-1]) and not np.asarray(sections[-2].backoffs).any():
            sections.pop()
        words = self._final_words()
        trie = self._sorted_trie(words)
        return ngram_from_trie(self._with_all_costs(trie, words), self.vocabulary.shrink())

    def _sorted_trie(self, names: list[str]) -> Trie:
        """Empty the sections into a trie, in which what the file does not list costs NaN."""
        listings = [[np.asarray(column) for column in each.words] for each in self.sections]
        for section in self.sections:
            section.words.clear()  # So that each column is freed once it has been used.
        words, offsets, costs, backoffs = (
            array("i", [0]),
            array("i"),
            array("I", [0]),
            array("I", [0]),
        )
        counts = []
        for level in sorted_levels(len(names), listings):
            section = self.sections.pop(0)
            counts.append(size := len(level.rows))
            _extend(offsets, level.offsets[:-1] + int(first_nodes(counts)[-2]))
            _extend(words, level.words)
            _extend(section.costs, self.costs.codes_of(np.full(size - len(section), np.nan)))
            _extend(costs, np.asarray(section.costs)[level.rows])
            if self.sections:
                _extend(section.backoffs, np.zeros(size - len(section.backoffs), np.uint32))
                _extend(backoffs, np.asarray(section.backoffs)[level.rows])
            del level, section
        offsets.append(len(words))
        trie = Trie(
            firsts=first_nodes(counts),
            words=np.asarray(words),
            costs=self.costs.costs(np.asarray(costs)),
            suffixes=UNLINKED,
            offsets=np.asarray(offsets),
            backoffs=self.backoffs.costs(np.asarray(backoffs)),
        )
        if node := first_out_of_order(trie.words, trie.offsets):
            order = int(trie.firsts.searchsorted(node, "right")) - 1
            text = " ".join(names[column[0]] for column in trie.words_of(np.array([node]), order))
            raise FormatError(f"the {order}-gram {text!r} is listed twice; keep one", self.file)
        return link_suffixes(trie)

    def _warn_of_wrong_counts(self, counts: list[int]) -> None:
        actual = dict(enumerate(counts, 1))
        for order in sorted({*actual, *self.declared_counts}):
            count, stated = actual.get(order, 0), self.declared_counts.get(order, 0)
            if count != stated:
                warn(f"{self.file}: there are {count:,} {order}-grams, not {stated:,} as stated")

    def _final_words(self) -> list[str]:
        """Return the model's words, and make the vocabulary and the sections agree with them.

        `<UNK>` becomes `<unk>`, and in a model of characters, `<space>` becomes a space.
        """
        as_read = self.vocabulary.strings()
        renaming = nfc_renaming(as_read, self.file)
        words = [renaming.get(word, word) for word in as_read] if renaming else as_read.copy()
        new_ids, unigrams = (
            np.arange(len(words), dtype=np.int32),
            np.asarray(self.sections[0].words[0]),
        )
        for mark, name in enumerate(MARKS):
            if mark not in unigrams and name.upper() in words:
                upper = words.index(name.upper())
                new_ids = np.where(new_ids == upper, mark, new_ids - (new_ids > upper))
                del words[upper]
        if len(words) < len(as_read):
            for column in map(np.asarray, chain.from_iterable(s.words for s in self.sections)):
                column[:] = new_ids[column]
        whitespace = {name: character for character, name in _WHITESPACE_NAMES.items()}
        if all(len(word) == 1 or word in whitespace for word in words[len(MARKS) :]):
            words = [whitespace.get(word, word) for word in words]
        if words != as_read:
            self.vocabulary = Vocabulary(words)
        return words

    def _with_all_costs(self, trie: Trie, words: list[str]) -> Trie:
        """Give an unlisted word probability 0, and an unlisted prefix what backing off gives it.

        In an intermediate file, add what backing off gives to each listed n-gram too.
        """
        unlisted = np.flatnonzero(np.isnan(unigram_costs(trie)))
        trie.costs.overwrite(unlisted + 1, INF)  # Word w is node w + 1.
        if names := [words[word] for word in unlisted if word > UNSEEN]:
            warn(f"{self.file}: these words are in n-grams, but are not 1-grams: {listing(names)}")
        if self.is_intermediate:
            trie = trie._replace(costs=plain_costs(trie.costs.unpacked()))
        elif not np.isnan(trie.costs.floats).any():
            return trie
        for level in map(trie.level, range(2, trie.order + 1)):
            for begin in range(level.start, level.stop, _BATCH_SIZE):
                self._add_backing_off(trie, np.arange(begin, min(begin + _BATCH_SIZE, level.stop)))
        return trie

    def _add_backing_off(self, trie: Trie, nodes: Indices) -> None:
        costs = trie.costs.take(nodes)
        is_unlisted = np.isnan(costs)
        nodes = nodes if self.is_intermediate else nodes[is_unlisted]
        parents = trie.parents_of(nodes)
        lower_costs, _ = score_words(trie, trie.suffixes[parents], trie.words[nodes])
        totals = trie.backoffs.take(parents) + lower_costs
        if self.is_intermediate:
            totals = 0.0 - np.logaddexp(-np.where(is_unlisted, INF, costs), -totals)
        trie.costs.overwrite(nodes, totals)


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
                _as_log10(trie.costs.take(nodes)),
                *(names[column].tolist() for column in trie.words_of(nodes, order)),
            ]
            template = "%.9g\t" + " ".join(["%s"] * order)
            if order < trie.order:
                columns.append(_as_log10(trie.backoffs.take(nodes)))
                template += "\t%.9g"
            yield from map(template.__mod__, zip(*columns, strict=True))
    yield from ("", "\\end\\")


def _as_log10(costs: Floats) -> list[float]:
    logs: list[float] = np.where(costs == INF, _LOG_OF_ZERO, 0.0 - costs / LN_10).tolist()
    return logs
