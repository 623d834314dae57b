"""The lattice of all taggings of one sentence, and the n best of them."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from wfst.algorithms.compose.driver import ComposedGraph
from wfst.algorithms.nbest import best_paths
from wfst.core.arrays import INF, Flags, Floats, Indices
from wfst.core.semirings import LOG
from wfst.core.symbols import Name, Symbols, with_names
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED, PairedStates
from wfst.machines.fst import Fst, make_fst
from wfst.search import trellis_tables
from wfst.search.engine import Engine
from wfst.search.frames import frames_from_rows, sparse_table
from wfst.tasks.tagging.sentences import RESERVED_NAMES


def input_names(tokens: list[Any]) -> list[Name]:
    """Return the lattice's input: the words if all are valid symbols, or else the positions."""
    words = [token[0] if isinstance(token, tuple) and token else token for token in tokens]
    are_symbols = all(isinstance(word, str) and word not in RESERVED_NAMES for word in words)
    return words if are_symbols else list(range(len(words)))


def lattice_fst(
    engine: Engine, costs: Floats, total_cost: float, inputs: list[Name], tags: Symbols
) -> Fst:
    """Return the lattice from `inputs` to `tags`, given tokens x tags `costs`.

    `total_cost`, that of all taggings together, is subtracted, so the probabilities sum to 1.
    """
    graph, _, _, state_pairs = _lattice_graph(engine, costs)
    positions = state_pairs >> 32  # A state is (position, the tagger's state), packed in 64 bits.
    words = with_names(Symbols(), dict.fromkeys(inputs, 0))
    labels = np.fromiter(map(words.label, inputs), np.int32, len(inputs))
    graph = replace(
        graph, inputs=labels[positions[graph.sources()]], finals=graph.finals - total_cost
    )
    return make_fst(graph, Naming(PairedStates(NUMBERED, NUMBERED, state_pairs), words, tags), LOG)


def nbest_taggings(
    engine: Engine,
    costs: Floats,
    n: int,
    *,
    posteriors: Floats,
    total_cost: float,
    best_tags: Indices,
    best_cost: float,
) -> list[tuple[Indices, float]]:
    """Return the tags and the cost of the `n` best taggings, exactly, with `best_tags` first.

    A first search uses only each token's `n` likeliest tags. A tagging is no likelier than the
    posterior of any of its tags, so a tag that is less likely than the n-th tagging found cannot
    be in a better one. If other tags pass that bound, a second search includes them.
    """

    def search(is_kept: Flags) -> list[tuple[Indices, float]]:
        is_kept[np.arange(len(best_tags)), best_tags] = True
        graph = _lattice_graph(engine, np.where(is_kept, costs, INF)).graph
        paths = (
            (graph.outputs[arcs] - 1, max(cost, best_cost)) for arcs, cost in best_paths(graph, n)
        )
        others = (path for path in paths if not np.array_equal(path[0], best_tags))
        return [(best_tags, best_cost), *islice(others, n - 1)]

    is_top = posteriors >= np.sort(posteriors, axis=1)[:, -min(n, posteriors.shape[1]), None]
    found = search(is_top)
    # The factor 0.5 allows for rounding, and the tiny term for posteriors that underflowed.
    bound = 0.5 * np.exp(total_cost - found[-1][1]) if len(found) == n else 0.0
    is_needed = posteriors >= bound - 1e-250
    return search(is_needed | is_top) if np.any(is_needed & ~is_top & (costs < INF)) else found


def _lattice_graph(engine: Engine, costs: Floats) -> ComposedGraph:
    frames = frames_from_rows(sparse_table(costs), np.arange(len(costs)), np.array([len(costs)]))
    return trellis_tables.lattice(engine.graph, frames, engine.phi_rho, None)
