"""What training changes: parameters, and the weights of a graph and a table that they make up."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import singledispatch
from itertools import chain, repeat
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import Floats, Indices, equal_pairs, sums_by
from wfst.core.containers.hash_table import number_keys
from wfst.core.errors import InputError
from wfst.core.graph import EPSILON, Graph
from wfst.core.semirings import LOG
from wfst.core.symbols import Name, names_of
from wfst.inference.emissions import Emissions
from wfst.inference.search_graph import SearchGraph
from wfst.inference.state_names import State
from wfst.machines.fst import Fst, graph_of, make_fst, naming_of
from wfst.machines.model import Model, search_graph_of
from wfst.search.frames import Counts

Mode: TypeAlias = Literal["joint", "given-input", "given-output", "arcs", "fixed"]
MODES = ("joint", "given-input", "given-output", "arcs", "fixed")
KINDS = ("arc", "final", "start", "transition", "null", "stop", "emission")
NO_GROUP = -1
_NONE = np.zeros(0, np.int64)


class Parameter(NamedTuple):
    """One weight of a model. `stage` is its model's place in a cascade, and otherwise 0.

    The `kind` is "arc" or "final" in an `Fst`, and "start", "transition", "null", "stop" or
    "emission" in an `Hmm`. An emission's `input` is its symbol, and its `output` what emits it.
    """

    stage: int
    kind: str
    source: "State | None"
    target: "State | None"
    input: Name | None
    output: Name | None
    probability: float


class ParameterUses(NamedTuple):
    """A sparse matrix: an item costs its `base`, and for each k, `items[k]` has `parameters[k]`."""

    items: Indices
    parameters: Indices
    base: Floats

    def weights(self, costs: Floats) -> Floats:
        return self.base + sums_by(self.items, costs[self.parameters], len(self.base))

    def add_counts(self, used: Floats, totals: Floats) -> None:
        np.add.at(totals, self.parameters, used[self.items])

    def of_items(self, count: int) -> Indices:
        """Return the parameter of each item, or -1, if none has more than one."""
        found = np.full(count, -1)
        found[self.items] = self.parameters
        return found


class OneToOneUses(NamedTuple):
    """The `ParameterUses` of items that each have a parameter to themselves."""

    which: Indices | slice

    def weights(self, costs: Floats) -> Floats:
        return costs[self.which]

    def add_counts(self, used: Floats, totals: Floats) -> None:
        totals[self.which] += used

    def of_items(self, count: int) -> Indices:
        return self.which.start + np.arange(count) if isinstance(self.which, slice) else self.which


class ParameterMap(NamedTuple):
    """A lowered model, and the parameters of its parts. None: those weights never change."""

    search_graph: SearchGraph
    arcs: ParameterUses | OneToOneUses | None
    finals: ParameterUses | OneToOneUses | None
    entries: ParameterUses | OneToOneUses | None

    def search_graph_with(self, costs: Floats, emissions: Emissions | None) -> SearchGraph:
        """Return the lowered model with these parameters."""
        graph, table = self.search_graph.graph, self.search_graph.table
        arcs, finals, entries = (
            old if uses is None else uses.weights(costs)
            for old, uses in zip((graph.costs, graph.finals, table.costs), self[1:], strict=True)
        )
        if self.arcs is not None or self.finals is not None:
            graph = replace(graph, costs=arcs, finals=finals)
        table = table._replace(costs=entries)
        return replace(self.search_graph, graph=graph, table=table, emissions=emissions)

    def pull_back(self, counts: Counts, totals: Floats) -> None:
        """Add to `totals` how often each parameter is expected to be used."""
        for used, uses in zip(counts, self[1:], strict=True):
            if uses is not None and len(used):
                uses.add_counts(used, totals)


class SumGroups(NamedTuple):
    """The sets of parameters that are to sum to 1. A few parameters are in further ones."""

    first: Indices  # By parameter; `NO_GROUP` for one that keeps its value.
    more_parameters: Indices = _NONE
    more_groups: Indices = _NONE


class ParameterBlock(NamedTuple):
    """Adjacent parameters of one kind. `names` gives their sources, targets, inputs and outputs."""

    kind: str | Callable[[], list[str]]
    size: int
    names: Callable[[], tuple[Iterable[Any] | None, ...]]


@dataclass(frozen=True)
class Parameters:
    """The parameters of one model, as costs."""

    wiring: ParameterMap
    costs: Floats
    runs: list[ParameterBlock]
    groups: Callable[[Mode], SumGroups]
    model_with: Callable[[Floats, Emissions | None], Model]

    def kinds(self) -> list[str]:
        """Return the kind of each parameter."""
        each = (repeat(k, size) if isinstance(k, str) else k() for k, size, _ in self.runs)
        return list(chain.from_iterable(each))

    def described(self, stage: int) -> list[Parameter]:
        """Return each parameter by name."""
        names = chain.from_iterable(
            zip(*(repeat(None, size) if c is None else c for c in columns()), strict=True)
            for _, size, columns in self.runs
        )
        rows = zip(self.kinds(), names, np.exp(-self.costs).tolist(), strict=True)
        return [Parameter._make((stage, kind, *named, p)) for kind, named, p in rows]


@singledispatch
def parameters_of(model: object) -> Parameters:
    """Return the parameters of `model`. Each kind of model registers its own."""
    raise InputError(f"cannot train a {type(model).__name__}; give an Hmm, an Fst or a Cascade")


@parameters_of.register
def _(model: Fst) -> Parameters:
    """The arcs, and then the final weight of every state."""
    graph, naming, count = graph_of(model), naming_of(model), model.num_arcs

    def model_with(costs: Floats, emissions: Emissions | None) -> Fst:
        return make_fst(replace(graph, costs=costs[:count], finals=costs[count:]), naming, LOG)

    def arc_names() -> tuple[Iterable[Any], ...]:
        ends = naming.states.of(graph.sources()), naming.states.of(graph.targets)
        return *ends, names_of(graph.inputs, naming.inputs), names_of(graph.outputs, naming.outputs)

    return Parameters(
        ParameterMap(
            search_graph_of(model),
            OneToOneUses(slice(0, count)),
            OneToOneUses(slice(count, graph.size)),
            None,
        ),
        np.concatenate([graph.costs, graph.finals]),
        [
            ParameterBlock("arc", count, arc_names),
            ParameterBlock("final", graph.num_states, lambda: (model.states, None, None, None)),
        ],
        lambda mode: _groups(graph, mode),
        model_with,
    )


def _groups(graph: Graph, mode: Mode) -> SumGroups:
    """Given a side, a state either takes an arc with no label there, or else reads on or stops."""
    sources, states = graph.sources().astype(np.int64), np.arange(graph.num_states)
    if mode in ("joint", "arcs"):
        return SumGroups(np.append(sources, states if mode == "joint" else states * 0 + NO_GROUP))
    labels = graph.inputs if mode == "given-input" else graph.outputs
    keys = np.append(sources << 32 | labels, states << 32)
    groups = number_keys(keys).astype(np.int64)
    silent = np.flatnonzero(labels == EPSILON)
    if len(silent) == 0:
        return SumGroups(groups)
    labelled = np.flatnonzero(labels != EPSILON)
    others, firsts = np.unique(groups[labelled], return_index=True)
    arcs, chosen = equal_pairs(sources[silent], sources[labelled[firsts]])
    return SumGroups(groups, silent[arcs], others[chosen])
