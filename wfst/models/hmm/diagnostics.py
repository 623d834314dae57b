"""Diagnostics for an HMM: what `Hmm.check` reports, and whether any state is hidden."""

from dataclasses import replace

import numpy as np

from wfst.algorithms.connect import reachable, subgraph, useful
from wfst.core.arrays import INF, group_by, owners_of, spans, sums_by
from wfst.core.graph import EPSILON
from wfst.core.symbols import name_list
from wfst.inference.search_graph import SearchGraph
from wfst.machines.ops import diagnostics
from wfst.models.hmm.tables import HmmTables
from wfst.search.frames import EmissionTable


def find_problems(hmm: HmmTables, search_graph: SearchGraph) -> list[str]:
    """Report rows that do not sum to 1, and states that no sequence can use."""
    names, num_states = list(hmm.states), len(hmm.states)
    outgoing_sums = sums_by(hmm.sources, hmm.moves, num_states) + (
        0.0 if hmm.stop is None else hmm.stop
    )
    emission_sums = sums_by(hmm.emitters, hmm.emissions, hmm.num_emitters)
    is_used = np.isin(np.arange(1, hmm.num_emitters + 1), search_graph.graph.inputs)
    row_name = "transitions" if hmm.stop is None else "transitions and stop probability"

    def describe_emitter(i: int) -> str:
        if hmm.on_arcs:
            return f"the emissions from {names[hmm.sources[i]]} to {names[hmm.targets[i]]}"
        kind = "output" if hmm.shares_outputs else "state"
        return f"the emissions of {kind} {name_list(hmm.outputs)[i]}"

    start = hmm.start.sum(keepdims=True)
    return [
        *diagnostics.wrong_sums(start, lambda _: "the start probabilities", np.ones(1, np.bool_)),
        *diagnostics.wrong_sums(
            outgoing_sums, lambda i: f"the {row_name} of state {names[i]}", outgoing_sums >= 0
        ),
        *diagnostics.wrong_sums(
            emission_sums,
            describe_emitter,
            (is_used | (emission_sums > 0)) & (hmm.densities is None),
        ),
        *diagnostics.useless_states(
            search_graph.graph, search_graph.naming.states, search_graph.naming.origins
        ),
    ]


def is_observable(search_graph: SearchGraph) -> bool:
    """Say whether, from the start and after each symbol, each symbol leads to at most one state."""
    table = search_graph.table
    if search_graph.emissions is not None:  # Any state could emit any vector.
        labels = np.arange(1, table.width + 1, dtype=np.int32)
        table = EmissionTable(
            np.array([0, table.width]), labels, np.zeros(table.width), table.width
        )
    graph = replace(search_graph.graph, costs=search_graph.graph.costs + search_graph.label_costs())
    is_useful = useful(graph)
    if not is_useful.any():
        return True
    graph = subgraph(graph, is_useful).graph
    reads, degrees = graph.inputs != EPSILON, np.diff(graph.offsets)
    nulls = subgraph(graph, np.ones(graph.num_states, np.bool_), ~reads).graph
    # From `offsets[label]` on, `symbols` has those that the label can emit.
    possible = np.flatnonzero(table.costs < INF)
    order, offsets = group_by(table.labels[possible], table.width + 1)
    symbols = owners_of(table.offsets)[possible][order].astype(np.int64)
    for state in np.union1d(graph.targets[reads], [graph.start]).tolist():
        closure = np.array([state])  # The epsilon closure of the state.
        if nulls.offsets[state] < nulls.offsets[state + 1]:
            closure = np.flatnonzero(reachable(replace(nulls, start=state)))
        arcs = spans(graph.offsets[closure], degrees[closure])
        sizes = np.diff(offsets)[graph.inputs[arcs]]
        emitted = symbols[spans(offsets[graph.inputs[arcs]], sizes)]
        symbol_target_pairs = np.unique(emitted << 32 | np.repeat(graph.targets[arcs], sizes))
        if np.any(np.diff(symbol_target_pairs >> 32) == 0):
            return False
    return True
