"""An HMM as a graph whose labels are its emitters, and a table that scores them for each symbol.

That takes N² + N·M numbers. The graph has the HMM's states, in order, and may add two kinds:

- Without stop probabilities a path ends at its last emission, or trailing null moves would count
  it again. A state that is entered both ways gets a copy, not final, for the null moves.
- A last state, `<start>`, carries the start probabilities, unless one state that emits nothing on
  starting has them all.
"""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Longs, costs_of, equal_pairs
from wfst.core.graph import build_graph
from wfst.core.symbols import Name, Symbols, name_list
from wfst.inference.alphabet import Alphabet
from wfst.inference.path import Naming
from wfst.inference.search_graph import SearchGraph
from wfst.inference.state_names import State, listed_states
from wfst.models.hmm.tables import HmmTables
from wfst.search.frames import EmissionTable


class HmmGraph(NamedTuple):
    """The lowered HMM, and each arc's place in the start probabilities followed by the moves."""

    search_graph: SearchGraph
    weights: Longs


def lower(hmm: HmmTables) -> HmmGraph:
    """Return the graph and the table of `hmm`."""
    count = len(hmm.states)
    probabilities = np.concatenate([hmm.start, hmm.moves])
    weights = np.flatnonzero(probabilities)
    sources = np.concatenate([np.full(count, -1), hmm.sources])[weights]
    targets = np.concatenate([np.arange(count), hmm.targets])[weights]
    is_null = np.concatenate([np.full(count, not hmm.start_emits), hmm.is_null])[weights]
    reads, starts = ~is_null & ~hmm.silent[targets], sources < 0
    starts_read = bool(reads[starts].any())

    copied = np.zeros(0, np.int64)
    if hmm.stop is None:
        may_end = reads | (starts & (not starts_read))
        ends, passes = (np.bincount(targets[k], minlength=count) > 0 for k in (may_end, ~may_end))
        finals, copied = (
            np.where(ends | ~(passes | hmm.silent), 0.0, INF),
            np.flatnonzero(ends & passes),
        )
        copies = np.arange(count)
        copies[copied] = count + np.arange(len(copied))
        entered = np.where(may_end, targets, copies[targets])
    else:
        finals, entered = costs_of(hmm.stop), targets
    again, copy = equal_pairs(sources, copied)
    arcs, sources = np.append(np.arange(len(weights)), again), np.append(sources, count + copy)
    finals, origins = (
        np.append(finals, np.full(len(copied), INF)),
        np.append(np.arange(count), copied),
    )
    names: list[State] = [*hmm.states, *((name_list(hmm.states)[i], "by null") for i in copied)]

    if np.count_nonzero(starts) == 1 and not starts_read and probabilities[weights[0]] == 1:
        start, arcs, sources = int(targets[0]), arcs[1:], sources[1:]
    else:
        start, origins = len(finals), np.append(origins, -1)
        finals = np.append(finals, 0.0 if hmm.stop is None and starts_read else INF)
        names.append(fresh_name("<start>", hmm.states))
        sources[sources < 0] = start
    graph, order, _ = build_graph(
        start,
        finals,
        sources=sources,
        targets=entered[arcs],
        inputs=((weights - count if hmm.on_arcs else hmm.output_of[targets]) + 1)[arcs]
        * reads[arcs],
        outputs=(hmm.output_of[targets] + 1)[arcs] * reads[arcs],
        costs=costs_of(probabilities[weights[arcs]]),
    )
    table = EmissionTable(
        hmm.offsets, hmm.emitters + np.int32(1), costs_of(hmm.emissions), hmm.num_emitters
    )
    emitters = Symbols(range(1, len(hmm.moves) + 1)) if hmm.on_arcs else hmm.outputs
    naming = Naming(listed_states(names), emitters, hmm.outputs, origins)
    search_graph = SearchGraph(graph, table, Alphabet(hmm.symbols), naming, emissions=hmm.densities)
    return HmmGraph(search_graph, weights[arcs][order])


def fresh_name(name: str, taken: Symbols) -> Name:
    """Return `name`, with primes added until it is not `taken`."""
    while name in taken:
        name += "'"
    return name
