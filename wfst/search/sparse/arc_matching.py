"""Finds the arcs of a state that can read a frame, through failure arcs if need be."""

from wfst.algorithms.phi_rho import resolve
from wfst.core.arrays import INF, Ints, lower_bound
from wfst.core.kernel import kernel
from wfst.search.sparse.pass_state import KernelGraph, Matches


@kernel
def match(graph: KernelGraph, matches: Matches, state: int, row: int) -> int:
    """List in `matches` the arcs of `state` that table row `row` allows. Returns how many."""
    arcs, table, count = graph.arcs, graph.table, 0
    arc, arc_end = arcs.labelled[state], arcs.offsets[state + 1]
    entry, entry_end = table.offsets[row], table.offsets[row + 1]
    is_full = entry_end - entry == table.width
    if len(graph.backoffs.arcs) > 0:
        for k in range(entry, entry_end):
            label = k - entry + 1 if is_full else table.labels[k]
            if label != graph.backoffs.failure:
                begin, end, cost, failures = resolve(arcs, graph.backoffs, state, label)
                for i in range(begin, end):
                    matches.failures[count] = failures
                    count = _add_match(graph, matches, count, i, k, cost)
    elif is_full:
        for i in range(arc, arc_end):
            count = _add_match(graph, matches, count, i, entry + arcs.labels[i] - 1, 0.0)
    else:  # Arcs and entries are both sorted by label, so merge them.
        while arc < arc_end and entry < entry_end:
            if arcs.labels[arc] < table.labels[entry]:
                arc = _skip_to(arcs.labels, arc, arc_end, table.labels[entry])
            elif table.labels[entry] < arcs.labels[arc]:
                entry = lower_bound(table.labels, entry + 1, entry_end, arcs.labels[arc])
            else:
                arc, count = arc + 1, _add_match(graph, matches, count, arc, entry, 0.0)
    return count


@kernel
def _skip_to(labels: Ints, arc: int, end: int, label: int) -> int:
    """Return the first arc whose label is at least `label`: at once if labels are consecutive."""
    guess = arc + label - labels[arc]
    if guess < end and labels[guess] == label and labels[guess - 1] < label:
        return int(guess)
    return lower_bound(labels, arc + 1, end, label)


@kernel
def _add_match(
    graph: KernelGraph, matches: Matches, count: int, arc: int, entry: int, cost: float
) -> int:
    """Append a match, unless its cost is infinite. Returns the new count."""
    cost += graph.arcs.costs[arc] + graph.table.costs[entry]
    matches.arcs[count], matches.entries[count], matches.costs[count] = arc, entry, cost
    return count + int(cost < INF)
