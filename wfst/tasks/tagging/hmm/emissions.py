"""The emissions of the HMM tagger: the cost of each word under each tag."""

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, Ints, costs_of, sums_by
from wfst.core.caching import cached_property
from wfst.core.kernel import BoundKernel, kernel
from wfst.core.text.case import Folding
from wfst.core.text.string_array import string_array
from wfst.search.frames import EmissionTable, sparse_table, stack_tables
from wfst.tasks.tagging.common_words import FEW_WORDS, CommonWords
from wfst.tasks.tagging.hmm.guesser import Guesser
from wfst.tasks.tagging.tag_counts import CountMatrix

_CACHED_CELLS = 1 << 21  # Words x tags: the size of the cached table of common words.


class EmissionModel:
    """Emission costs from `words`, the count of each word with each tag.

    Given `unknown`, P(<unk> | tag), known words have their relative frequencies and spelling is not
    used. Otherwise the costs are those of a `Guesser`, which `prunes` or not.
    """

    def __init__(
        self, words: CountMatrix, unknown: Floats | None, folding: Folding, *, prunes: bool
    ) -> None:
        self.words, self.unknown, self.folding, self.prunes = words, unknown, folding, prunes
        self.totals = np.maximum(sums_by(words.tags, words.counts, words.width), 1e-300)
        self._gather_rows = BoundKernel(_gather_rows)

    def unknown_probabilities(self) -> Floats:
        """Return P(<unk> | tag): as given, or about the share of words that were seen once."""
        if self.unknown is not None:
            return self.unknown
        once = self.words.tag_totals(np.where(self.words.totals() < 1.5, 1.0, 0.0))
        return np.asarray((once + 0.1) / (self.totals + once + 0.2))

    def table(self, words: list[str]) -> tuple[EmissionTable, Indices]:
        """Return a sparse table of `costs`, and the row of each of `words` in it."""
        common, table = self._common_words
        rows, uncached = common.ids(words)
        if len(words) <= FEW_WORDS:
            return self._table_of_few(rows, self.costs(uncached)), np.arange(len(words))
        if uncached and 4 * len(words) < len(common):  # It is not worth copying the whole table.
            positions = np.flatnonzero(rows < len(common))
            table = table.with_rows(rows[positions])
            rows = rows - np.int32(len(common) - len(positions))
            rows[positions] = np.arange(len(positions))
        if uncached:
            table = stack_tables(table, sparse_table(self.costs(uncached)))
        return table, rows

    def costs(self, words: list[str]) -> Floats:
        """Return words x tags: -log P(word | tag), up to a constant for each word."""
        if not words:
            return np.empty((0, self.words.width))
        if self.unknown is None:
            return self._guesser.costs(words)
        counts = self.words.rows(string_array(words))
        probabilities = counts / self.totals * (1 - self.unknown)
        return costs_of(np.where(counts.any(axis=1, keepdims=True), probabilities, self.unknown))

    def _table_of_few(self, rows: Ints, new_costs: Floats) -> EmissionTable:
        """Return a table of just `rows`. Those of `new_costs` follow the common words'."""
        width, cells = self.words.width, len(rows) * self.words.width
        offsets = np.empty(len(rows) + 1, np.int64)
        labels, costs = np.empty(cells, np.int32), np.empty(cells)
        table = EmissionTable(offsets, labels, costs, width)
        size = self._gather_rows.run(cells, self._common_words[1], new_costs, rows, table)
        return EmissionTable(offsets, labels[:size], costs[:size], width)

    @cached_property
    def _guesser(self) -> Guesser:
        return Guesser(self.words, self.totals, self.folding, self.prunes)

    @cached_property
    def _common_words(self) -> tuple[CommonWords, EmissionTable]:
        """The commonest words and their costs, which every batch can use."""
        words = self.words.commonest(_CACHED_CELLS // self.words.width)
        return CommonWords(words), sparse_table(self.costs(words))


@kernel
def _gather_rows(common: EmissionTable, new_costs: Floats, rows: Ints, table: EmissionTable) -> int:
    """Fill `table` with some rows of `common` and then `new_costs`. Returns its entries."""
    num_common, size = len(common.offsets) - 1, 0
    for i in range(len(rows)):
        table.offsets[i] = size
        if rows[i] < num_common:
            for k in range(common.offsets[rows[i]], common.offsets[rows[i] + 1]):
                table.labels[size], table.costs[size] = common.labels[k], common.costs[k]
                size += 1
        else:
            for tag in range(table.width):
                table.labels[size], table.costs[size] = (
                    tag + 1,
                    new_costs[rows[i] - num_common, tag],
                )
                size += int(table.costs[size] < INF)
    table.offsets[len(rows)] = size
    return size
