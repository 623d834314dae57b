"""Traces the weights of a cascade's product back to the parameters of its stages."""

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, sums_by
from wfst.inference.cascade_graph import StageList
from wfst.search.lazy_compose.driver import LazyComposer, LazyComposition
from wfst.training.constraints import TrainableModel
from wfst.training.parameters import OneToOneUses, ParameterMap, ParameterUses


def wired(
    problem: TrainableModel, chain: StageList, joiner: LazyComposer, joined: LazyComposition
) -> ParameterMap:
    """Return the product `joined`, in which the fixed stages' costs are summed once and for all."""
    whole, graph = joiner.whole, joined.graph
    # The stages' weights are their arcs, side by side, and then their final weights.
    fixed = np.append(whole.costs, whole.finals)
    by_weight = np.full((2, len(fixed)), -1)  # An arc of an HMM is a move and an emission.
    entries: ParameterUses | OneToOneUses | None = None
    for place, part in problem.trained.items():
        stage, first = chain.stages[place], problem.spans[place].start
        own, (arcs, finals, table) = part.wiring.search_graph, part.wiring[1:]
        of_arcs = _parameters(arcs, own.graph.num_arcs, first)
        of_entries = _parameters(table, len(own.table.costs), first)
        span = slice(*joiner.first_arcs[place : place + 2])
        by_weight[:, span], fixed[span] = (of_arcs[stage.arcs], of_entries[stage.entries]), 0.0
        if finals is not None:
            span = slice(*whole.num_arcs + joiner.first_states[place : place + 2])
            by_weight[0, span] = _parameters(finals, own.graph.num_states, first)[:-1]
            fixed[span] = 0.0
        if place == 0 and stage.table_arcs is not None:
            entries = OneToOneUses(of_arcs[stage.table_arcs])
        elif place == 0:
            entries = table

    def uses(pairs: list[tuple[Indices, Indices]], base: Floats) -> ParameterUses | None:
        items, weights = (np.concatenate(column) for column in zip(*pairs, strict=True))
        row, which = np.nonzero(by_weight[:, weights] >= 0)
        base = base + sums_by(items, fixed[weights], len(base))
        return (
            ParameterUses(items[which], by_weight[row, weights[which]], base)
            if len(which)
            else None
        )

    if graph.num_states == 0:
        return ParameterMap(chain.search_graph(joined), None, None, entries)
    stops = [
        (states, used if is_arc else used + whole.num_arcs)
        for states, used, is_arc in joiner.stops_used(joined)
    ]
    return ParameterMap(
        chain.search_graph(joined),
        uses(list(joiner.arcs_used(joined)), np.zeros(graph.num_arcs)),
        uses(stops, np.where(graph.finals < INF, 0.0, INF)),
        entries,
    )


def _parameters(uses: ParameterUses | OneToOneUses | None, count: int, first: int) -> Indices:
    """Return the parameter of each of `count` items, or -1, and then one more -1."""
    if uses is None:
        return np.full(count + 1, -1)
    own = uses.of_items(count)
    return np.append(np.where(own < 0, -1, own + first), -1)
