"""Flag diacritics by name, such as `@P.CASE.NOM@`: taking them off the labels, and obeying them.

As in foma and HFST, the flags on the input side are obeyed, and those on the output side are only
left unwritten. Both cannot count, since lexc often puts a flag's two copies on different arcs.
`wfst.algorithms.flag_diacritics` does the work on numbers.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wfst.algorithms.compose.epsilon_filter import right_states
from wfst.algorithms.flag_diacritics import NO_FLAG, make_flag, obey_flags
from wfst.algorithms.phi_rho import NO_PHI_RHO
from wfst.core.arrays import INF, Floats, Indices, Ints, Longs, sums_by
from wfst.core.graph import EPSILON, NO_STATE, Graph, graph_from_groups
from wfst.core.symbols import Symbols, flags_in, without_labels
from wfst.inference.path import Naming, Path, arc_numbers, is_path_in, state_names_of
from wfst.inference.search_graph import SearchGraph
from wfst.inference.state_names import CopiedStates
from wfst.search import trellis_tables
from wfst.search.frames import Frames

_OPERATIONS = " PNCRDUE"  # In the order of their numbers.


class ErasedFlags(NamedTuple):
    """A machine whose labels and tables have no flags. Each flag is on a null arc of its own.

    The original's arcs keep their numbers, and the second halves of any that were split follow.
    """

    graph: Graph
    naming: Naming
    flags: Longs  # By arc.
    arcs: Indices  # By arc: the original arc. One that was split in two is -1 in its second half.
    names: dict[int, str]  # Of the flags.


@dataclass(frozen=True, eq=False)
class ObeyingStates(CopiedStates):
    """The states of `graph`, which has the paths of `flagged` that obey its flags."""

    graph: Graph
    flagged: Graph
    arcs: Indices  # By arc of `graph`: the arc of `flagged`.


def erase_flags(graph: Graph, naming: Naming) -> ErasedFlags | None:
    """Take the flags off the labels of `graph`. Returns None if no arc has one."""
    tables = [{} if table is None else flags_in(table) for table in (naming.inputs, naming.outputs)]
    if not any(tables):
        return None
    numbers = _numbered(set(tables[0].values()))
    flags, is_written = (
        _flags_of(graph.inputs, tables[0], numbers),
        np.isin(graph.outputs, list(tables[1])),
    )
    if not (flags.any() or is_written.any()):
        return None
    inputs = np.where(flags == NO_FLAG, graph.inputs, np.int32(EPSILON))
    outputs, arcs = (
        np.where(is_written, np.int32(EPSILON), graph.outputs),
        np.arange(graph.num_arcs),
    )
    graph, states = replace(graph, inputs=inputs, outputs=outputs), naming.states
    split = np.flatnonzero((flags != NO_FLAG) & (outputs != EPSILON))
    if len(split):
        targets, middles = graph.targets.copy(), graph.num_states + np.arange(len(split))
        states = CopiedStates(states, np.append(np.arange(graph.num_states), targets[split]))
        second_halves = middles, targets[split], EPSILON, EPSILON, 0.0
        targets[split] = middles
        flags = np.append(flags, flags[split])
        flags[split] = NO_FLAG
        graph, order, _ = graph_from_groups(
            graph.start,
            np.append(graph.finals, np.full(len(split), INF)),
            [(graph.sources(), targets, inputs, outputs, graph.costs), second_halves],
        )
        flags, arcs = flags[order], np.where(order < len(arcs), order, -1)
    naming = Naming(states, _without_flags(naming.inputs), _without_flags(naming.outputs))
    return ErasedFlags(graph, naming, flags, arcs, {flag: name for name, flag in numbers.items()})


def obeying_flags(model: SearchGraph, frames: Frames) -> SearchGraph:
    """Return a search graph of the paths of `model` that read `frames` and obey its flags.

    Only the lattice of the frames is expanded, never the model.
    """
    if model.flags is None or model.graph.start == NO_STATE:
        return model
    free = frames.table._replace(costs=np.where(frames.table.costs < INF, 0.0, INF))
    lattice, _, origins, keys = trellis_tables.lattice(
        model.graph, frames._replace(table=free), model.phi_rho, None
    )
    if lattice.num_states == 0:  # The model itself can say better where the paths end.
        return model
    graph, arcs, states = obey_flags(lattice, model.flags[origins])
    states = right_states(keys[states])
    names = ObeyingStates(model.naming.states, states, graph, model.graph, origins[arcs])
    naming = model.naming._replace(states=names)
    return replace(model, graph=graph, naming=naming, phi_rho=NO_PHI_RHO, flags=None)


def obeying_all_flags(model: SearchGraph) -> SearchGraph:
    """Return a search graph of all the paths of `model` that obey its flags."""
    if model.flags is None:
        return model
    graph, arcs, states = obey_flags(model.graph, model.flags)
    names = ObeyingStates(model.naming.states, states, graph, model.graph, arcs)
    return replace(model, graph=graph, naming=model.naming._replace(states=names), flags=None)


def in_flagged_graph(path: Path) -> Path:
    """Return a path that was found by obeying flags as one of the graph that has the flags."""
    states = state_names_of(path)
    if not (isinstance(states, ObeyingStates) and is_path_in(path, states.graph)):
        return path
    naming, arcs = path._naming._replace(states=states.names), states.arcs[arc_numbers(path)]
    return Path(states.flagged, naming, arcs, path.cost, path._read)


def counts_of_own_arcs(model: SearchGraph, counts: Floats) -> Floats:
    """Given counts for the arcs of `model`, return them for those that it was made from, if any."""
    if not isinstance(states := model.naming.states, ObeyingStates):
        return counts
    size = own = states.flagged.num_arcs
    if isinstance(split := states.names, CopiedStates):  # Each split added a state and an arc.
        own -= len(split.origins) - 1 - int(split.origins.max())
    return sums_by(states.arcs, counts, size)[:own]


def _numbered(names: set[str]) -> dict[str, int]:
    """Return the number that stands for each flag."""
    features: dict[str, int] = {}
    values, numbers = {"": 0}, {}
    for name in sorted(names):
        feature, _, value = name[3:-1].partition(".")
        known = features if name[1] == "E" else values
        numbers[name] = make_flag(
            _OPERATIONS.index(name[1]),
            features.setdefault(feature, len(features)),
            known.setdefault(value, len(known)),
        )
    return numbers


def _flags_of(labels: Ints, names: dict[int, str], numbers: dict[str, int]) -> Longs:
    """Return the flag of each label. `names` has those of the flags, in the order of the labels."""
    flags, known = np.zeros(len(labels), np.int64), np.array(list(names), np.int32)
    arcs = np.flatnonzero(np.isin(labels, known))
    flags[arcs] = np.array([numbers[n] for n in names.values()])[known.searchsorted(labels[arcs])]
    return flags


def _without_flags(table: Symbols | None) -> Symbols | None:
    return None if table is None else without_labels(table, flags_in(table))
