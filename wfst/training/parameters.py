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

    def weights(self, old: Floats, costs: Floats) -> Floats:
        """Return each item's cost. One that uses no parameter keeps `old`."""
        kept = old.copy()
        kept[self.items] = 0.0
        return kept + sums_by(self.items, costs[self.parameters], len(old))

    def add_counts(self, used: Floats, totals: Floats) -> None:
        """Add each item's count to the `totals` of its parameters."""
        np.add.at(totals, self.parameters, used[self.items])


class InOrder(NamedTuple):
    """The `Uses` of items that have one parameter each, from `first` on."""

    first: int

    def weights(self, old: Floats, costs: Floats) -> Floats:
        return costs[self.first : self.first + len(old)]

    def add_counts(self, used: Floats, totals: Floats) -> None:
        totals[self.first : self.first + len(used)] += used


@dataclass(frozen=True)
class Parameters:
    """A model's parameters, as costs. The probabilities in each group are to sum to 1."""

    lowered: Lowered
    costs: Floats
    groups: Indices
    arcs: Uses | InOrder
    finals: Uses | InOrder | None  # None: these weights are fixed.
    entries: Uses | InOrder | None
    model_with: Callable[[Floats], Model]

    def lowered_with(self, costs: Floats) -> Lowered:
        """Return the lowered model with these parameters."""

        def weights(old: Floats, uses: Uses | InOrder | None) -> Floats:
            return old if uses is None else uses.weights(old, costs)

        graph, table = self.lowered.graph, self.lowered.table
        arcs, finals = weights(graph.costs, self.arcs), weights(graph.finals, self.finals)
        return replace(
            self.lowered,
            graph=replace(graph, costs=arcs, finals=finals),
            table=table._replace(costs=weights(table.costs, self.entries)),
        )

    def pull_back(self, counts: Counts) -> Floats:
        """Return how often each parameter is expected to be used."""
        totals = np.zeros(len(self.costs))
        for used, uses in zip(counts, (self.arcs, self.finals, self.entries), strict=True):
            if uses is not None and len(used):
                uses.add_counts(used, totals)
        return totals

    def maximized(self, counts: Floats, old: Floats) -> Floats:
        """Return relative frequencies, as costs. A group that was never used keeps `old`."""
        totals = sums_by(self.groups, counts, 0)
        costs = totals.take(self.groups)
        with np.errstate(all="ignore"):
            np.log(np.divide(costs, counts, out=costs), out=costs)
        return costs if totals.all() else np.where(totals[self.groups] > 0, costs, old)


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
        InOrder(0),
        InOrder(graph.num_arcs),
        None,
        model_with,
    )
