"""The taggings of one sentence, as a graph."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from wfst.algorithms.compose.driver import ComposedGraph
from wfst.algorithms.nbest import best_paths
from wfst.core.arrays import INF, Floats, Indices
from wfst.core.semirings import LOG
from wfst.core.symbols import EPSILON_NAMES, FAILURE, OTHER, Name, Symbols, with_names
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED, PairedStates
from wfst.machines.fst import Fst, make_fst
from wfst.search import trellis_tables
from wfst.search.engine import Engine
from wfst.search.frames import frames_from_rows, sparse_table


def names_of(tokens: list[Any]) -> list[Name]:
    """Return the words, if every token has one that a machine can read; or else the positions."""
    words = [token[0] if isinstance(token, tuple) and token else token for token in tokens]
    unfit = (*EPSILON_NAMES, FAILURE, OTHER)
    fit = all(isinstance(word, str) and word not in unfit for word in words)
    return words if fit else list(range(len(words)))


def machine(engine: Engine, costs: Floats, total: float, names: list[Name], tags: Symbols) -> Fst:
    """Return the machine from `names` to `tags`, whose paths' probabilities sum to 1."""
    graph, _, _, keys = _lattice(engine, costs)
    words = with_names(Symbols(), dict.fromkeys(names, 0))
    labels = np.fromiter(map(words.label, names), np.int32, len(names))
    graph = replace(
        graph, inputs=labels[(keys >> 32)[graph.sources()]], finals=graph.finals - total
    )
    return make_fst(graph, Naming(PairedStates(NUMBERED, NUMBERED, keys), words, tags), LOG)


def nbest(
    engine: Engine, costs: Floats, shares: Floats, total: float, best: Indices, least: float, n: int
) -> list[tuple[Indices, float]]:
    """Return the tags and the cost of the `n` best taggings, given the `best` and the posteriors.

    No tagging is likelier than any of its tags. So once `n` are found among a few tags, the tags
    that are less likely than the last of them can be left out.
    """

    def among(kept: Any) -> list[tuple[Indices, float]]:
        kept[np.arange(len(best)), best] = True
        graph = _lattice(engine, np.where(kept, costs, INF)).graph
        paths = ((graph.outputs[arcs] - 1, max(cost, least)) for arcs, cost in best_paths(graph, n))
        others = (path for path in paths if not np.array_equal(path[0], best))
        return [(best, least), *islice(others, n - 1)]

    few = shares >= np.sort(shares, axis=1)[:, -min(n, shares.shape[1]), None]
    found = among(few)
    needed = shares >= (0.5 * np.exp(total - found[-1][1]) if len(found) == n else 0.0) - 1e-250
    return among(needed | few) if np.any(needed & ~few & (costs < INF)) else found


def _lattice(engine: Engine, costs: Floats) -> ComposedGraph:
    frames = frames_from_rows(sparse_table(costs), np.arange(len(costs)), np.array([len(costs)]))
    return trellis_tables.lattice(engine.graph, frames, engine.special, None)
