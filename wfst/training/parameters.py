"""What training changes: parameters, and the weights of a graph and a table that they make up."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Indices, sums_by
from wfst.core.errors import InputError
from wfst.core.semirings import LOG
from wfst.machines.fst import Fst
from wfst.machines.lowered import Lowered
from wfst.machines.model import Model
from wfst.search.frames import Counts


class Uses(NamedTuple):
    """A sparse 0-1 matrix: the cost of `items[k]` includes that of `parameters[k]`."""

    items: Indices
    parameters: Indices


def in_order(count: int, first: int) -> Uses:
    """Return the uses of `count` items that have one parameter each, from `first` on."""
    return Uses(np.arange(count), np.arange(first, first + count))


@dataclass(frozen=True)
class Parameters:
    """A model's parameters, as costs. The probabilities in each group are to sum to 1."""

    lowered: Lowered
    costs: Floats
    groups: Indices
    arcs: Uses
    finals: Uses
    entries: Uses
    model_with: Callable[[Floats], Model]

    def lowered_with(self, costs: Floats) -> Lowered:
        """Return the lowered model with these parameters. A weight that uses none is kept."""

        def weights(old: Floats, uses: Uses) -> Floats:
            new = old.copy()
            new[uses.items] = 0.0
            return new + sums_by(uses.items, costs[uses.parameters], len(old))

        graph, table = self.lowered.graph, self.lowered.table
        return replace(
            self.lowered,
            graph=replace(
                graph,
                costs=weights(graph.costs, self.arcs),
                finals=weights(graph.finals, self.finals),
            ),
            table=table._replace(costs=weights(table.costs, self.entries)),
        )

    def pull_back(self, counts: Counts) -> Floats:
        """Return how often each parameter is expected to be used."""
        totals = np.zeros(len(self.costs))
        for used, uses in zip(counts, (self.arcs, self.finals, self.entries), strict=True):
            if len(used):
                totals += sums_by(uses.parameters, used[uses.items], len(totals))
        return totals

    def maximized(self, counts: Floats, old: Floats) -> Floats:
        """Return relative frequencies, as costs. A group that was never used keeps `old`."""
        totals = np.bincount(self.groups, counts)[self.groups]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(totals > 0, 0.0 - np.log(counts / totals), old)


@singledispatch
def parameters_of(model: object) -> Parameters:
    """Return the parameters of `model`. Each kind of model registers its own."""
    raise InputError(f"cannot train a {type(model).__name__}; give an Hmm or an Fst")


@parameters_of.register
def _(model: Fst) -> Parameters:
    """Every arc and final weight is a parameter, and those of one state sum to 1."""
    graph = model._graph

    def model_with(costs: Floats) -> Fst:
        arcs, finals = np.split(costs, [graph.num_arcs])
        return Fst._of(replace(graph, costs=arcs, finals=finals), model._naming, LOG)

    return Parameters(
        model._lowered,
        np.concatenate([graph.costs, graph.finals]),
        np.concatenate([graph.sources(), np.arange(graph.num_states)]),
        in_order(graph.num_arcs, 0),
        in_order(graph.num_states, graph.num_arcs),
        in_order(0, 0),
        model_with,
    )
