"""Turns the search's lattice of frames into a lattice of words, each with its spelling.

Paths that spell different unknown words share states, so removing epsilons would not do. Each state
keeps a few *stretches*: the best ways to reach it from the end of a word with different letters. An
arc that ends a word turns each stretch at its source into an arc of the word lattice.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wfst.algorithms.connect import connect
from wfst.algorithms.scc import component_ranks
from wfst.core.arrays import INF, Flags, Floats, Indices, Ints, Longs, group_by, int64, spans
from wfst.core.containers.hash_table import hash_pair
from wfst.core.graph import build_graph
from wfst.core.kernel import kernel, run
from wfst.core.semirings import TROPICAL
from wfst.core.symbols import Symbols
from wfst.inference.path import Naming
from wfst.inference.state_names import listed_states
from wfst.machines.fst import Fst, make_fst
from wfst.search.lazy_compose.beam_search import Trail
from wfst.search.lazy_compose.stages import Records
from wfst.tasks.speech.ctc.word_tree import NO_WORD, SPELLED
from wfst.tasks.speech.lattice_scores import Link, Scales, register_scores

_MAX_STRETCHES = 16  # At one state.
_NONE = -1
# `text` is a hash of the letters, and 0 for none. `previous` is the stretch without the last one.
_STRETCH = np.dtype(
    [
        *((name, np.float64) for name in ("cost", "acoustic")),  # The first is from the start.
        ("text", np.int64),
        *((name, np.int32) for name in ("origin", "previous", "letter")),
    ],
    align=True,
)


class _Arcs(NamedTuple):
    """The arcs of the lattice of frames, grouped by target."""

    offsets: Longs
    sources: Ints
    letters: Ints  # Or 0, also for a break.
    ends_word: Flags
    costs: Floats
    acoustic: Floats


class _Stretches(NamedTuple):
    records: Records
    begins: Longs  # By state: the range of its stretches.
    ends: Longs


def word_lattice(
    trail: Trail,
    letters: Ints,
    entries: Ints,
    name_of: Callable[[int, list[int]], str],
    width: float,
) -> Fst:
    """Return the acceptor of the words on the paths of `trail` that are within `width` of the best.

    By arc, `letters` has the letter that it writes, and `entries` the word that it ends. `name_of`
    takes an entry and its letters. A state is (frame, number), with the frame at which a word ends.
    """
    graph, stop = trail.graph, trail.graph.num_states
    # An arc to one more state stands for each final cost. It ends any word that is unfinished.
    finals = np.flatnonzero(graph.finals < INF)
    order, offsets = group_by(np.append(graph.targets, np.full(len(finals), stop)), stop + 1)
    entries = np.append(entries, np.full(len(finals), SPELLED))[order]
    acoustic = np.append(trail.frame_costs, np.zeros(len(finals)))[order]
    arcs = _Arcs(
        offsets=offsets,
        sources=np.append(graph.sources(), finals)[order].astype(np.int32),
        letters=np.append(letters, np.zeros_like(finals))[order].astype(np.int32),
        ends_word=entries != NO_WORD,
        costs=np.append(graph.costs, graph.finals[finals])[order] + acoustic,
        acoustic=acoustic,
    )
    costs = np.append(trail.costs, (trail.costs + graph.finals).min())
    limits = costs + (width - np.append(trail.slacks, 0.0)) + 1e-9 * (1 + np.abs(costs))
    found = _Stretches(np.empty(_MAX_STRETCHES * stop, _STRETCH), *np.zeros((2, stop), np.int64))
    states = np.lexsort((trail.null_depths, component_ranks(graph)))
    run(_find_stretches, 30 * graph.size, arcs, states, costs, limits, found)

    ending = np.flatnonzero(arcs.ends_word)
    sizes = (found.ends - found.begins)[arcs.sources[ending]]
    numbers, ending = spans(found.begins[arcs.sources[ending]], sizes), ending.repeat(sizes)
    targets = offsets.searchsorted(ending, "right") - 1
    totals = found.records["cost"][numbers] + arcs.costs[ending]
    kept = np.flatnonzero(totals <= limits[targets])
    kept = kept[np.argsort(totals[kept], kind="stable")]
    numbers, ending = numbers[kept], ending[kept]
    stretches = found.records.take(numbers)
    names, labels = _name_words(
        found.records, numbers, arcs.letters[ending], entries[ending], name_of
    )
    return _as_lattice(
        frames=np.append(trail.frames, trail.frames[-1]),
        names=names,
        rows=np.column_stack([stretches["origin"], targets[kept], labels]),
        costs=totals[kept] - costs[stretches["origin"]],
        acoustic=stretches["acoustic"] + arcs.acoustic[ending],
    )


def _name_words(
    records: Records,
    numbers: Indices,
    last_letters: Ints,
    entries: Ints,
    name_of: Callable[[int, list[int]], str],
) -> tuple[list[str], Indices]:
    """Return the distinct words that some stretches and their last arcs write, and their labels.

    The label is 0 if there are no letters.
    """
    keys = np.where(entries == SPELLED, ~(records["text"][numbers] ^ last_letters), entries)
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    label_of, labels = {"": 0}, []
    previous, letter = records["previous"], records["letter"]
    for at, last, entry in zip(
        *(x[firsts].tolist() for x in (numbers, last_letters, entries)), strict=True
    ):
        backwards = [last]
        while entry == SPELLED and at != _NONE:
            backwards.append(letter.item(at))
            at = previous.item(at)
        name = name_of(entry, [label for label in backwards[::-1] if label])
        labels.append(label_of.setdefault(name, len(label_of)))
    return list(label_of)[1:], np.array(labels, np.int64)[which]


def _as_lattice(
    *, frames: Ints, names: list[str], rows: Indices, costs: Floats, acoustic: Floats
) -> Fst:
    """Return the lattice of the `rows` (source, target, label), the first of any that are alike.

    The last state is final, and a row without a label, which leads there, is a final cost.
    """
    order = np.lexsort(rows.T)
    firsts = order[np.append(True, np.diff(rows[order], axis=0).any(axis=1))]
    stops, arcs = firsts[rows[firsts, 2] == 0], firsts[rows[firsts, 2] != 0]
    finals, final_acoustic = np.full(len(frames), INF), np.zeros(len(frames))
    finals[-1], finals[rows[stops, 0]] = 0.0, costs[stops]
    final_acoustic[rows[stops, 0]] = acoustic[stops]
    sources, targets, labels = rows[arcs].T
    whole, origins, _ = build_graph(
        0,
        finals,
        sources=sources,
        targets=targets,
        inputs=labels,
        outputs=labels,
        costs=costs[arcs],
    )
    graph, kept_arcs, states = connect(whole)
    cells = list(zip(frames[states].tolist(), states.tolist(), strict=True))
    symbols = Symbols(names)
    naming = Naming(listed_states(cells), symbols, symbols)
    parts = acoustic[arcs[origins[kept_arcs]]].tolist()

    def links() -> list[Link]:
        found = [
            Link(arc.source, arc.target, arc.output, -part, part - arc.cost)
            for arc, part in zip(naming.arcs_of(graph), parts, strict=True)
        ]
        for i in np.flatnonzero(graph.finals < INF).tolist():
            part = float(final_acoustic[states[i]])
            found.append(Link(cells[i], None, None, -part, part - float(graph.finals[i])))
        return found

    lattice = make_fst(graph, naming, TROPICAL)
    register_scores(lattice, links, Scales())
    return lattice


@kernel
def _find_stretches(
    arcs: _Arcs, states: Longs, costs: Floats, limits: Floats, found: _Stretches
) -> None:
    """Find the stretches of `states`, in that order, that are within their states' limits."""
    records, end = found.records, 0
    for state in states:
        begin, follows_word = end, state == 0
        for arc in range(arcs.offsets[state], arcs.offsets[state + 1]):
            follows_word |= arcs.ends_word[arc]
        if follows_word:
            new = records[end]
            new["cost"], new["acoustic"], new["text"] = costs[state], 0.0, 0
            new["origin"], new["previous"], new["letter"] = state, _NONE, 0
            end += 1
        for arc in range(arcs.offsets[state], arcs.offsets[state + 1]):
            source = arcs.sources[arc]
            for before in range(found.begins[source], found.ends[source]):
                is_close = records[before]["cost"] + arcs.costs[arc] <= limits[state]
                if is_close and not arcs.ends_word[arc]:
                    end = _extend(arcs, records, before, arc, begin, end)
        found.begins[state], found.ends[state] = begin, end


@kernel
def _extend(arcs: _Arcs, records: Records, before: int, arc: int, begin: int, end: int) -> int:
    """Offer a stretch and one more arc to the stretches `begin:end`. Returns their new end."""
    old, letter = records[before], int64(arcs.letters[arc])
    text = hash_pair(old["text"], letter) if letter else int64(old["text"])
    cost, at, worst = old["cost"] + arcs.costs[arc], end, begin
    for i in range(begin, end):
        if records[i]["text"] == text and records[i]["origin"] == old["origin"]:
            at = i
        if records[i]["cost"] > records[worst]["cost"]:
            worst = i
    at = worst if at == begin + _MAX_STRETCHES else at
    if at == end or cost < records[at]["cost"]:
        new = records[at]
        new["cost"], new["acoustic"], new["text"] = cost, old["acoustic"] + arcs.acoustic[arc], text
        new["origin"] = old["origin"]
        new["previous"], new["letter"] = (
            (before, letter) if letter else (int64(old["previous"]), int64(old["letter"]))
        )
    return max(end, at + 1)
