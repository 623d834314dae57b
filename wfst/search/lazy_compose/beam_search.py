"""Drives the one-pass beam search over a lazy composition: frames in, best path and lattice out.

Memory holds only the tokens on paths that may still be in the lattice. Whenever the buffers are
full, the others are freed, as in Kaldi's lattice decoder.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst.algorithms.potentials import NEGATIVE_CYCLE_PROBLEM
from wfst.core.arrays import INF, Floats, Indices, Ints, grown
from wfst.core.errors import DivergenceError, LimitError
from wfst.core.graph import EPSILON, Graph, build_graph
from wfst.core.kernel import run, run_slice
from wfst.core.messages import Message, Option
from wfst.core.threads import take_idle
from wfst.search.frames import SEQUENCE_END, SEQUENCE_START, EmissionTable
from wfst.search.lazy_compose.beam_kernels import (
    DEAD,
    MOVE,
    NEGATIVE_CYCLE,
    NO_COLUMN_ROOM,
    NO_TOKEN,
    RUNNING,
    STATUS,
    TOKEN,
    Pruning,
    Tokens,
    beam_search,
    find_slacks,
    trace_back,
)
from wfst.search.lazy_compose.product_arcs import new_walk
from wfst.search.lazy_compose.stages import MUST_MOVE, Records, Stages, states_and_holds

NO_LATTICE = -1.0  # As a `lattice_width`.
FIRST_TOKENS, FIRST_COLUMN = 1 << 13, 1 << 9  # The room that a search begins with.
_MAX_TOKENS, _MAX_POOLED_TOKENS = 50_000_000, 1 << 17


class Trail(NamedTuple):
    """Paths that a search found, as a graph with a state for each token. State 0 is the start.

    The costs of the graph are those of the stages alone.
    """

    graph: Graph
    frame_costs: Floats  # By arc.
    taken: Ints  # Arcs x stages: the stage's arc, or -1.
    frames: Ints  # By state: the frames read.
    parts: Ints  # States x stages: twice the state, plus 1 if the epsilon filter holds it back.
    costs: Floats  # By state: that of the best path to it.
    null_depths: Ints  # By state: the null arcs on that path since its last frame.
    slacks: Floats  # By state: by how much the best path through it is worse than the best of all.


class BestTokens(NamedTuple):
    """The tokens of a path, from the start. It is `complete` if it reads all frames and stops."""

    tokens: Records
    taken: Ints  # Tokens x stages.
    parts: Ints
    final_cost: float
    complete: bool

    @property
    def cost(self) -> float:
        return float(self.tokens["cost"][-1] + self.final_cost)

    def trail(self) -> Trail:
        """Return the path as a graph, whose arcs are in its order."""
        tokens, count = self.tokens, len(self.tokens)
        arcs, finals = tokens[1:], np.full(count, INF)
        finals[-1] = self.final_cost
        graph = Graph(
            start=0,
            offsets=np.minimum(np.arange(count + 1), count - 1),
            targets=np.arange(1, count, dtype=np.int32),
            inputs=arcs["label"].copy(),
            outputs=arcs["output"].copy(),
            costs=arcs["arc_cost"].copy(),
            finals=finals,
        )
        return Trail(
            graph=graph,
            frame_costs=arcs["frame_cost"],
            taken=self.taken[1:],
            frames=tokens["frame"],
            parts=states_and_holds(self.parts),
            costs=tokens["cost"],
            null_depths=tokens["link"],
            slacks=np.zeros(count),
        )


class Survivors(NamedTuple):
    """The tokens and rivals on the paths within the lattice's width of the best, renumbered."""

    tokens: Records
    parts: Ints  # Tokens x padded stages.
    taken: Ints
    slacks: Floats
    rivals: Records
    rivals_taken: Ints
    finals: Floats  # For the tokens of the last column, which come last.

    def trail(self, num_stages: int) -> Trail:
        """Return the lattice."""
        tokens, count = self.tokens, len(self.tokens)
        arcs = np.concatenate([tokens[1:], self.rivals])
        targets = np.append(np.arange(1, count), self.rivals["link"])
        taken = np.concatenate([self.taken[1:], self.rivals_taken])[:, :num_stages]
        # A token that got better followed its null arcs again, so they may be listed twice.
        is_null = arcs["label"] == EPSILON
        nulls = np.flatnonzero(is_null)
        keys = np.column_stack([arcs["source"][nulls], taken[nulls]])
        firsts = np.unique(keys, axis=0, return_index=True)[1]
        kept = np.sort(np.append(np.flatnonzero(~is_null), nulls[firsts]))
        graph, order, _ = build_graph(
            0,
            np.append(np.full(count - len(self.finals), INF), self.finals),
            sources=arcs["source"][kept],
            targets=targets[kept],
            inputs=arcs["label"][kept],
            outputs=arcs["output"][kept],
            costs=arcs["arc_cost"][kept],
        )
        return Trail(
            graph=graph,
            frame_costs=arcs["frame_cost"][kept[order]],
            taken=taken[kept[order]],
            frames=tokens["frame"],
            parts=states_and_holds(self.parts[:, :num_stages]),
            costs=tokens["cost"],
            null_depths=tokens["link"],
            slacks=self.slacks,
        )


class LazyViterbi:
    """A beam search that is fed frames, and can give its best path at any time.

    It takes its buffers from `pool`, which searches with as many padded stages may share. It raises
    `LimitError` if it has to hold too many tokens, or about `max_column` at one frame. A
    `DivergenceError` gives each state of its cycle as a row of `Trail.parts`.
    """

    def __init__(
        self,
        stages: Stages,
        pruning: Pruning,
        pool: list[Tokens],
        max_column: int = _MAX_TOKENS,
    ) -> None:
        self.stages, self.pruning, self.max_column = stages, pruning, max_column
        self._pool = pool
        self.buffers = take_idle(pool, lambda: _new_buffers(stages))
        self.buffers.slots.fill(0)
        self.buffers.status.fill(0)
        self._status = self.buffers.status[0]
        self._status["frame"] = -1
        self.has_ended, self._steps = False, 0

    @property
    def frames(self) -> int:
        """How many frames have been read."""
        return int(self._status["frame"])

    @property
    def is_dead(self) -> bool:
        """Whether no path could read the next frame. That frame and all later ones are ignored."""
        return bool(self._status["stop"] == DEAD)

    def feed(self, table: EmissionTable, rows: Indices, *, ends: bool = False) -> None:
        """Read the frames that are `rows` of `table`. If the input `ends`, paths may then stop."""
        tape = np.empty(len(rows) + 2, np.int32)
        tape[0], tape[1:-1], tape[-1] = SEQUENCE_START, rows, SEQUENCE_END
        tape = tape[int(self.frames >= 0) : None if ends else -1]
        widest = min(table.width, len(table.costs))
        moves = grown(self.buffers.moves, 2 * widest + len(self.stages.packed) + 2)
        self.buffers, status = self.buffers._replace(moves=moves), self._status
        status["position"], self._steps = 0, self._steps + 400 * len(tape)
        while status["position"] < len(tape) and not self.is_dead:
            run_slice(
                beam_search, self._steps, self.stages, table, tape, self.pruning, self.buffers
            )
            if status["stop"] == NEGATIVE_CYCLE:
                raise self._cycle_error()
            if status["stop"] not in (RUNNING, DEAD):
                self._make_room()
        self.has_ended = ends and not self.is_dead

    def best(self) -> BestTokens:
        """Return the best path: one that can stop, if the input has ended and any can."""
        buffers, begin, end = self.buffers, int(self._status["begin"]), int(self._status["end"])
        finals, totals, complete = self._endings()
        last, path = int(totals.argmin()), np.empty(end, np.int64)
        path = path[run(trace_back, 4 * self.frames, buffers.tokens, begin + last, path) :]
        taken, parts = (
            self._rows(array).take(path, axis=0)[:, : self.stages.size]
            for array in (buffers.taken, buffers.parts)
        )
        return BestTokens(buffers.tokens.take(path), taken, parts, float(finals[last]), complete)

    def survivors(self) -> Survivors:
        """Return the paths that end as that of `best` may, within the lattice's width of it."""
        finals, totals, _ = self._endings()
        return self._survivors(totals - totals.min(), finals)

    def dead_ends(self, any_frame: EmissionTable) -> Trail:
        """Return the paths to the last column, none of which can stop. This ends the search.

        The last state has a loop for each label that the column could have read, out of those that
        row 0 of `any_frame` allows. The lattice's width must be infinite.
        """
        status, frames = self._status, self.frames
        size = int(status["end"] - status["begin"])
        trail = self._survivors(np.zeros(size), np.full(size, INF)).trail(self.stages.size)
        status["stop"], status["cutoff"] = RUNNING, INF if self.has_ended else status["cutoff"]
        self.pruning = self.pruning._replace(width=-INF)  # No null arc is followed.
        self.feed(any_frame, np.zeros(1, np.int32), ends=True)
        arcs = np.append(
            self.buffers.tokens[: status["end"]], self.buffers.rivals[: status["rivals"]]
        )
        labels = np.setdiff1d(arcs["label"][arcs["frame"] > frames], EPSILON).astype(np.int32)
        graph = trail.graph
        looped = replace(
            graph,
            offsets=np.append(graph.offsets[:-1], graph.num_arcs + len(labels)),
            targets=np.append(graph.targets, np.full_like(labels, graph.num_states - 1)),
            inputs=np.append(graph.inputs, labels),
            outputs=np.append(graph.outputs, np.zeros_like(labels)),
            costs=np.append(graph.costs, np.zeros(len(labels))),
        )
        return trail._replace(graph=looped)

    def release(self) -> None:
        """End the search, and give its buffers back to the pool unless they have grown large."""
        if len(self.buffers.tokens) <= _MAX_POOLED_TOKENS:
            self._pool.append(self.buffers)

    def _endings(self) -> tuple[Floats, Floats, bool]:
        """Return the last column's final costs and totals, and whether any path can stop.

        If none can, any may end, and they are compared with their look-ahead.
        """
        column = slice(self._status["begin"], self._status["end"])
        tokens, finals = self.buffers.tokens[column], self.buffers.slacks[column].copy()
        if self.has_ended and finals.min() < INF:
            return finals, tokens["cost"] + finals, True
        is_passing = tokens["flags"] & MUST_MOVE != 0
        ranks = tokens["rank"] if is_passing.all() else np.where(is_passing, INF, tokens["rank"])
        return np.zeros(len(tokens)), ranks, False

    def _survivors(self, last_slacks: Floats, finals: Floats) -> Survivors:
        """Return the paths that end in the last column, whose tokens have `last_slacks`."""
        buffers, begin, end = self.buffers, int(self._status["begin"]), int(self._status["end"])
        tokens, rivals = buffers.tokens[:end], buffers.rivals[: self._status["rivals"]]
        slacks = np.full(end, INF)
        slacks[begin:] = last_slacks
        run(find_slacks, 4 * (end + len(rivals)), tokens, rivals, slacks)
        limit = min(max(self.pruning.lattice_width, 0.0), 1e300)
        kept, kept_rivals = np.flatnonzero(slacks <= limit), np.flatnonzero(rivals["rank"] <= limit)
        numbers = np.empty(end + 1, np.int32)
        numbers[kept], numbers[NO_TOKEN] = np.arange(len(kept)), NO_TOKEN
        tokens, rivals = tokens.take(kept), rivals.take(kept_rivals)
        tokens["source"] = numbers[tokens["source"]]
        rivals["source"], rivals["link"] = numbers[rivals["source"]], numbers[rivals["link"]]
        return Survivors(
            tokens=tokens,
            parts=self._rows(buffers.parts).take(kept, axis=0),
            taken=self._rows(buffers.taken).take(kept, axis=0),
            slacks=slacks[kept],
            rivals=rivals,
            rivals_taken=self._rows(buffers.rivals_taken).take(kept_rivals, axis=0),
            finals=np.where(last_slacks <= limit, finals, INF)[slacks[begin:] <= limit],
        )

    def _make_room(self) -> None:
        """Free what is no longer needed and grow the buffers, after a column did not fit."""
        buffers, status = self.buffers, self._status
        column, added = len(buffers.queue), int(status["size"] - status["end"])
        tokens, rivals = len(buffers.tokens), len(buffers.rivals)
        if status["stop"] == NO_COLUMN_ROOM:
            column *= 4
        else:
            added_rivals = int(status["new_rivals"] - status["rivals"])
            self._collect_garbage()
            tokens = max(tokens, 2 * int(status["end"]) + 4 * added)
            rivals = max(rivals, 2 * int(status["rivals"]) + 4 * added_rivals)
        if added > self.max_column or status["end"] + added > _MAX_TOKENS:
            raise LimitError(
                Message(
                    f"the search holds over {_MAX_TOKENS:,} states; narrow ",
                    Option("beam"),
                    ", or cut the input into parts",
                )
            )
        self.buffers = _with_room(buffers, len(self.stages.packed), tokens, rivals, column)
        status["stop"] = RUNNING

    def _collect_garbage(self) -> None:
        buffers, status = self.buffers, self._status
        size = int(status["end"] - status["begin"])
        kept = self._survivors(np.zeros(size), np.zeros(size))
        for name in "tokens", "parts", "taken", "rivals", "rivals_taken":
            values = getattr(kept, name).ravel()
            getattr(buffers, name)[: len(values)] = values
        end = len(kept.tokens)
        status["begin"], status["end"], status["rivals"] = end - size, end, len(kept.rivals)

    def _rows(self, array: Ints) -> Ints:
        return array.reshape(-1, len(self.stages.packed))

    def _cycle_error(self) -> DivergenceError:
        sources, token = self.buffers.tokens["source"], int(self._status["culprit"])
        seen: dict[int, int] = {}
        while token != NO_TOKEN and token not in seen:
            seen[token], token = len(seen), int(sources[token])
        cycle = list(seen)[seen.get(token, len(seen) - 1) :][::-1]
        parts = states_and_holds(self._rows(self.buffers.parts)[cycle, : self.stages.size])
        return DivergenceError(NEGATIVE_CYCLE_PROBLEM, parts.tolist())


def _new_buffers(stages: Stages) -> Tokens:
    ints, longs, floats = np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0)
    empty = Tokens(
        tokens=np.zeros(0, TOKEN),
        parts=ints,
        taken=ints,
        slacks=floats,
        rivals=np.zeros(0, TOKEN),
        rivals_taken=ints,
        slots=ints,
        sources=longs,
        queue=longs,
        ranks=floats,
        moves=np.zeros(0, MOVE),
        walk=new_walk(stages),
        status=np.zeros(1, STATUS),
    )
    return _with_room(empty, len(stages.packed), FIRST_TOKENS, FIRST_TOKENS, FIRST_COLUMN)


def _with_room(buffers: Tokens, width: int, tokens: int, rivals: int, column: int) -> Tokens:
    """Return the same tokens in buffers of at least these sizes, with an empty hash table."""
    new_tokens, new_rivals = grown(buffers.tokens, tokens), grown(buffers.rivals, rivals)
    return buffers._replace(
        tokens=new_tokens,
        parts=grown(buffers.parts, width * len(new_tokens)),
        taken=grown(buffers.taken, width * len(new_tokens)),
        slacks=grown(buffers.slacks, len(new_tokens)),
        rivals=new_rivals,
        rivals_taken=grown(buffers.rivals_taken, width * len(new_rivals)),
        slots=np.zeros(2 * column, np.int32),
        sources=np.empty(column, np.int64),
        queue=np.empty(column, np.int64),
        ranks=np.empty(column),
    )
