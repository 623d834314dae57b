"""Composition of named machines: matching their symbols, and their special arcs."""

from typing import NamedTuple, TypeVar

import numpy as np

from wfst.algorithms.compose.driver import AUTOMATIC, ComposeLimits, compose
from wfst.algorithms.phi_rho import ABSENT, NO_PHI_RHO
from wfst.algorithms.relabel import invert
from wfst.core.arrays import Indices, Longs
from wfst.core.graph import Graph
from wfst.core.options import check_count
from wfst.core.symbols import OTHER, names_and_labels, with_names
from wfst.inference.path import Naming
from wfst.inference.phi_rho import block_named_symbols, expand_phi_rho, label_in
from wfst.inference.state_names import NUMBERED, PairedStates, paired_states
from wfst.inference.symbol_matching import match_labels, named_like, translate_labels
from wfst.machines.base import Machine

M = TypeVar("M", bound=Machine)


class NamedComposition(NamedTuple):
    """A composition, and the origin of its arcs on each side (-1: none)."""

    graph: Graph
    naming: Naming
    left_arcs: Longs
    right_arcs: Longs
    keys: Longs  # By state: the pair that it came from.

    def machine(self, kind: type[M], left: Machine, right: Machine) -> M:
        """Return the machine. If neither side names its states, it keeps their pairs, to draw."""
        made = kind._of(self.graph, self.naming, left._semiring or right._semiring)
        if self.naming.states is NUMBERED:
            made._parts = PairedStates(left._parts or NUMBERED, right._parts or NUMBERED, self.keys)
        return made


def limits_of(max_states: int | None, max_arcs: int | None) -> ComposeLimits:
    """Check these two options."""
    return ComposeLimits(
        None if max_states is None else check_count("max_states", max_states, 1),
        None if max_arcs is None else check_count("max_arcs", max_arcs, 1),
        "Optimize the machines first; use a Cascade, which composes only what its input reaches; "
        "or raise max_{}= of compose",
    )


def composed(left: Machine, right: Machine, limits: ComposeLimits = AUTOMATIC) -> NamedComposition:
    """Compose. Special arcs are followed as they are, unless a left transducer has them."""
    if left._special == NO_PHI_RHO:
        return _product(left._graph, left._naming, right, limits)
    if right._special == NO_PHI_RHO and left.is_acceptor():
        graph, naming, ours, theirs, keys = _product(
            invert(right._graph), right._naming.inverted(), left, limits, True
        )
        return NamedComposition(invert(graph), naming.inverted(), theirs, ours, keys)
    graph, naming, arcs = expand_phi_rho(
        left._graph, left._naming, left._special, right.input_symbols or ()
    )
    graph, naming, ours, theirs, keys = _product(graph, naming, right, limits)
    ours = _through(arcs, ours)
    if fences := block_named_symbols(graph, naming):
        graph, ours, theirs = (
            fences.graph,
            _through(ours, fences.arcs),
            _through(theirs, fences.arcs),
        )
    return NamedComposition(graph, naming, ours, theirs, keys)


def _product(
    graph: Graph, ours: Naming, right: Machine, limits: ComposeLimits, swap: bool = False
) -> NamedComposition:
    special, theirs = right._special, right._naming
    pair = match_labels(
        graph, ours.outputs, right._graph, theirs.inputs, keep_right=special != NO_PHI_RHO
    )
    result, left_arcs, right_arcs, keys = compose(*pair, special, limits=limits)
    outputs = theirs.outputs
    if special.other != ABSENT and outputs is not None and theirs.inputs is not None:
        copies = np.flatnonzero(result.outputs == label_in(outputs, OTHER))
        labels = graph.outputs[left_arcs[copies]]
        written = named_like(theirs.inputs, labels) if ours.outputs is None else ours.outputs
        outputs = with_names(outputs, dict(names_and_labels(written)))
        result.outputs[copies] = translate_labels(labels, written, outputs)
    sides = ours.states, theirs.states
    if swap:
        sides, keys = sides[::-1], (keys >> 1 & 0x7FFFFFFF) << 32 | keys >> 32 << 1 | keys & 1
    naming = Naming(paired_states(*sides, keys), ours.inputs, outputs)
    return NamedComposition(result, naming, left_arcs, right_arcs, keys)


def _through(origins: Indices, arcs: Indices) -> Longs:
    return np.append(origins, -1)[arcs].astype(np.int64, copy=False)
