"""The stages of a lazy composition, packed for the kernels as arrays of records.

A state of the product has one *part* for each stage: the stage's state, shifted left, over three
flags. One stage may be an n-gram model, whose states are the contexts of its trie.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wfst.algorithms.arcsort import sorted_arcs
from wfst.algorithms.ngram_trie import ROOT, START, Trie, empty_trie, read_word
from wfst.algorithms.phi_rho import NO_PHI_RHO, PhiRhoLabels, backoffs, effective_finals
from wfst.core.arrays import INF, Floats, Indices, Ints, offsets_of, owners_of
from wfst.core.errors import LimitError
from wfst.core.graph import EPSILON, NO_STATE, Graph

Records: TypeAlias = NDArray[Any]

# The flags of a part: the epsilon filter keeps the stage from taking a null arc; the state has null
# arcs; it has only null arcs, and is not final.
HELD, HAS_NULLS, MUST_MOVE = 1, 2, 4
FLAG_BITS = 3
_MAX_STATES = 1 << (31 - FLAG_BITS)
# Stages are padded to a multiple of this, since a kernel is compiled for each number of them.
_STAGES_PER_KERNEL = 4

# A state's arcs lie in four ranges, between its first five fields: null arcs after which the
# cascade can read no more, other null arcs, labelled arcs in order of label, and rho arcs.
_STATE = np.dtype(
    [
        *((name, np.int32) for name in ("begin", "nulls", "labelled", "others", "end")),
        ("backoff", np.int32),  # The target of its failure arc, or NO_STATE.
        ("part", np.int32),
        ("backoff_cost", np.float64),
        ("look_ahead", np.float64),
        ("final", np.float64),  # With any failure arcs.
    ],
    align=True,
)
_ARC = np.dtype(
    [
        *((name, np.int32) for name in ("label", "output", "part", "id")),  # The target's part.
        ("cost", np.float64),
        ("look_ahead", np.float64),  # The target's.
    ]
)


class StageGraph(NamedTuple):
    """A stage, which writes the labels that the next one reads.

    If `trie` is set, the stage is that model with its costs times `scale`. `graph` then has one
    state, with a loop for each word w that may be read. Its label is w - 1, and its cost is added.
    """

    graph: Graph
    phi_rho: PhiRhoLabels = NO_PHI_RHO
    trie: Trie | None = None
    scale: float = 1.0


class PackedStage(NamedTuple):
    """A stage's states and arcs as records."""

    states: Records
    arcs: Records


class Stages(NamedTuple):
    """All the stages, as a kernel takes them."""

    packed: tuple[PackedStage, ...]  # With empty stages after the last.
    size: int
    starts: Ints  # By stage: the part in which it starts.
    failure: int  # The first stage's phi label, which no frame can read.
    ngram_stage: int  # Or -1.
    trie: Trie
    scale: float
    has_stop: bool  # Whether the n-gram model predicts the end of a sentence.


def pack(stage: StageGraph, *, is_first: bool, look_ahead: Floats | None = None) -> PackedStage:
    """Pack a stage. `look_ahead` is, by state, an estimate of the costs that are still to come."""
    graph, phi_rho = stage.graph, stage.phi_rho
    count = graph.num_states if stage.trie is None else stage.trie.num_contexts
    if count > _MAX_STATES:
        raise LimitError(f"a stage of a cascade is limited to {_MAX_STATES:,} states; prune it")
    ids, sizes = _arcs_in_ranges(graph, phi_rho, is_first)
    bounds, back = offsets_of(sizes.ravel()), backoffs(graph, phi_rho)
    states = np.zeros(graph.num_states, _STATE)
    for i, name in enumerate(("begin", "nulls", "labelled", "others", "end")):
        states[name] = bounds[i::4][: len(states)]
    states["backoff"], states["final"] = NO_STATE, effective_finals(graph, phi_rho)[1]
    if len(back.targets):
        states["backoff"], states["backoff_cost"] = back.targets, back.costs
    can_read = (states["labelled"] < states["end"]) | (states["backoff"] != NO_STATE)
    flags = HAS_NULLS * (sizes[:, 1] > 0) + MUST_MOVE * ~(can_read | (states["final"] < INF))
    parts = (np.arange(len(states)) << FLAG_BITS | flags).astype(np.int32)
    arcs, targets = np.zeros(len(ids), _ARC), graph.targets[ids]
    arcs["label"], arcs["output"], arcs["id"] = graph.inputs[ids], graph.outputs[ids], ids
    states["part"], arcs["part"], arcs["cost"] = parts, parts[targets], graph.costs[ids]
    if look_ahead is not None:
        states["look_ahead"], arcs["look_ahead"] = look_ahead, look_ahead[targets]
    return PackedStage(states, arcs)


def _arcs_in_ranges(graph: Graph, phi_rho: PhiRhoLabels, is_first: bool) -> tuple[Indices, Indices]:
    """Return the arcs in packed order, and the size of each state's four ranges."""
    arcs = sorted_arcs(graph, "input", phi_rho != NO_PHI_RHO)
    keys = 4 * owners_of(arcs.offsets) + np.where(arcs.labels == EPSILON, 1, 2)
    keys += arcs.labels == phi_rho.other
    if is_first:
        keys -= (arcs.labels == EPSILON) & (np.diff(graph.offsets) == 0)[arcs.targets]
    is_kept = arcs.labels != phi_rho.failure
    ids, keys = arcs.ids[is_kept], keys[is_kept]
    sizes = np.bincount(keys, minlength=4 * graph.num_states).reshape(-1, 4)
    return ids[np.argsort(keys, kind="stable")], sizes


_NO_STAGE = PackedStage(np.zeros(0, _STATE), np.zeros(0, _ARC))


def join_stages(stages: Sequence[StageGraph], packed: Sequence[PackedStage]) -> Stages:
    """Return `stages`, which have been `packed`, as a kernel takes them. None may be `EMPTY`."""
    padding = (_NO_STAGE,) * (-len(stages) % _STAGES_PER_KERNEL)
    starts = np.zeros(len(stages) + len(padding), np.int32)
    index, trie = -1, empty_trie()
    for i, (stage, records) in enumerate(zip(stages, packed, strict=True)):
        starts[i] = records.states["part"][stage.graph.start]
        if stage.trie is not None:
            index, trie = i, stage.trie
            starts[i] = read_word(trie, ROOT, START)[2] << FLAG_BITS
    return Stages(
        packed=(*packed, *padding),
        size=len(stages),
        starts=starts,
        failure=stages[0].phi_rho.failure,
        ngram_stage=index,
        trie=trie,
        scale=float(stages[index].scale),
        has_stop=index >= 0 and trie.has_stop(),
    )


def states_and_holds(parts: Ints) -> Ints:
    """Return each part as twice its state, plus 1 if the epsilon filter holds the stage back."""
    return parts >> FLAG_BITS << 1 | parts & HELD
