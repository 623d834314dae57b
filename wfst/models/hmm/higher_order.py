"""HMMs of a higher order, as first-order ones whose states are histories."""

from collections.abc import Collection
from typing import TypeAlias

import numpy as np

from wfst.core.arrays import Longs, group_by, spans
from wfst.core.errors import InputError, LimitError
from wfst.core.messages import Message, Option
from wfst.core.symbols import Symbols
from wfst.models.hmm.tables import HmmTables

History: TypeAlias = tuple[int, ...]

BEFORE = -1  # What comes before the first state.
MOST_MOVES = 20_000_000


def successors(seen: Collection[History], order: int, tags: int) -> tuple[list[History], Longs]:
    """Return the histories that can be reached, the opening first, and which each tag leads to.

    A tag leads to the longest history that was `seen`, which says all that the counts know.
    """
    _check_size(len(seen) * tags)
    known = sorted(seen, key=lambda history: (len(history), history))
    places = {history: i for i, history in enumerate(known)}
    longer: dict[History, list[History]] = {}
    for history in known[1:]:
        longer.setdefault(history[:-1], []).append(history)
    following = np.zeros((len(known), tags), np.int64)
    for i, history in enumerate(known):
        following[i] = following[places[history[1:]]]
        for child in longer.get(history, ()):
            if child[-1] != BEFORE:
                following[i, child[-1]] = places[child]
    opening = places[(BEFORE,) * order]
    reached = np.zeros(len(known), np.bool_)
    fresh = np.array([opening])
    while len(fresh):
        reached[fresh] = True
        fresh = np.unique(following[fresh])
        fresh = fresh[~reached[fresh]]
    reached[opening] = False
    kept = np.append(opening, np.flatnonzero(reached))
    numbers = np.zeros(len(known), np.int64)
    numbers[kept] = np.arange(len(kept))
    return [known[i] for i in kept], numbers[following[kept]]


def history_names(histories: list[History], states: Symbols) -> Symbols:
    """Name histories as `DT_N`, with primes where two would read the same."""
    words, names = [*map(str, states), "BOS"], dict[str, None]()
    for history in histories:
        name = "_".join(words[state] for state in history)
        while name in names:
            name += "'"
        names[name] = None
    return Symbols(list(names))


def lifted(hmm: HmmTables, order: int) -> HmmTables:
    """Return the same distribution, with a state for each path of up to `order` states."""
    if hmm.on_arcs:
        raise InputError("an Hmm with emission on arcs cannot change its order")
    moves, offsets = group_by(hmm.sources, len(hmm.states))
    histories = [(BEFORE,) * (order - 1) + (i,) for i in np.flatnonzero(hmm.start).tolist()]
    numbers, starts = {history: i for i, history in enumerate(histories)}, len(histories)
    targets: list[int] = []
    for history in histories:
        for target in hmm.targets[moves[offsets[history[-1]] : offsets[history[-1] + 1]]].tolist():
            targets.append(numbers.setdefault((*history[1:], target), len(histories)))
            if targets[-1] == len(histories):
                histories.append((*history[1:], target))
        _check_size(len(targets))
    lasts = np.array([history[-1] for history in histories], np.int32)
    sizes = np.diff(offsets)[lasts]
    copied = moves[spans(offsets[lasts], sizes)]
    return hmm._replace(
        states=history_names(histories, hmm.states),
        start=hmm.start[lasts] * (np.arange(len(lasts)) < starts),
        stop=None if hmm.stop is None else hmm.stop[lasts],
        silent=hmm.silent[lasts],
        sources=np.repeat(np.arange(len(lasts), dtype=np.int32), sizes),
        targets=np.array(targets, np.int32),
        moves=hmm.moves[copied],
        is_null=hmm.is_null[copied],
        output_of=hmm.output_of[lasts],
    )


def _check_size(moves: int) -> None:
    if moves > MOST_MOVES:
        raise LimitError(
            Message(f"the Hmm would have over {MOST_MOVES:,} transitions; lower ", Option("order"))
        )
