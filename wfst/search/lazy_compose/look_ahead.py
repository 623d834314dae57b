"""Look-ahead: for each state of a stage, an estimate of the costs that are still to come.

It is the cost of the stage's best path from there to a final state, where each label that it writes
also costs what the next stage is likely to charge. For an n-gram model that is the unigram cost. So
each node of a lexicon's prefix tree carries the best language model cost of the words below it, and
a beam compares a word's first letters fairly with words that have paid already. It changes which
paths are pruned, and never a path's cost.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst.algorithms.ngram_trie import unigram_costs
from wfst.algorithms.shortest_distance import backward_costs
from wfst.core.arrays import INF, Floats, Ints
from wfst.core.errors import DivergenceError
from wfst.core.graph import EPSILON
from wfst.search.lazy_compose.stages import PackedStage, StageGraph, pack


def pack_with_look_ahead(stages: Sequence[StageGraph]) -> list[PackedStage]:
    """Pack a row of stages. The first has no look-ahead, since the frames score it."""
    packed: list[PackedStage] = []
    after: tuple[StageGraph, Floats] | None = None
    for stage in stages[:0:-1]:
        graph = stage.graph
        written = np.where(graph.inputs == stage.phi_rho.failure, EPSILON, graph.outputs)
        costs = graph.costs if after is None else graph.costs + least_charges(written, *after)
        if stage.trie is None:
            ahead = _costs_to_come(stage, costs)
            costs = costs + ahead[graph.targets] - ahead[graph.sources()]
        else:
            unigrams = unigram_costs(stage.trie)[graph.inputs + 1]
            ahead, costs = None, costs + stage.scale * np.where(unigrams < INF, unigrams, 0.0)
        packed.append(pack(stage, is_first=False, look_ahead=ahead))
        after = stage, costs
    return [pack(stages[0], is_first=True), *packed[::-1]]


def least_charges(written: Ints, reader: StageGraph, costs: Floats) -> Floats:
    """Return for each `written` label the least of the `costs` of the arcs that can read it."""
    inputs = reader.graph.inputs
    labels, which = np.unique(np.append(inputs, np.int32(EPSILON)), return_inverse=True)
    least = np.full(len(labels), INF)
    np.minimum.at(least, which[:-1], costs)
    least[0] = 0.0
    at = np.minimum(labels.searchsorted(written), len(labels) - 1)
    return np.where(
        labels[at] == written, least[at], costs[inputs == reader.phi_rho.other].min(initial=INF)
    )


def _costs_to_come(stage: StageGraph, costs: Floats) -> Floats:
    """Return the least cost from each state to a final one, with a failure arc as a null arc."""
    try:
        ahead = backward_costs(replace(stage.graph, costs=costs), in_log=False)
    except DivergenceError:  # A cycle of negative cost, such as a bonus for each word.
        ahead = backward_costs(replace(stage.graph, costs=np.maximum(costs, 0.0)), in_log=False)
    # A dead end is only made to look as bad as any state, so that an error can say where it ends.
    return np.where(ahead < INF, ahead, ahead[ahead < INF].max(initial=0.0))
