"""The checks behind `check()`: things about a model that are allowed, but are probably mistakes."""

from collections.abc import Callable

import numpy as np

from wfst.algorithms.connect import coreachable, reachable
from wfst.algorithms.epsilon_closure import null_steps
from wfst.core.arrays import Flags, Floats, Indices, probabilities_of, sums_by
from wfst.core.errors import DivergenceError
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.semirings import LOG
from wfst.core.validation import ROUNDED_SUM
from wfst.inference.state_names import StateNames
from wfst.machines.named_graph import NamedGraph


def check(machine: NamedGraph) -> list[str]:
    """Return a sentence for each wrong sum, useless state and divergent null cycle."""
    graph, names = machine.phi_free_graph, machine.naming.states
    sums = _unnormalized_states(graph, names) if machine.semiring is LOG else []
    return sums + useless_states(machine.graph, names)


def wrong_sums(sums: Floats, describe: Callable[[int], str], among: Flags) -> list[str]:
    """Report each of the `sums` marked in `among` that is not 1. `describe(i)` names its terms."""
    wrong = np.flatnonzero(among & ~(np.abs(sums - 1) <= ROUNDED_SUM))
    return [f"{describe(i)} sum to {sums[i]:.10g}, not 1" for i in wrong.tolist()]


def useless_states(graph: Graph, names: StateNames, origins: Indices | None = None) -> list[str]:
    """Report states that lie on no accepting path, and null cycles whose sum is infinite.

    If `graph` has states that its model lacks, `origins` gives the model's state for each, or -1.
    """
    if graph.start == NO_STATE:
        return ["the machine has no states"]
    origins = np.arange(graph.num_states) if origins is None else origins
    states, reached = origins[origins >= 0], reachable(graph)
    unreached = np.setdiff1d(states, origins[reached])
    dead_ends = np.setdiff1d(states, np.append(origins[reached & coreachable(graph)], unreached))
    problems = [f"state {name} is unreachable from the start" for name in names.texts(unreached)]
    problems += [f"state {name} leads to no final state" for name in names.texts(dead_ends)]
    try:
        with names.naming_errors():
            null_steps(graph)
    except DivergenceError as error:
        problems.append(str(error))
    return problems


def _unnormalized_states(graph: Graph, names: StateNames) -> list[str]:
    """Report states whose weights do not sum to 1, unless the machine is a conditional model."""
    weights, sources = probabilities_of(graph.costs), graph.sources()
    sums, finals = sums_by(sources, weights, graph.num_states), probabilities_of(graph.finals)
    if np.all((np.abs(sums - 1) <= ROUNDED_SUM) | (sums == 0)) and np.isin(finals, (0, 1)).all():
        return []  # It is normalized for each length, as is an HMM without stop probabilities.
    sums += finals
    if any(_is_conditional(sources, labels, weights) for labels in (graph.inputs, graph.outputs)):
        return []

    def describe(state: int) -> str:
        return f"the arcs and final weight of state {names.texts(np.array([state]))[0]}"

    return wrong_sums(sums, describe, sums > 0)


def _is_conditional(sources: Indices, labels: Indices, weights: Floats) -> bool:
    """Say whether each state's arcs with one label sum to 1, as in a noisy channel.

    They may instead sum to 1 together with the state's arcs whose label is epsilon.
    """
    has_label = labels != EPSILON
    keys = sources[has_label].astype(np.int64) << 32 | labels[has_label]
    keys, groups = np.unique(keys, return_inverse=True)
    sums = np.bincount(groups, weights[has_label])
    epsilon_sums = sums_by(sources, weights * ~has_label, 0)[keys >> 32]
    return bool(len(sums)) and any(
        np.all(abs(totals - 1) <= ROUNDED_SUM) for totals in (sums, sums + epsilon_sums)
    )
