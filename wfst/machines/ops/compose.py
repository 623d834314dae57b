"""Composition and intersection of machines: matching their symbols, and their phi and rho arcs.

The algorithm itself, with its epsilon filter, is in `wfst.algorithms.compose`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst.algorithms.compose.driver import ComposeLimits
from wfst.algorithms.compose.driver import compose as compose_graphs
from wfst.algorithms.flag_diacritics import NO_FLAG, obey_flags
from wfst.algorithms.phi_rho import ABSENT, NO_PHI_RHO
from wfst.algorithms.relabel import Side, invert
from wfst.algorithms.small.arc_lists import ArcLists, relabelled
from wfst.algorithms.small.compose import compose as compose_lists
from wfst.core.arrays import Indices, Longs
from wfst.core.graph import EPSILON, Graph
from wfst.core.messages import Message, Option
from wfst.core.options import check_count
from wfst.core.symbols import (
    NO_SYMBOLS,
    OTHER,
    as_spelling,
    names_and_labels,
    spells_text,
    with_names,
)
from wfst.inference.path import Naming
from wfst.inference.phi_rho import block_named_symbols, expand_phi_rho, label_in, trimmed
from wfst.inference.state_names import NUMBERED, PairedStates, paired_states
from wfst.inference.symbol_matching import (
    UNMATCHED,
    match_labels,
    named_like,
    translate_labels,
)
from wfst.machines.convert.string_labels import linear_acceptor
from wfst.machines.deferred.expression import Listed
from wfst.machines.deferred.machine import as_listed, from_leaf, is_small, state_names_of
from wfst.machines.deferred.tables import built, label_map, labels_agree
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops.byte_machines import facing_as_bytes, with_own_labels
from wfst.machines.ops.flag_diacritics import erased, with_flags
from wfst.machines.ops.longer_symbols import (
    cut_into_symbols,
    may_read_characters,
    warn_of_spelled_symbols,
)
from wfst.machines.ops.rational import as_acceptor

_MOST_LISTED_ARCS = 150  # Of a composition that is quicker to make as lists.


class _Product(NamedTuple):
    """A composition, and where its arcs and states came from."""

    graph: Graph
    naming: Naming
    left_arcs: Longs  # By arc: the arc of the left machine, or -1 if that did not move.
    right_arcs: Longs
    state_keys: Longs  # By state: the left state, the right state and the filter's bit, packed.


def compose(
    left: NamedGraph, right: NamedGraph, max_states: int | None = None, max_arcs: int | None = None
) -> NamedGraph:
    """Return the trimmed machine that feeds the output of `left` to `right`."""
    small = _compose_small(left, right) if max_states is None and max_arcs is None else None
    warn_of_spelled_symbols([(left, "output"), (right, "input")])
    return small or compose_with_maps(left, right, max_states, max_arcs)[0]


def facing_string(text: str, machine: NamedGraph, side: Side) -> NamedGraph | None:
    """Return the acceptor of `text` in the longer symbols of one side of `machine`.

    None if it has none of them, or if its characters have a path there as they are.
    """
    if (symbols := cut_into_symbols(text, machine, side)) is None:
        return None
    table = machine.naming.inputs if side == "input" else machine.naming.outputs
    if table is not None and may_read_characters(table, text):
        pair = linear_acceptor(text), machine
        left, right = pair if side == "input" else pair[::-1]
        if compose_with_maps(left, right, None, None)[0].graph.num_states:
            return None
    string = linear_acceptor(symbols)
    own = as_spelling(string.naming.inputs or NO_SYMBOLS)
    return string.with_graph(string.graph, Naming(NUMBERED, own, own))


def compose_with_maps(
    left: NamedGraph, right: NamedGraph, max_states: int | None, max_arcs: int | None
) -> tuple[NamedGraph, Longs, Longs]:
    """Return the composition, and for each of its arcs the left and the right arc (-1: none)."""
    if left.flags is not None or right.flags is not None:
        return _compose_with_flags(left, right, max_states, max_arcs)
    limits = ComposeLimits(
        None if max_states is None else check_count("max_states", max_states, 1),
        None if max_arcs is None else check_count("max_arcs", max_arcs, 1),
        _advice_at_limit,
    )
    left_arcs = right_arcs = None
    if converted := facing_as_bytes(left, right):
        (left, left_arcs), (right, right_arcs) = converted
    product = _compose_any(left, right, limits)
    if left.phi_rho.other != ABSENT or right.phi_rho.other != ABSENT:
        product = _with_own_labels(product, left.naming, right.naming)
    if left_arcs is not None:
        product = product._replace(left_arcs=_origins_of(product.left_arcs, left_arcs))
    if right_arcs is not None:
        product = product._replace(right_arcs=_origins_of(product.right_arcs, right_arcs))
    state_pairs = None
    if product.naming.states is NUMBERED:
        state_pairs = _state_pairs(left, right, product.state_keys)
    semiring = left.semiring or right.semiring
    machine = NamedGraph(product.graph, product.naming, semiring, state_pairs)
    return machine, product.left_arcs, product.right_arcs


def intersect(left: NamedGraph, right: NamedGraph) -> NamedGraph:
    """Return the acceptor of the strings of both acceptors, with their weights multiplied."""
    return compose(as_acceptor(left, "intersect"), as_acceptor(right, "intersect"))


def _compose_with_flags(
    left: NamedGraph, right: NamedGraph, max_states: int | None, max_arcs: int | None
) -> tuple[NamedGraph, Longs, Longs]:
    """Compose with null arcs for flag diacritics, and then put the flags back or obey them.

    They are obeyed if the other machine is a tree, such as a string, which keeps the result small.
    Of two machines with flags the right one's are obeyed, since the features must not mix. So are
    any for which the result has no symbol table.
    """
    machine, *maps = compose_with_maps(erased(left), erased(right), max_states, max_arcs)
    for side, own, other in (1, right, left), (0, left, right):
        if own.flags is None:
            continue
        is_tree = other.graph.num_arcs < other.graph.num_states
        is_bare = machine.naming.inputs is None or machine.naming.outputs is None
        if is_tree or is_bare or (side == 1 and left.flags is not None):
            flags = np.append(own.flags.flags, NO_FLAG)[maps[side]]
            graph, arcs, _ = obey_flags(machine.graph, flags)
            useful = trimmed(graph, machine.phi_rho)
            machine = machine.renumbered(useful.graph)
            maps = [each[arcs[useful.arcs]] for each in maps]
        else:
            machine = with_flags(machine, own.flags, maps[side])
        maps[side] = _origins_of(maps[side], own.flags.arcs)
    return machine, maps[0], maps[1]


def _compose_small(left: NamedGraph, right: NamedGraph) -> NamedGraph | None:
    """Compose small machines as lists. None for others, or if they may need a warning."""
    if not (is_small(left) and is_small(right)):
        return None
    if (first := as_listed(left)) is None or (second := as_listed(right)) is None:
        return None
    if (matched := _match_lists(first, second)) is None:
        return None
    if (product := compose_lists(*matched, _MOST_LISTED_ARCS)) is None:
        return None
    leaf, keys = Listed(product[0], first.inputs, second.outputs), np.fromiter(product[1], np.int64)
    semiring = left.semiring or right.semiring
    states = paired_states(state_names_of(left), state_names_of(right), keys)
    if states is NUMBERED:
        return from_leaf(leaf, semiring, _state_pairs(left, right, keys))
    machine = from_leaf(leaf, semiring)
    return machine.with_graph(machine.graph, machine.naming._replace(states=states))


def _match_lists(left: Listed, right: Listed) -> tuple[ArcLists, ArcLists] | None:
    """Do what `match_labels` does. None if the two share nothing, or just one has a table."""
    written, read = left.outputs, right.inputs
    if written is None and read is None:
        written = frozenset([arc[2] for row in left.lists.rows for arc in row]) - {EPSILON}
        read = frozenset([arc[1] for row in right.lists.rows for arc in row])
        if 127 < min(max(side, default=0) for side in (written, read)) < 256:
            return None  # Bytes may be meeting code points.
    if written is None or read is None:
        return None
    if labels_agree(written, read):
        if isinstance(written, frozenset) and isinstance(read, frozenset):
            return None if written.isdisjoint(read) else (left.lists, right.lists)
        return left.lists, right.lists
    keeps_right = left.size - left.num_states <= right.size - right.num_states
    labels = label_map(written, built(read)) if keeps_right else label_map(read, built(written))
    if {EPSILON, UNMATCHED}.issuperset(labels.values()):
        return None
    if keeps_right:
        return relabelled(left.lists, None, labels), right.lists
    return left.lists, relabelled(right.lists, labels, None)


def _state_pairs(left: NamedGraph, right: NamedGraph, keys: Longs) -> PairedStates:
    return PairedStates(left.state_pairs or NUMBERED, right.state_pairs or NUMBERED, keys)


def _advice_at_limit(limit: Option) -> Message:
    return Message(
        "Optimize the machines first; use a Cascade, which composes only what its input reaches; "
        "or raise ",
        limit,
        " of compose",
    )


def _compose_any(left: NamedGraph, right: NamedGraph, limits: ComposeLimits) -> _Product:
    """Compose any two machines. The kernel follows phi and rho arcs only on the right."""
    if left.phi_rho == NO_PHI_RHO:
        return _compose_plain_left(left.graph, left.naming, right, limits)
    if right.phi_rho == NO_PHI_RHO and left.is_acceptor():
        # An acceptor is its own inverse, so left @ right is the inverse of right⁻¹ @ left.
        inverse = _compose_plain_left(
            invert(right.graph), right.naming.inverted(), left, limits, swap_states=True
        )
        return inverse._replace(
            graph=invert(inverse.graph),
            naming=inverse.naming.inverted(),
            left_arcs=inverse.right_arcs,
            right_arcs=inverse.left_arcs,
        )
    written = left.naming.outputs
    if right.naming.inputs is None and written is not None and OTHER in written:
        # What the left machine copies must be named, for there to be an arc that writes it.
        read = named_like(written, right.graph.inputs)
        right = right.with_graph(right.graph, right.naming._replace(inputs=read))
    graph, naming, origins = expand_phi_rho(
        left.graph, left.naming, left.phi_rho, right.naming.inputs or ()
    )
    if naming.inputs is not None and label_in(written, OTHER) != ABSENT:
        naming = naming._replace(
            inputs=as_spelling(naming.inputs, spells_text(right.naming.inputs))
        )
    product = _compose_plain_left(graph, naming, right, limits)
    product = product._replace(left_arcs=_origins_of(product.left_arcs, origins))
    if blocked := block_named_symbols(product.graph, product.naming):
        return product._replace(
            graph=blocked.graph,
            left_arcs=_origins_of(blocked.arcs, product.left_arcs),
            right_arcs=_origins_of(blocked.arcs, product.right_arcs),
        )
    return product


def _with_own_labels(product: _Product, left: Naming, right: Naming) -> _Product:
    """Give the bytes and characters that `OTHER` brought into a table their own labels."""
    graph, naming, middle = product.graph, product.naming, [left.outputs, right.inputs]
    read, inputs, written, outputs = graph.inputs, naming.inputs, graph.outputs, naming.outputs
    if inputs is not left.inputs:
        read, inputs = with_own_labels(read, inputs, [left.inputs, *middle])
    if outputs is not right.outputs:
        written, outputs = with_own_labels(written, outputs, [right.outputs, *middle])
    return product._replace(
        graph=replace(graph, inputs=read, outputs=written),
        naming=naming._replace(inputs=inputs, outputs=outputs),
    )


def _compose_plain_left(
    left_graph: Graph,
    left_naming: Naming,
    right: NamedGraph,
    limits: ComposeLimits,
    *,
    swap_states: bool = False,
) -> _Product:
    """Compose a graph without phi and rho arcs with any machine.

    With `swap_states`, a state of the result is named (right state, left state).
    """
    phi_rho, right_naming = right.phi_rho, right.naming
    matched = match_labels(
        left_graph,
        left_naming.outputs,
        right.graph,
        right_naming.inputs,
        keep_right=phi_rho != NO_PHI_RHO,
    )
    graph, left_arcs, right_arcs, keys = compose_graphs(*matched, phi_rho, limits=limits)
    outputs = right_naming.outputs
    if phi_rho.other != ABSENT and outputs is not None and right_naming.inputs is not None:
        # A rho arc that writes `OTHER` copies the symbol that the left machine wrote.
        copies = np.flatnonzero(graph.outputs == label_in(outputs, OTHER))
        labels, table = left_graph.outputs[left_arcs[copies]], left_naming.outputs
        if table is None:
            table = named_like(right_naming.inputs, labels)
        outputs = as_spelling(
            with_names(outputs, dict(names_and_labels(table))), spells_text(table)
        )
        graph.outputs[copies] = translate_labels(labels, table, outputs)
    state_names = left_naming.states, right_naming.states
    if swap_states:
        state_names, keys = state_names[::-1], _swapped_keys(keys)
    naming = Naming(paired_states(*state_names, keys), left_naming.inputs, outputs)
    return _Product(graph, naming, left_arcs, right_arcs, keys)


def _swapped_keys(keys: Longs) -> Longs:
    """Return packed state keys with the left and the right state exchanged."""
    left, right, filter_bit = keys >> 32, (keys >> 1) & 0x7FFFFFFF, keys & 1
    return right << 32 | left << 1 | filter_bit


def _origins_of(arcs: Indices, origins: Indices) -> Longs:
    """Return `origins[arcs]`, with -1 where `arcs` has -1."""
    return np.append(origins, -1)[arcs].astype(np.int64, copy=False)
