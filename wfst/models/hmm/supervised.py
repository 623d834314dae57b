"""Supervised estimation: an HMM of any order from the counts in tagged sequences.

The emissions are smoothed relative frequencies. The transitions come from `interpolation`.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from wfst.core.array_likes import is_table, rows_of
from wfst.core.arrays import Floats, Longs, sums_by
from wfst.core.errors import InputError, locate
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice
from wfst.core.symbols import UNKNOWN, Name, Symbols, position_of
from wfst.core.validation import check_amount
from wfst.inference.observations import check_sequences
from wfst.inference.suspect_data import warn_if_tags_come_first
from wfst.models.hmm.higher_order import History, decode_history, history_automaton, history_names
from wfst.models.hmm.interpolation import (
    CountSmoothing,
    checked_weights,
    count_tag_ngrams,
    deleted_interpolation,
    interpolate,
)
from wfst.models.hmm.tables import Cells, HmmTables, assemble_tables, cells_of

Tagged: TypeAlias = Iterable[Iterable[tuple[Name, Name]]]
Amount: TypeAlias = float | Mapping[str, float]

_TABLES = ("transition", "emission")


def checked_smoothing(add: Amount, discount: Amount) -> list[CountSmoothing]:
    """Return the smoothing of the transitions and that of the emissions."""
    amounts = []
    for option, given in (("add", add), ("discount", discount)):
        by_table = given if isinstance(given, Mapping) else dict.fromkeys(_TABLES, given)
        for table in by_table:
            check_choice(f"a key of {option}", table, _TABLES)
        amounts.append([check_amount(option, by_table.get(table, 0.0)) for table in _TABLES])
    smoothings = list(map(CountSmoothing, *amounts))
    for smoothing in smoothings:
        if smoothing.discount >= 1:
            raise InputError(Message(Option("discount"), " must be less than a count of 1"))
        if smoothing.add == np.inf:
            raise InputError(Message(Option("add"), " must be finite"))
        if smoothing.add and smoothing.discount:
            raise InputError(
                Message(
                    "give ", Option("add"), " or ", Option("discount"), " for a table, not both"
                )
            )
    return smoothings


def estimate_from_tagged(
    sequences: Tagged,
    *,
    order: int,
    interpolation: Sequence[float] | None,
    smoothing: list[CountSmoothing],
    min_count: int,
    with_stop: bool,
    symbols: Iterable[Name] | None,
) -> HmmTables:
    """Return the tables that `Hmm.from_tagged` describes."""
    check_sequences(sequences)
    corpus = [pairs for i, each in enumerate(sequences) if (pairs := _checked_pairs(each, i))]
    if not corpus:
        raise InputError("there are no tagged symbols to count")
    transition_smoothing, emission_smoothing = smoothing
    emitted = Counter(pair for pairs in corpus for pair in pairs)
    tags = Symbols({str(tag): tag for _, tag in emitted}.values())
    alphabet, emissions = _estimate_emissions(emitted, tags, emission_smoothing, min_count, symbols)
    histories, next_histories, rows = _estimate_transitions(
        corpus, tags, order, interpolation, transition_smoothing, with_stop
    )

    # History 0 is the start of a sentence. It is no state, so history i is state i - 1.
    next_states, next_tags = next_histories - 1, rows[:, : len(tags)]
    start = sums_by(next_states[0], next_tags[0] / next_tags[0].sum(), len(histories) - 1)
    cells = np.nonzero(next_tags[1:])
    last_tags = np.array([history[-1] for history in histories[1:]], np.int32)
    return assemble_tables(
        tags if order == 1 else history_names(histories[1:], tags),
        alphabet,
        start=start,
        stop=rows[1:, -1] if with_stop else None,
        transitions=Cells((cells[0], next_states[1:][cells]), next_tags[1:][cells]),
        nulls=None,
        emissions=emissions,
        silent=None,
        start_emits=True,
        outputs=None if order == 1 else (tags, last_tags),
    )


def _estimate_emissions(
    emitted: Counter[tuple[Name, Name]],
    tags: Symbols,
    smoothing: CountSmoothing,
    min_count: int,
    listed: Iterable[Name] | None,
) -> tuple[Symbols, Cells]:
    """Return the symbols, and P(symbol | tag). Rare and unlisted symbols count as `<unk>`."""
    seen: Counter[Name] = Counter()
    for (symbol, _), count in emitted.items():
        seen[symbol] += count
    if listed is None:
        names = [symbol for symbol, count in seen.items() if count >= min_count]
        if len(names) < len(seen) or any(smoothing):
            names.append(UNKNOWN)
        listed = {str(name): name for name in names}.values()
    alphabet = Symbols(listed)
    columns = {s: position_of(alphabet, s) if n >= min_count else -1 for s, n in seen.items()}
    for symbol in [symbol for symbol, column in columns.items() if column < 0]:
        if UNKNOWN not in alphabet:
            raise InputError(
                Message(
                    Option("symbols"), f" lacks {symbol!r}, or it is rare; list it, or {UNKNOWN}"
                )
            )
        columns[symbol] = position_of(alphabet, UNKNOWN)
    counts = np.zeros((len(tags), len(alphabet)))
    for (symbol, tag), count in emitted.items():
        counts[position_of(tags, tag), columns[symbol]] += count
    return alphabet, cells_of(smoothing(counts))


def _estimate_transitions(
    corpus: list[list[tuple[Name, Name]]],
    tags: Symbols,
    order: int,
    interpolation: Sequence[float] | None,
    smoothing: CountSmoothing,
    with_stop: bool,
) -> tuple[list[History], Longs, Floats]:
    """Return the histories and successors of `history_automaton`, and P(event | history)."""
    numbers = np.array([position_of(tags, tag) for pairs in corpus for _, tag in pairs])
    lengths = np.array([len(pairs) for pairs in corpus])
    # A history that only ever ends a sentence is a state too, even if stops are not estimated.
    counts = count_tag_ngrams(numbers, lengths, len(tags), order, with_stop=True)
    codes = [ngrams.histories()[0] for ngrams in counts]
    if not with_stop:
        counts = count_tag_ngrams(numbers, lengths, len(tags), order, with_stop=False)

    if interpolation is not None:
        weights = checked_weights(interpolation, order)
    else:
        weights = np.array([0.0, 1.0]) if order == 1 else deleted_interpolation(counts)
    seen = [
        decode_history(code, length, len(tags))
        for length in range(order + 1)
        for code in codes[length].tolist()
    ]
    histories, next_histories = history_automaton(seen, order, len(tags))
    rows = chain.from_iterable(interpolate(counts, codes, weights, smoothing))
    row_of = dict(zip(seen, rows, strict=True))
    return histories, next_histories, np.array([row_of[history] for history in histories])


def _checked_pairs(sequence: Any, index: int) -> list[tuple[Name, Name]]:
    """Return the (symbol, state) pairs of the sequence at `index`."""
    warn_if_tags_come_first(sequence)
    pairs, sequence = [], rows_of(sequence) if is_table(sequence) else sequence
    if isinstance(sequence, tuple) and list(map(type, sequence)) == [list, list]:
        raise locate(
            InputError("the sequence is two lists; give list(zip(symbols, states))"), index=index
        )
    for pair in sequence if isinstance(sequence, Iterable) else [sequence]:
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and all(map(_is_name, pair))):
            problem = (
                f"the sequence holds {pair!r}; give (symbol, state) pairs, each a str or an int. "
                "For labelled vectors, use Hmm.from_data"
            )
            raise locate(InputError(problem), index=index)
        pairs.append((pair[0], pair[1]))
    return pairs


def _is_name(value: object) -> bool:
    return isinstance(value, str | int | np.integer)
