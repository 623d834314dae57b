"""Builds the `ParameterMap` of a composed cascade, by tracing its weights back to the stages."""

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, sums_by
from wfst.inference.cascade_graph import StageList
from wfst.search.lazy_compose.composer import LazyComposer, LazyComposition
from wfst.training.constraints import TrainableModel
from wfst.training.parameter_map import (
    NO_PARAMETER,
    OneToOneUses,
    ParameterMap,
    ParameterUses,
    Uses,
)


def map_composition(
    trainable: TrainableModel,
    stage_list: StageList,
    composer: LazyComposer,
    composition: LazyComposition,
) -> ParameterMap:
    """Return the parameter map of `composition`, which `composer` made from `stage_list`.

    The costs that come from fixed stages are summed here, once, and not at each iteration.
    """
    graph, entries = composition.graph, _entry_uses(trainable, stage_list)
    if graph.num_states == 0:
        return ParameterMap(stage_list.search_graph(composition), None, None, entries)
    parameters, fixed_costs = _trace_stage_weights(trainable, stage_list, composer)

    def uses(origins: list[tuple[Indices, Indices]], base: Floats) -> Uses:
        """`origins` pairs items of the composition with the stage weights that they include."""
        items, weights = (np.concatenate(column) for column in zip(*origins, strict=True))
        rows, trained = np.nonzero(parameters[:, weights] != NO_PARAMETER)
        if len(trained) == 0:
            return None
        base = base + sums_by(items, fixed_costs[weights], len(base))
        return ParameterUses(items[trained], parameters[rows, weights[trained]], base)

    final_origins = [
        (states, used if is_arc else used + composer.whole.num_arcs)
        for states, used, is_arc in composer.stops_used(composition)
    ]
    return ParameterMap(
        stage_list.search_graph(composition),
        arcs=uses(list(composer.arcs_used(composition)), np.zeros(graph.num_arcs)),
        finals=uses(final_origins, np.where(graph.finals < INF, 0.0, INF)),
        entries=entries,
    )


def _trace_stage_weights(
    trainable: TrainableModel, stage_list: StageList, composer: LazyComposer
) -> tuple[Indices, Floats]:
    """Return the parameters (2 x stage weights) and the fixed cost of each stage weight.

    The stage weights are the arcs of all the stages, and then all their final weights. There are
    two rows because an arc of an HMM can be both a transition and an emission.
    """
    all_stages = composer.whole
    fixed_costs = np.append(all_stages.costs, all_stages.finals)
    parameters = np.full((2, len(fixed_costs)), NO_PARAMETER)
    for i, stage_parameters in trainable.trained.items():
        stage, offset = stage_list.stages[i], trainable.spans[i].start
        search_graph, arcs, finals, entries = stage_parameters.parameter_map
        by_arc = _parameter_by_item(arcs, search_graph.graph.num_arcs, offset)
        by_entry = _parameter_by_item(entries, len(search_graph.table.costs), offset)
        span = slice(*composer.first_arcs[i : i + 2])
        parameters[:, span] = by_arc[stage.arcs], by_entry[stage.entries]
        fixed_costs[span] = 0.0
        if finals is not None:
            by_state = _parameter_by_item(finals, search_graph.graph.num_states, offset)
            span = slice(*all_stages.num_arcs + composer.first_states[i : i + 2])
            parameters[0, span] = by_state[:-1]
            fixed_costs[span] = 0.0
    return parameters, fixed_costs


def _entry_uses(trainable: TrainableModel, stage_list: StageList) -> Uses:
    """Return the parameters of the composition's emission table, which is the first stage's."""
    if 0 not in trainable.trained:
        return None
    search_graph, arcs, _, entries = trainable.trained[0].parameter_map
    table_arcs = stage_list.stages[0].table_arcs
    if table_arcs is None:
        return entries
    # The table was factored out of the stage's arcs, so its entries have those arcs' parameters.
    return OneToOneUses(_parameter_by_item(arcs, search_graph.graph.num_arcs, 0)[table_arcs])


def _parameter_by_item(uses: Uses, num_items: int, offset: int) -> Indices:
    """Return each item's parameter, numbered from `offset`, or `NO_PARAMETER`.

    One more `NO_PARAMETER` comes last, so that the index -1 ("no item") can be looked up.
    """
    if uses is None:
        return np.full(num_items + 1, NO_PARAMETER)
    parameters = uses.parameter_by_item(num_items)
    return np.append(np.where(parameters < 0, NO_PARAMETER, parameters + offset), NO_PARAMETER)
