"""Supervised estimation: an HMM's probabilities as relative frequencies in tagged sequences."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TypeAlias

from wfst.core.errors import InputError
from wfst.core.symbols import UNKNOWN, Name

Tagged: TypeAlias = Iterable[Iterable[tuple[Name, Name]]]
Row: TypeAlias = dict[Name, float]


def relative_frequencies(
    sequences: Tagged, min_count: int, with_stop: bool
) -> tuple[Row, dict[Name, Row], dict[Name, Row], Row | None]:
    """Return the start, transition, emission and stop probabilities."""
    starts: Counter[Name] = Counter()
    stops: Counter[Name] = Counter()
    steps: Counter[tuple[Name, Name]] = Counter()
    pairs: Counter[tuple[Name, Name]] = Counter()
    for i, sequence in enumerate(sequences):
        if tokens := _pairs(sequence, i):
            states = [state for _, state in tokens]
            starts[states[0]] += 1
            stops[states[-1]] += with_stop
            steps.update(pairwise(states))
            pairs.update(tokens)
    if not pairs:
        raise InputError("there are no tagged symbols to count")

    seen: Counter[Name] = Counter()
    for (symbol, _), count in pairs.items():
        seen[symbol] += count
    emitted: defaultdict[Name, Counter[Name]] = defaultdict(Counter)
    for (symbol, state), count in pairs.items():
        emitted[state][symbol if seen[symbol] >= min_count else UNKNOWN] += count
    followed: dict[Name, Counter[Name]] = {state: Counter() for state in emitted}
    for (source, target), count in steps.items():
        followed[source][target] = count
    left = {state: row.total() + stops[state] for state, row in followed.items()}
    return (
        _shares(starts, starts.total()),
        {state: _shares(row, left[state]) for state, row in followed.items()},
        {state: _shares(row, row.total()) for state, row in emitted.items()},
        {state: count / left[state] for state, count in stops.items()} if with_stop else None,
    )


def _shares(counts: Counter[Name], total: int) -> Row:
    return {name: count / total for name, count in counts.items()}


def _pairs(sequence: Iterable[Sequence[Name]], i: int) -> list[tuple[Name, Name]]:
    pairs = []
    for pair in sequence if isinstance(sequence, Iterable) else [sequence]:
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and all(map(_is_name, pair))):
            raise InputError(f"sequences[{i}] holds {pair!r}; give (symbol, state) pairs")
        pairs.append((pair[0], pair[1]))
    return pairs


def _is_name(value: object) -> bool:
    return isinstance(value, str) or hasattr(value, "__index__")
