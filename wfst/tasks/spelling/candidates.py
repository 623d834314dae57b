"""The words that a typed word may have been meant as: a beam search of channel @ lexicon.

The lexicon is a prefix tree, so the state in which a path ends identifies its word. The channel's
weights stay in an emission table, as an HMM's do, so the composition has an arc for each kind of
edit, and not for each letter that could be typed.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from wfst.algorithms.compose.driver import compose
from wfst.algorithms.compose.epsilon_filter import unpack_state
from wfst.algorithms.prefix_tree import prefix_tree
from wfst.algorithms.push_weights import push_to_start
from wfst.core.arrays import INF, Floats, Indices, Ints, owners_of
from wfst.core.graph import Graph, build_graph
from wfst.core.threads import thread_map
from wfst.inference.cascade_graph import DEFAULT_MAX_ARCS, StageList
from wfst.machines.model import search_graph_of
from wfst.search.frames import Frames, full_table
from wfst.search.sparse.beam import Beam
from wfst.search.sparse.driver import SparseSearch
from wfst.tasks.spelling.error_model import BOUNDARY, ErrorModel, build_channel, encode_words

# Wider and wider beams. With each is a channel cost: if the best candidate's is no more than that,
# the next beam is not tried.
_BEAMS = ((Beam(12.0, 40, 0.5), 7.5), (Beam(14.0, 200, 0.5), 11.5), (Beam(18.0, 1000, 0.5), INF))
_STEPS_PER_SHARD = 400_000  # Letters times active states.


class Candidates(NamedTuple):
    """A row of candidates for each typed word, best first, padded with infinite costs."""

    words: Indices
    channel_costs: Floats  # -ln p(typed | word), by the best alignment.


def build_lexicon(words: Sequence[str], costs: Floats, letters: str) -> tuple[Graph, Ints]:
    """Return a tree that reads word i and `END` and writes i + 1, and each word's final state.

    The words' `costs` are pushed towards the root, so that the beam can use them as a look-ahead.
    """
    codes, offsets = encode_words(words, letters)
    end_label = len(letters) + 1
    sources, labels, ends = prefix_tree(np.where(codes == BOUNDARY, end_label, codes), offsets)
    finals, outputs = np.full(len(sources) + 1, INF), np.zeros(len(sources), np.int32)
    finals[ends] = costs
    outputs[ends - 1] = np.arange(1, len(words) + 1)  # Arc k enters state k + 1.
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
    """Finds candidates among `words`, each of which has a prior cost, -ln p(word)."""

    def __init__(self, error_model: ErrorModel, words: Sequence[str], prior_costs: Floats) -> None:
        self.channel, self.prior_costs = build_channel(error_model).fst, prior_costs
        self.lexicon, ends = build_lexicon(words, prior_costs, error_model.letters)
        factored = StageList([search_graph_of(self.channel)], DEFAULT_MAX_ARCS, factor=True).first
        self.encoder, self.table = factored.encoder, full_table(factored.table.matrix())
        composition = compose(factored.graph, self.lexicon)
        word_by_lexicon_state = np.full(self.lexicon.num_states, -1, np.int32)
        word_by_lexicon_state[ends] = np.arange(len(ends))
        lexicon_states = unpack_state(composition.states)[1]  # type: ignore[arg-type]
        self.word_by_state = word_by_lexicon_state[lexicon_states]
        self.search = SparseSearch(composition.graph)

    def __call__(
        self, typed: list[str], n: int, first_beam: int, workers: int | None
    ) -> Candidates:
        """Return `n` candidates for each typed word. The channel must know all their letters.

        The search begins with `_BEAMS[first_beam]`. It is repeated with a wider beam for the words
        whose best candidate is far from what was typed.
        """
        words, costs = np.zeros((len(typed), n), np.int32), np.full((len(typed), n), INF)
        pending = np.arange(len(typed))
        for beam, good_enough in _BEAMS[first_beam:]:
            if len(pending) == 0:
                break
            frames = self.encoder.batch_frames([typed[i] for i in pending.tolist()])
            shards = list(
                frames._replace(table=self.table).parts(_STEPS_PER_SHARD // beam.max_active)
            )
            results = thread_map(partial(self._search_shard, beam, n), shards, workers)
            words[pending], costs[pending] = map(np.concatenate, zip(*results, strict=True))
            pending = pending[costs[pending, 0] > good_enough]
        return Candidates(words, costs)

    def _search_shard(self, beam: Beam, n: int, frames: Frames) -> Candidates:
        final_states, path_costs, offsets = self.search.endings(frames, beam)
        rows = owners_of(offsets)
        order = np.lexsort((path_costs, rows))
        ranks = np.arange(len(rows)) - offsets[rows]
        cells, kept = (rows[ranks < n], ranks[ranks < n]), order[ranks < n]
        shape = frames.num_sequences, n
        words, costs = np.zeros(shape, np.int32), np.full(shape, INF)
        words[cells] = self.word_by_state[final_states[kept]]
        costs[cells] = path_costs[kept] - self.prior_costs[words[cells]]
        return Candidates(words, costs)
