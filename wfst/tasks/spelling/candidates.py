"""The words that a typed one may be meant for: a beam search of channel @ lexicon.

The lexicon is a tree, so the state in which a path ends names its word. The channel's weights stay
in a table, as an HMM's do, so the product has an arc for each kind of edit and not for each letter.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from wfst.algorithms.compose.driver import compose, unpack_state
from wfst.algorithms.prefix_tree import prefix_tree
from wfst.algorithms.push_weights import push_to_start
from wfst.core.arrays import INF, Floats, Indices, Ints, owners_of
from wfst.core.graph import Graph, build_graph
from wfst.core.threads import thread_map
from wfst.inference.cascade_graph import MOST_ARCS, StageList
from wfst.machines.model import search_graph_of
from wfst.search.frames import Frames, full_table
from wfst.search.sparse.beam import Beam
from wfst.search.sparse.driver import SparseSearch
from wfst.tasks.spelling.error_model import EDGE, Edits, channel_of, spelled

# Each beam, and the cost of a typing at which the next one is not worth trying.
_BEAMS = ((Beam(12.0, 40, 0.5), 7.5), (Beam(14.0, 200, 0.5), 11.5), (Beam(18.0, 1000, 0.5), INF))
_STEPS_A_SHARD = 400_000


class Candidates(NamedTuple):
    """A row for each typed word, best first, padded with infinite costs."""

    words: Indices
    costs: Floats  # Of the typing, given the word.


def lexicon_of(words: Sequence[str], costs: Floats, letters: str) -> tuple[Graph, Ints]:
    """Return the tree that reads word i and `END` and writes i + 1, and each word's last state."""
    tape, offsets = spelled(words, letters)
    sources, labels, ends = prefix_tree(np.where(tape == EDGE, len(letters) + 1, tape), offsets)
    finals, outputs = np.full(len(sources) + 1, INF), np.zeros(len(sources), np.int32)
    finals[ends], outputs[ends - 1] = costs, np.arange(1, len(words) + 1)
    tree = build_graph(
        0,
        finals,
        sources=sources,
        targets=np.arange(1, len(finals)),
        inputs=labels,
        outputs=outputs,
        costs=np.zeros(len(sources)),
    ).graph
    return push_to_start(tree, in_log=False, keep_total=True).graph, ends


class CandidateSearch:
    """Finds candidates among `words`, which have these `costs` of their own."""

    def __init__(self, edits: Edits, words: Sequence[str], costs: Floats) -> None:
        self.channel, self.priors = channel_of(edits)[0], costs
        self.lexicon, ends = lexicon_of(words, costs, edits.letters)
        factored = StageList([search_graph_of(self.channel)], MOST_ARCS, factor=True).first
        self.encoder, self.table = factored.encoder, full_table(factored.table.matrix())
        product = compose(factored.graph, self.lexicon)
        numbers = np.full(self.lexicon.num_states, -1, np.int32)
        numbers[ends] = np.arange(len(ends))
        self.words = numbers[unpack_state(product.states)[1]]  # type: ignore[arg-type]
        self.sparse = SparseSearch(product.graph)

    def __call__(self, typed: list[str], most: int, effort: int, workers: int | None) -> Candidates:
        """Return `most` candidates for each word, whose letters the channel must know.

        It begins with the beam `_BEAMS[effort]`, and tries a wider one where all that it found is
        far from what was typed.
        """
        words, costs = np.zeros((len(typed), most), np.int32), np.full((len(typed), most), INF)
        waiting = np.arange(len(typed))
        for beam, good_enough in _BEAMS[effort:]:
            if len(waiting):
                frames = self.encoder.batch_frames([typed[i] for i in waiting.tolist()])
                shards = list(frames._replace(table=self.table).parts(_STEPS_A_SHARD // beam.most))
                found = thread_map(partial(self._best, beam, most), shards, workers)
                words[waiting], costs[waiting] = map(np.concatenate, zip(*found, strict=True))
                waiting = waiting[costs[waiting, 0] > good_enough]
        return Candidates(words, costs)

    def _best(self, beam: Beam, most: int, frames: Frames) -> Candidates:
        states, totals, bounds = self.sparse.endings(frames, beam)
        rows = owners_of(bounds)
        order, ranks = np.lexsort((totals, rows)), np.arange(len(rows)) - bounds[rows]
        cells, kept = (rows[ranks < most], ranks[ranks < most]), order[ranks < most]
        shape = frames.num_sequences, most
        words, costs = np.zeros(shape, np.int32), np.full(shape, INF)
        words[cells] = self.words[states[kept]]
        costs[cells] = totals[kept] - self.priors[words[cells]]
        return Candidates(words, costs)
