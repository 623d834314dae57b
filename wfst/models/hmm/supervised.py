"""Supervised estimation: an HMM of any order from the counts in tagged sequences."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import Floats, sums_by
from wfst.core.errors import InputError, locate
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice
from wfst.core.symbols import UNKNOWN, Name, Symbols, position_of
from wfst.core.validation import ROUNDED_SUM, as_floats, check_amount
from wfst.models.hmm.higher_order import BEFORE, History, history_names, successors
from wfst.models.hmm.tables import Cells, HmmTables, assemble, cells_of

Tagged: TypeAlias = Iterable[Iterable[tuple[Name, Name]]]
Amount: TypeAlias = float | Mapping[str, float]

_TABLES = ("transition", "emission")


class CountSmoothing(NamedTuple):
    """Add `add` to every count; or take `discount` from each seen one, for the unseen to share."""

    add: float
    discount: float

    def __call__(self, counts: Floats) -> Floats:
        """Return rows of probabilities. Unsmoothed, a row without counts is all zeros."""
        if self.discount:
            seen = np.count_nonzero(counts, axis=-1, keepdims=True)
            unseen = counts.shape[-1] - seen
            share = self.discount * np.maximum(seen, 1) / np.maximum(unseen, 1)
            counts = np.where(counts > 0, counts - self.discount * (unseen > 0), share)
        counts = counts + self.add
        counts /= np.maximum(counts.sum(axis=-1, keepdims=True), 1e-300)
        return counts


def smoothings(add: Amount, discount: Amount) -> list[CountSmoothing]:
    """Return the smoothing of the transitions and that of the emissions."""
    amounts = []
    for option, given in (("add", add), ("discount", discount)):
        by_table = given if isinstance(given, Mapping) else dict.fromkeys(_TABLES, given)
        for table in by_table:
            check_choice(f"a key of {option}", table, _TABLES)
        amounts.append([check_amount(option, by_table.get(table, 0.0)) for table in _TABLES])
    found = list(map(CountSmoothing, *amounts))
    for each in found:
        if each.discount >= 1:
            raise InputError(Message(Option("discount"), " must be less than a count of 1"))
        if each.add == np.inf:
            raise InputError(Message(Option("add"), " must be finite"))
        if each.add and each.discount:
            raise InputError(
                Message(
                    "give ", Option("add"), " or ", Option("discount"), " for a table, not both"
                )
            )
    return found


def counted(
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
    corpus = [pairs for i, each in enumerate(sequences) if (pairs := _pairs(each, i))]
    if not corpus:
        raise InputError("there are no tagged symbols to count")
    emitted = Counter(pair for pairs in corpus for pair in pairs)
    tags = Symbols({str(tag): tag for _, tag in emitted}.values())
    alphabet, emissions = _emissions(emitted, tags, smoothing[1], min_count, symbols)

    counts = _history_counts(corpus, tags, order, with_stop)
    weights = _weights(interpolation, counts, order)
    histories, following = successors(counts, order, len(tags))
    rows = np.array([_mixed(history, counts, weights, smoothing[0]) for history in histories])
    firsts = rows[0, : len(tags)] / rows[0, : len(tags)].sum()
    start = sums_by(following[0] - 1, firsts, len(histories) - 1)
    sources, written = np.nonzero(rows[1:, : len(tags)])
    moves = Cells((sources, following[1:][sources, written] - 1), rows[1:][sources, written])
    outputs = np.array([history[-1] for history in histories[1:]], np.int32)
    return assemble(
        tags if order == 1 else history_names(histories[1:], tags),
        alphabet,
        start=start,
        stop=rows[1:, -1] if with_stop else None,
        transitions=moves,
        nulls=None,
        emissions=emissions,
        silent=None,
        start_emits=True,
        outputs=None if order == 1 else (tags, outputs),
    )


def _emissions(
    emitted: Counter[tuple[Name, Name]],
    tags: Symbols,
    smoothing: CountSmoothing,
    min_count: int,
    listed: Iterable[Name] | None,
) -> tuple[Symbols, Cells]:
    seen: Counter[Name] = Counter()
    for (symbol, _), count in emitted.items():
        seen[symbol] += count
    if listed is None:
        names = [symbol for symbol, count in seen.items() if count >= min_count]
        names += [UNKNOWN] * (len(names) < len(seen) or any(smoothing))
        listed = {str(name): name for name in names}.values()
    alphabet = Symbols(listed)
    columns = {s: position_of(alphabet, s) if n >= min_count else -1 for s, n in seen.items()}
    for symbol in (symbol for symbol, column in columns.items() if column < 0):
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


def _history_counts(
    corpus: list[list[tuple[Name, Name]]], tags: Symbols, order: int, with_stop: bool
) -> dict[History, Floats]:
    """Count what follows each history of up to `order` tags: a tag, or last, the stop."""
    grams: Counter[History] = Counter()
    for pairs in corpus:
        written = [BEFORE] * order + [position_of(tags, tag) for _, tag in pairs] + [len(tags)]
        grams.update(zip(*(written[i:] for i in range(order + 1)), strict=False))
    counts: dict[History, Floats] = defaultdict(lambda: np.zeros(len(tags) + with_stop))
    for gram, count in grams.items():
        for begin in range(order + 1):
            counts[gram[begin:-1]][gram[-1] : gram[-1] + 1] += count
    return dict(counts)


def _weights(given: Sequence[float] | None, counts: dict[History, Floats], order: int) -> Floats:
    if given is None:
        return np.array([0.0, 1.0]) if order == 1 else _deleted_interpolation(counts, order)
    return interpolation_weights(given, order)


def interpolation_weights(given: Sequence[float], order: int) -> Floats:
    """Check a weight for each length of history from 0 to `order`."""
    weights = as_floats(given, "interpolation")
    if weights.shape != (order + 1,) or not (
        np.all(weights >= 0) and abs(weights.sum() - 1) <= ROUNDED_SUM
    ):
        raise InputError(
            f"interpolation is {given!r}; give {order + 1} weights that sum to 1, for histories of "
            f"0 to {order} states"
        )
    return weights


def _deleted_interpolation(counts: dict[History, Floats], order: int) -> Floats:
    votes = np.zeros(order + 1)
    for history in counts:
        if len(history) == order:
            rows = np.array([counts[history[order - size :]] for size in range(order + 1)])
            votes += deleted_interpolation(rows, rows.sum(axis=1, keepdims=True))
    return votes / float(votes.sum())


def deleted_interpolation(counts: Floats, totals: Floats) -> Floats:
    """Each event votes for the history length that predicts it best without it (Brants 2000).

    Both are lengths x events: how often the event came after that much history, and anything did.
    """
    return sums_by(
        ((counts - 1) / np.maximum(totals - 1, 1)).argmax(axis=0), counts[-1], len(counts)
    )


def _mixed(
    history: History, counts: dict[History, Floats], weights: Floats, smoothing: CountSmoothing
) -> Floats:
    """Interpolate. The weight of a history that was never followed goes to the others."""
    rows = np.array([counts[history[len(history) - size :]] for size in range(len(history) + 1)])
    shares = weights[: len(rows)] * rows.any(axis=1)
    if shares.any():
        return np.asarray(shares @ smoothing(rows) / shares.sum())
    return smoothing(rows[-1])


def _pairs(sequence: Any, i: int) -> list[tuple[Name, Name]]:
    pairs = []
    if isinstance(sequence, tuple) and list(map(type, sequence)) == [list, list]:
        raise locate(
            InputError("the sequence is two lists; give list(zip(symbols, states))"), index=i
        )
    for pair in sequence if isinstance(sequence, Iterable) else [sequence]:
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and all(map(_is_name, pair))):
            problem = (
                f"the sequence holds {pair!r}; give (symbol, state) pairs, each a str or an int. "
                "For labelled vectors, use Hmm.from_data"
            )
            raise locate(InputError(problem), index=i)
        pairs.append((pair[0], pair[1]))
    return pairs


def _is_name(value: object) -> bool:
    return isinstance(value, str | int | np.integer)
