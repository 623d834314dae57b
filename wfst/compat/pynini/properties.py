"""OpenFst's property bits. None is stored: each is worked out when it is asked for."""

from collections.abc import Callable
from enum import Flag

import numpy as np

from wfst.algorithms.connect import coreachable, reachable
from wfst.algorithms.scc import cyclic_arcs
from wfst.core.arrays import INF, Ints
from wfst.core.graph import EPSILON, Graph


def _are_distinct(graph: Graph, labels: Ints) -> bool:
    return len(np.unique(graph.sources().astype(np.int64) << 32 | labels)) == len(labels)


def are_sorted(graph: Graph, labels: Ints) -> bool:
    """Say whether the `labels` of each state's arcs are in rising order."""
    return bool(np.all((np.diff(labels) >= 0) | (np.diff(graph.sources()) > 0)))


def is_weighted(graph: Graph) -> bool:
    """Say whether any cost is neither zero nor infinite."""
    return any(costs[costs < INF].any() for costs in (graph.costs, graph.finals))


def is_string(graph: Graph) -> bool:
    """Say whether the graph is one path through all its states in order, final only at its end."""
    steps = np.arange(graph.num_states)
    return not graph.num_states or (
        graph.start == 0
        and np.array_equal(graph.targets, steps[1:])
        and np.array_equal(graph.offsets[:-1], steps)
        and np.array_equal(graph.finals < INF, steps == graph.num_arcs)
    )


# From bit 16 on: a property, its opposite, and the test of the first.
_PAIRS: list[tuple[str, str, Callable[[Graph], object]]] = [
    ("ACCEPTOR", "NOT_ACCEPTOR", lambda g: np.array_equal(g.inputs, g.outputs)),
    ("I_DETERMINISTIC", "NON_I_DETERMINISTIC", lambda g: _are_distinct(g, g.inputs)),
    ("O_DETERMINISTIC", "NON_O_DETERMINISTIC", lambda g: _are_distinct(g, g.outputs)),
    ("EPSILONS", "NO_EPSILONS", lambda g: EPSILON in g.inputs | g.outputs),
    ("I_EPSILONS", "NO_I_EPSILONS", lambda g: EPSILON in g.inputs),
    ("O_EPSILONS", "NO_O_EPSILONS", lambda g: EPSILON in g.outputs),
    ("I_LABEL_SORTED", "NOT_I_LABEL_SORTED", lambda g: are_sorted(g, g.inputs)),
    ("O_LABEL_SORTED", "NOT_O_LABEL_SORTED", lambda g: are_sorted(g, g.outputs)),
    ("WEIGHTED", "UNWEIGHTED", is_weighted),
    ("CYCLIC", "ACYCLIC", lambda g: cyclic_arcs(g).any()),
    ("INITIAL_CYCLIC", "INITIAL_ACYCLIC", lambda g: g.start in g.targets[cyclic_arcs(g)]),
    ("TOP_SORTED", "NOT_TOP_SORTED", lambda g: np.all(g.sources() < g.targets)),
    ("ACCESSIBLE", "NOT_ACCESSIBLE", lambda g: reachable(g).all()),
    ("COACCESSIBLE", "NOT_COACCESSIBLE", lambda g: coreachable(g).all()),
    ("STRING", "NOT_STRING", is_string),
    ("WEIGHTED_CYCLES", "UNWEIGHTED_CYCLES", lambda g: g.costs[cyclic_arcs(g)].any()),
]
_BITS = {"EXPANDED": 1, "MUTABLE": 2, "ERROR": 4}
_BITS |= {pair[j]: 1 << (16 + 2 * i + j) for i, pair in enumerate(_PAIRS) for j in (0, 1)}  # type: ignore[misc]
_TRINARY = (1 << 48) - (1 << 16)
_BITS |= {
    "BINARY_PROPERTIES": 7,
    "TRINARY_PROPERTIES": _TRINARY,
    "POS_TRINARY_PROPERTIES": _TRINARY // 3,
    "NEG_TRINARY_PROPERTIES": 2 * _TRINARY // 3,
    "FST_PROPERTIES": _TRINARY + 7,
}
FstProperties = Flag("FstProperties", _BITS)  # type: ignore[misc]


def properties_of(graph: Graph, mask: FstProperties) -> FstProperties:
    """Return those of the properties in `mask` that `graph` has."""
    bits = _BITS["EXPANDED"] | _BITS["MUTABLE"]
    for name, opposite, test in _PAIRS:
        if mask.value & (_BITS[name] | _BITS[opposite]):
            bits |= _BITS[name if test(graph) else opposite]
    return FstProperties(bits & mask.value)
