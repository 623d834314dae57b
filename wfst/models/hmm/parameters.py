"""An HMM's tables as parameters to train."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from wfst.core.arrays import Floats, Indices, costs_of, owners_of, probabilities_of
from wfst.core.errors import InputError
from wfst.core.messages import Message, Option
from wfst.core.symbols import Symbols, names_of
from wfst.inference.emissions import Emissions
from wfst.machines.model import Model
from wfst.models.hmm.graph import HmmGraph
from wfst.models.hmm.tables import HmmTables
from wfst.training.parameters import (
    Mode,
    OneToOneUses,
    ParameterBlock,
    ParameterMap,
    Parameters,
    ParameterUses,
    SumGroups,
)


def hmm_parameters(
    hmm: HmmTables, graph: HmmGraph, make: Callable[[HmmTables], Model]
) -> Parameters:
    """The start, each state's moves with its stop, and each emitter's symbols sum to 1."""
    (search_graph, weights), count = graph, len(hmm.states)
    stop = np.zeros(0) if hmm.stop is None else hmm.stop
    parts = [hmm.start, hmm.moves, stop, hmm.emissions]
    probabilities, bounds = np.concatenate(parts), np.cumsum([len(part) for part in parts]).tolist()
    costs = costs_of(probabilities)

    def groups(mode: Mode) -> SumGroups:
        if mode != "joint":
            raise InputError(
                Message(
                    "an Hmm normalises its own rows, so its ",
                    Option("normalize"),
                    f' is "joint" or "fixed", not "{mode}". To train just its emissions, give "start" '
                    'and "transition" to ',
                    Option("locked"),
                )
            )
        rows = np.full(count, count), hmm.sources, np.arange(len(stop)), hmm.emitters + count + 1
        return SumGroups(np.concatenate(rows))

    def model_with(new: Floats, densities: Emissions | None) -> Model:
        values, same = probabilities_of(new), new == costs
        values[same] = probabilities[same]
        start, moves, stops, emissions = np.split(values, bounds[:-1])
        changed = hmm._replace(start=start, moves=moves, emissions=emissions)
        changed = changed if hmm.densities is None else changed._replace(densities=densities)
        return make(changed if hmm.stop is None else changed._replace(stop=stops))

    finals = None
    if hmm.stop is not None:  # `<start>` may be one more state, which is not final.
        base = np.append(np.zeros(count), search_graph.graph.finals[count:])
        finals = ParameterUses(np.arange(count), np.arange(*bounds[1:3]), base)
    arcs = ParameterUses(np.arange(len(weights)), weights, np.zeros(len(weights)))
    wiring = ParameterMap(search_graph, arcs, finals, OneToOneUses(slice(*bounds[2:])))
    return Parameters(wiring, costs, _runs(hmm), groups, model_with)


def _runs(hmm: HmmTables) -> list[ParameterBlock]:
    def named(places: Indices, table: Symbols = hmm.states) -> Iterable[Any]:
        return names_of(places + 1, table)

    def emissions() -> tuple[Iterable[Any] | None, ...]:
        symbols = named(owners_of(hmm.offsets), hmm.symbols)
        if not hmm.on_arcs:
            return None, None, symbols, named(hmm.emitters, hmm.outputs)
        targets = named(hmm.targets[hmm.emitters])
        return named(hmm.sources[hmm.emitters]), targets, symbols, targets

    def move_kinds() -> list[str]:
        kinds: list[str] = np.where(hmm.is_null, "null", "transition").tolist()
        return kinds

    runs = [
        ParameterBlock("start", len(hmm.states), lambda: (None, hmm.states, None, None)),
        ParameterBlock(
            move_kinds, len(hmm.moves), lambda: (named(hmm.sources), named(hmm.targets), None, None)
        ),
        ParameterBlock("stop", len(hmm.states), lambda: (hmm.states, None, None, None)),
        ParameterBlock("emission", len(hmm.emissions), emissions),
    ]
    return [run for run in runs if run.kind != "stop" or hmm.stop is not None]
