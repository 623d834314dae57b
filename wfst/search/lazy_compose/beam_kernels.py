"""One-pass Viterbi beam search over the product of stages, by token passing.

A token is a state of the product at one frame, with the best arc into it. Tokens lie end to end, a
column for each frame, and a hash table finds those of the newest column by their parts. Other arcs
into a token are kept as *rivals*, from which comes the lattice.

Tokens are pruned by their *rank*: their cost plus their look-ahead. The cutoff for a column falls
as it fills, and the best token of the column before goes first, so that it falls early. A token
that has to move on by a null arc sets no cutoff, since its cost is not yet complete.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from wfst.core.arrays import INF, LARGEST_ID, Floats, Ints, Longs, int64, lower_bound
from wfst.core.containers.sort import nth_smallest
from wfst.core.graph import EPSILON, NO_STATE
from wfst.core.kernel import kernel
from wfst.search.frames import SEQUENCE_END, SEQUENCE_START, EmissionTable
from wfst.search.lazy_compose.product_arcs import (
    NO_STAGE,
    begin_walk,
    final_cost,
    next_arc,
    output_of,
    write_taken,
    write_target,
)
from wfst.search.lazy_compose.stages import FLAG_BITS, HAS_NULLS, HELD, MUST_MOVE, Records, Stages

NO_TOKEN = -1
# Why the search stopped, in `status["stop"]`: not at all; a buffer needs room; no token could read
# the frame; or the best path to `status["culprit"]` goes round a null cycle.
RUNNING, NO_TOKEN_ROOM, NO_COLUMN_ROOM, DEAD, NEGATIVE_CYCLE = range(5)
_MULTIPLIER = 0x9E3779B97F4A7C15
_ROUNDING = 1e-13  # A null cycle has a negative cost only if it saves this share of a token's.

# A token, or a rival. `source`, `label`, `output` and the last two costs are those of its arc.
TOKEN = np.dtype(
    [
        *((name, np.float64) for name in ("cost", "rank", "arc_cost", "frame_cost")),
        *((name, np.int32) for name in ("source", "label", "output", "frame")),
        ("link", np.int32),  # For a rival, its target. For a token, the null arcs since a frame.
        ("flags", np.int16),  # Those of all its parts, without null arcs that are held back.
        ("is_queued", np.int16),
    ]
)
# A stage's arcs that read one label, at the frame's cost for it.
MOVE = np.dtype([("stage", np.int32), ("label", np.int32), ("cost", np.float64)])
STATUS = np.dtype(
    [
        *((name, np.int64) for name in ("position", "stop", "culprit", "frame")),
        # The newest whole column and the rivals so far; then those of the column being filled.
        *((name, np.int64) for name in ("begin", "end", "rivals", "first", "size", "new_rivals")),
        *((name, np.int64) for name in ("head", "tail")),  # The queue of tokens with null arcs.
        ("recount", np.int64),  # The size at which the cutoff is next set by `max_active`.
        *((name, np.float64) for name in ("cutoff", "new_cutoff")),  # Those of the two columns.
    ]
)


class Pruning(NamedTuple):
    """A token is kept if it is among the best `max_active`, and within `width` of the best."""

    width: float
    max_active: int
    lattice_width: float  # A rival is kept if it is within this of its token.
    max_ties: int = LARGEST_ID  # Beyond `max_active`, this many that tie with the last are kept.
    max_rivals: int = LARGEST_ID  # In one column.
    spares_last: bool = True  # No arc is pruned at the last frame, so that any path may stop.


class Tokens(NamedTuple):
    """The tokens of a search, and its working arrays."""

    tokens: Records
    parts: Ints  # Tokens x padded stages, and room for one more.
    taken: Ints  # Likewise: the arc that each stage took, or -1.
    slacks: Floats  # By token. At the end of the input, those of the last column are final costs.
    rivals: Records
    rivals_taken: Ints
    slots: Ints  # The hash table: a token plus 1. One from an earlier column counts as empty.
    sources: Longs  # The tokens that survive in the last column. This and the next two...
    queue: Longs  # ...have room for a column, which is half the hash table.
    ranks: Floats
    moves: Records  # The frame's labels, and then room for the moves of one token.
    walk: Records
    status: Records


@kernel
def beam_search(
    budget: int, stages: Stages, table: EmissionTable, tape: Ints, pruning: Pruning, search: Tokens
) -> int:
    """Read `tape` from `status["position"]` for about `budget` steps, and return the steps taken.

    If it stops for room, the column that it was filling is left to be done again.
    """
    status, steps = search.status[0], 0
    while status["position"] < len(tape) and steps < budget and status["stop"] == RUNNING:
        row = tape[status["position"]]
        is_last = (
            status["position"] + 1 < len(tape) and tape[status["position"] + 1] == SEQUENCE_END
        )
        is_spared = row == SEQUENCE_END or (is_last and pruning.spares_last)
        count = _begin_column(stages, pruning, search, row)
        steps += 40 + 40 * _fill_column(stages, table, row, is_spared, count, pruning, search)
        if status["stop"] == RUNNING and status["size"] == status["first"] and row != SEQUENCE_END:
            status["stop"] = DEAD
        if status["stop"] != RUNNING:
            status["frame"] -= int(row != SEQUENCE_END)
            break
        status["begin"] = status["begin"] if row == SEQUENCE_END else status["first"]
        status["end"], status["rivals"] = status["size"], status["new_rivals"]
        status["cutoff"], status["position"] = status["new_cutoff"], status["position"] + 1
        if row == SEQUENCE_END:
            for token in range(status["begin"], status["end"]):
                search.slacks[token] = final_cost(stages, search.parts, token * len(stages.packed))
    return int(steps)


@kernel
def _begin_column(stages: Stages, pruning: Pruning, search: Tokens, row: int) -> int:
    """Begin a column, and list in `sources` the tokens that lead into it. Returns how many.

    The end of the input adds to the last column, by the null arcs that were put off until then.
    """
    status, width = search.status[0], len(stages.packed)
    status["first"], status["size"] = status["end"], status["end"]
    status["new_rivals"] = status["rivals"]
    status["head"], status["tail"], status["new_cutoff"] = 0, 0, INF
    status["recount"] = status["end"] + 2 * pruning.max_active
    status["frame"] += int(row != SEQUENCE_END)
    if row >= 0:
        return _list_survivors(pruning, search)
    count = 0
    if row == SEQUENCE_START:
        for k in range(width):
            search.parts[k], search.taken[k] = stages.starts[k], -1
        start = search.tokens[0]
        start["cost"], start["rank"], start["arc_cost"], start["frame_cost"] = 0.0, 0.0, 0.0, 0.0
        start["source"], start["label"], start["link"] = NO_TOKEN, EPSILON, 0
        _add_token(stages, search, _slot_of(stages, search, 0))
        _note_rank(pruning, search, 0)
        return count
    for token in range(status["begin"], status["end"]):
        state = stages.packed[0].states[search.parts[token * width] >> FLAG_BITS]
        search.sources[count], count = token, count + int(state["begin"] < state["nulls"])
    return count


@kernel
def _list_survivors(pruning: Pruning, search: Tokens) -> int:
    """List in `sources` the tokens of the last column that survive, with the best first."""
    status, sources = search.status[0], search.sources
    begin, end, cutoff = status["begin"], status["end"], status["cutoff"]
    if end - begin > pruning.max_active:
        cutoff = _cutoff_by_count(pruning, search, begin, end, cutoff)
    count, best, least, spare = 0, 0, INF, pruning.max_ties
    for i in range(begin, end):
        token = search.tokens[uint64(i)]
        rank = token["rank"]
        if rank == cutoff and count >= pruning.max_active:
            spare -= 1
            if spare < 0 and rank >= least:
                continue
        sources[uint64(count)] = i
        is_kept = (rank <= cutoff) & (token["flags"] & MUST_MOVE == 0)
        if is_kept and rank < least:
            best, least = count, rank
        count += int(is_kept)
    sources[0], sources[best] = sources[best], sources[0]
    return count


@kernel
def _cutoff_by_count(
    pruning: Pruning, search: Tokens, begin: int, end: int, cutoff: float
) -> float:
    """Return `cutoff`, lowered if need be to the rank of the last of the best `max_active`."""
    count = 0
    for i in range(begin, end):
        token = search.tokens[uint64(i)]
        search.ranks[uint64(count)] = token["rank"]
        count += int((token["rank"] <= cutoff) & (token["flags"] & MUST_MOVE == 0))
    if count <= pruning.max_active:
        return cutoff
    return nth_smallest(search.ranks, count, pruning.max_active - 1)


@kernel
def _fill_column(
    stages: Stages,
    table: EmissionTable,
    row: int,
    is_spared: bool,
    count: int,
    pruning: Pruning,
    search: Tokens,
) -> int:
    """Follow the arcs of the `count` sources, and then null arcs. Returns the moves made.

    If the column `is_spared`, only those null arcs are pruned.
    """
    status, tokens, moves = search.status[0], search.tokens, search.moves
    done, labels, made = 0, 0, 0
    if row >= 0:
        labels = _list_labels(stages, table, row, moves)
    while status["stop"] == RUNNING:
        is_pruned, ends = True, row == SEQUENCE_END
        if status["head"] < status["tail"] and (done == 1 or done == count):
            source = search.queue[status["head"] & (len(search.queue) - 1)]
            status["head"], tokens[uint64(source)]["is_queued"] = status["head"] + 1, 0
            begin, end = labels, _list_null_moves(stages, search, source, labels)
        elif done == count:
            break
        else:
            source, is_pruned = search.sources[uint64(done)], not is_spared
            if ends:
                moves[0]["stage"], moves[0]["label"], moves[0]["cost"] = 0, EPSILON, 0.0
                begin, end = 0, 1
            else:
                if done == 1 and is_pruned:
                    limit = status["new_cutoff"] - tokens[search.sources[0]]["rank"]
                    labels = _keep_labels(moves, labels, limit)
                begin, end = _list_reading_moves(stages, table, row, search, source, labels)
            done += 1
        rank = tokens[uint64(source)]["rank"]
        for move in range(begin, end):
            if rank + moves[uint64(move)]["cost"] <= status["new_cutoff"] or not is_pruned:
                _make_move(stages, pruning, search, source, move, is_pruned, ends)
                made += 1
    return made


@kernel
def _list_labels(stages: Stages, table: EmissionTable, row: int, moves: Records) -> int:
    """List the labels that a frame allows, with the cheapest first. Returns how many."""
    first, size = table.offsets[row], table.offsets[row + 1] - table.offsets[row]
    count, best, least = 0, 0, INF
    for i in range(size):
        move, cost = moves[uint64(count)], table.costs[uint64(first + i)]
        label = i + 1 if size == table.width else table.labels[uint64(first + i)]
        move["stage"], move["label"], move["cost"] = 0, label, cost
        if cost < INF and label != stages.failure:
            if cost < least:
                best, least = count, cost
            count += 1
    label = moves[best]["label"]
    moves[best]["label"], moves[best]["cost"] = moves[0]["label"], moves[0]["cost"]
    moves[0]["label"], moves[0]["cost"] = label, least
    return count


@kernel
def _keep_labels(moves: Records, count: int, limit: float) -> int:
    """Keep those of the first `count` moves that cost at most `limit`. Returns how many."""
    kept = 0
    for i in range(count):
        label, cost = moves[uint64(i)]["label"], moves[uint64(i)]["cost"]
        moves[uint64(kept)]["label"], moves[uint64(kept)]["cost"] = label, cost
        kept += int(cost <= limit)
    return kept


@kernel
def _list_reading_moves(
    stages: Stages, table: EmissionTable, row: int, search: Tokens, source: int, labels: int
) -> tuple[int, int]:
    """Return the range of a token's moves: the frame's `labels`, or its own if those are fewer."""
    stage, moves, end = stages.packed[0], search.moves, labels
    state = stage.states[uint64(search.parts[uint64(source * len(stages.packed))] >> FLAG_BITS)]
    has_fallback = state["backoff"] != NO_STATE or state["others"] < state["end"]
    if has_fallback or state["end"] - state["labelled"] >= labels:
        return 0, labels
    first, stop, previous = table.offsets[row], table.offsets[row + 1], EPSILON
    for arc in range(state["labelled"], state["end"]):
        label = int64(stage.arcs[uint64(arc)]["label"])
        entry, is_listed = first + label - 1, label <= table.width
        if stop - first < table.width:
            entry = lower_bound(table.labels, first, stop, label)
            is_listed = entry < stop and table.labels[entry] == label
        if is_listed and label != previous and table.costs[entry] < INF:
            moves[end]["stage"], moves[end]["label"], moves[end]["cost"] = (
                0,
                label,
                table.costs[entry],
            )
            end, previous = end + 1, label
    return labels, end


@kernel
def _list_null_moves(stages: Stages, search: Tokens, source: int, end: int) -> int:
    """List from `moves[end]` on the stages that may take a null arc. Returns the list's end."""
    for k in range(len(stages.packed)):
        move, part = (
            search.moves[uint64(end)],
            search.parts[uint64(source * len(stages.packed) + k)],
        )
        move["stage"], move["label"], move["cost"] = k, EPSILON, 0.0
        end += int(part & (HAS_NULLS | HELD) == HAS_NULLS)
    return end


@kernel
def _make_move(
    stages: Stages,
    pruning: Pruning,
    search: Tokens,
    source: int,
    index: int,
    is_pruned: bool,
    ends: bool,
) -> None:
    """Pass a token along each arc of the product that begins with `moves[index]`."""
    status, walk, parts, width = search.status[0], search.walk, search.parts, len(stages.packed)
    move, at = search.moves[uint64(index)], source * width
    first, rank = int64(move["stage"]), search.tokens[uint64(source)]["rank"] + move["cost"]
    begin_walk(stages, walk, first, parts[uint64(at + first)], move["label"], ends)
    last = first
    while status["stop"] == RUNNING:
        limit = status["new_cutoff"] - rank if is_pruned else INF
        last = next_arc(stages, walk, parts, at, first, last, limit)
        if last == NO_STAGE:
            break
        if write_target(stages, walk, parts, at, first, last, status["size"] * width):
            _arrive(stages, pruning, search, source, index, last)


@kernel
def _arrive(
    stages: Stages, pruning: Pruning, search: Tokens, source: int, index: int, last: int
) -> None:
    """Record the walk's arc, whose target's parts lie after the last token's."""
    status, width = search.status[0], len(stages.packed)
    move, step, before = (
        search.moves[uint64(index)],
        search.walk[uint64(last)],
        search.tokens[uint64(source)],
    )
    added = step["cost"] + move["cost"]
    cost, rank = before["cost"] + added, before["rank"] + added + step["gain"]
    depth = before["link"] + 1 if move["label"] == EPSILON else 0
    slot = _slot_of(stages, search, status["size"])
    target, is_better = int64(search.slots[slot]) - 1, True
    if target < status["first"]:
        target = _add_token(stages, search, slot)
    else:
        known = search.tokens[uint64(target)]["cost"]
        is_better = cost < (known - _ROUNDING * (1 + abs(known)) if depth else known)
        has_room = status["new_rivals"] - status["rivals"] < pruning.max_rivals
        if abs(cost - known) <= pruning.lattice_width and has_room:
            rival = status["new_rivals"]
            status["new_rivals"] += 1
            if is_better:
                search.rivals[uint64(rival)] = search.tokens[uint64(target)]
                for k in range(width):
                    search.rivals_taken[uint64(rival * width + k)] = search.taken[
                        uint64(target * width + k)
                    ]
            else:
                _write_arc(
                    stages, search, search.rivals, search.rivals_taken, rival, source, index, last
                )
            search.rivals[uint64(rival)]["link"] = target
            search.rivals[uint64(rival)]["frame"] = status["frame"]
            if rival + 1 == len(search.rivals):
                status["stop"] = NO_TOKEN_ROOM
    if is_better:
        token = search.tokens[uint64(target)]
        token["cost"], token["rank"], token["link"] = cost, rank, depth
        _write_arc(stages, search, search.tokens, search.taken, target, source, index, last)
        _note_rank(pruning, search, target)
        if depth > status["size"] - status["begin"]:
            status["stop"], status["culprit"] = NEGATIVE_CYCLE, target


@kernel
def _write_arc(
    stages: Stages,
    search: Tokens,
    records: Records,
    taken: Ints,
    at: int,
    source: int,
    index: int,
    last: int,
) -> None:
    """Write the walk's arc into a token or a rival."""
    record, move = records[uint64(at)], search.moves[uint64(index)]
    record["source"], record["label"], record["frame_cost"] = source, move["label"], move["cost"]
    record["arc_cost"] = search.walk[uint64(last)]["cost"]
    record["output"] = output_of(stages, search.walk, last)
    write_taken(stages, search.walk, move["stage"], last, taken, at * len(stages.packed))


@kernel
def _slot_of(stages: Stages, search: Tokens, token: int) -> np.uint64:
    """Return the slot of the new column's token with the parts of `token`, or else an empty one."""
    width, parts, hashed = len(stages.packed), search.parts, uint64(0)
    for k in range(width):
        hashed = (hashed + uint64(parts[uint64(token * width + k)])) * uint64(_MULTIPLIER)
    mask, first = uint64(len(search.slots) - 1), search.status[0]["first"]
    slot = (hashed >> uint64(32)) & mask
    while search.slots[slot] > first:
        other, difference = int64(search.slots[slot]) - 1, 0
        for k in range(width):
            difference |= parts[uint64(other * width + k)] ^ parts[uint64(token * width + k)]
        if difference == 0:
            break
        slot = (slot + uint64(1)) & mask
    return slot


@kernel
def _add_token(stages: Stages, search: Tokens, slot: np.uint64) -> int:
    """Make a token of the parts that lie after the last token's, and return it."""
    status, flags = search.status[0], 0
    new = status["size"]
    for k in range(len(stages.packed)):
        part = search.parts[uint64(new * len(stages.packed) + k)]
        flags |= part & ~((part & HELD) << 1)
    token = search.tokens[uint64(new)]
    token["flags"], token["is_queued"] = flags & (HAS_NULLS | MUST_MOVE), 0
    token["frame"], search.slots[slot], status["size"] = status["frame"], new + 1, new + 1
    if new + 2 >= len(search.tokens):
        status["stop"] = NO_TOKEN_ROOM
    elif new + 2 - status["first"] >= len(search.queue):
        status["stop"] = NO_COLUMN_ROOM
    return int(new)


@kernel
def _note_rank(pruning: Pruning, search: Tokens, index: int) -> None:
    """Lower the cutoff for a token that is new or better, and queue it if it has null arcs."""
    status, token = search.status[0], search.tokens[uint64(index)]
    if token["flags"] & MUST_MOVE == 0:
        status["new_cutoff"] = min(status["new_cutoff"], token["rank"] + pruning.width)
    if token["flags"] & HAS_NULLS and not token["is_queued"]:
        search.queue[status["tail"] & (len(search.queue) - 1)] = index
        status["tail"], token["is_queued"] = status["tail"] + 1, 1
    if status["size"] >= status["recount"]:
        first, size = status["first"], status["size"]
        status["new_cutoff"] = _cutoff_by_count(pruning, search, first, size, status["new_cutoff"])
        status["recount"] = size + max(pruning.max_active, (size - first) // 2)


@kernel
def find_slacks(tokens: Records, rivals: Records, slacks: Floats) -> None:
    """Find by how much the best path through each token is worse than the best of all.

    `slacks` holds that for the paths that end in the last column, and is infinite elsewhere. Time
    is linear, except within a column that has null arcs.
    """
    end, rivals_end = len(tokens), len(rivals)
    while end > 0:
        begin, rivals_begin, frame = end, rivals_end, tokens[end - 1]["frame"]
        while begin > 0 and tokens[uint64(begin - 1)]["frame"] == frame:
            begin -= 1
        while rivals_begin > 0 and rivals[uint64(rivals_begin - 1)]["frame"] == frame:
            rivals_begin -= 1
        again = True
        while again:
            again = False
            for i in range(end - 1, begin - 1, -1):
                if slacks[uint64(i)] < INF:
                    source = tokens[uint64(i)]["source"]
                    if source != NO_TOKEN and slacks[uint64(i)] < slacks[source]:
                        slacks[source], again = slacks[uint64(i)], again or source > i
            for i in range(rivals_begin, rivals_end):
                rival = rivals[uint64(i)]
                source, target = rival["source"], rival["link"]
                if slacks[target] < INF:
                    cost = tokens[source]["cost"] + (rival["arc_cost"] + rival["frame_cost"])
                    slack = slacks[target] + max(0.0, cost - tokens[target]["cost"])
                    rival["rank"] = slack
                    if slack < slacks[source]:
                        slacks[source], again = slack, again or source >= begin
                else:
                    rival["rank"] = INF
        end, rivals_end = begin, rivals_begin


@kernel
def trace_back(tokens: Records, last: int, path: Longs) -> int:
    """Write the tokens of the best path to `last` at the end of `path`. Returns where it begins."""
    at = len(path)
    while last != NO_TOKEN and at > 0:
        at -= 1
        path[at], last = last, tokens[last]["source"]
    return at
