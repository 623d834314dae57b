"""What a model can observe, symbols or a matrix of scores, checked and laid out as frames."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from functools import cached_property, reduce
from operator import attrgetter, iadd, itemgetter
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wfst.core.arrays import INF, Floats, Indices, Ints
from wfst.core.errors import InputError, UnknownSymbolError, locate
from wfst.core.validation import as_floats
from wfst.inference.alphabet import Alphabet, Observation
from wfst.search.frames import (
    CLOSE,
    OPEN,
    EmissionTable,
    Frames,
    frames_from_rows,
    full_table,
    score_frames,
)

Observed: TypeAlias = Iterable[Any]

_PIECE = 1 << 16  # Symbols or scores that `pieces` holds at a time.
_HUGE = 1e290  # Sums of larger scores could overflow. One below minus this is a mask.


def as_observation(observed: Observed) -> Observation:
    """Return `observed` as a sequence of symbols, or as a 2-D array of floats if it is scores."""
    if isinstance(observed, str):
        return observed
    if hasattr(observed, "__array__"):
        return _as_array(np.asarray(observed))
    if isinstance(observed, Mapping | Set) or not isinstance(observed, Iterable):
        raise InputError(
            f"the input is of type {type(observed).__name__}; give a str of characters, a list "
            "of symbols, or a frames x labels array of log scores"
        )
    tokens = observed if isinstance(observed, list | tuple | range | bytes) else list(observed)
    first = tokens[0] if tokens else None
    if isinstance(first, list | tuple | np.ndarray) and np.asarray(first).dtype.kind == "f":
        return _as_array(as_floats(tokens, "the scores"))
    return tokens


def as_batch(sequences: Iterable[Observed]) -> list[Observation]:
    """Return each of `sequences` as `as_observation` does."""
    if isinstance(sequences, np.ndarray) and sequences.shape[1:] == (1,) and len(sequences) > 1:
        raise InputError(
            f"the sequences are a column of shape {sequences.shape}; for one sequence give "
            "[column], and for several, np.split(column, np.cumsum(lengths)[:-1])"
        )
    batch = as_sequence_list(sequences)
    return batch if _are_plain(batch) else convert_each(batch, as_observation)


def as_sequence_list(sequences: Iterable[Any]) -> list[Any]:
    """Return `sequences` as a new list. Raises `InputError` if it is a single str, or the like."""
    if isinstance(sequences, str | bytes | Mapping) or not isinstance(sequences, Iterable):
        raise InputError(
            f"the sequences are of type {type(sequences).__name__}; give a list of sequences, "
            "even if there is only one"
        )
    return list(sequences)


def convert_each(
    batch: list[Any], convert: Callable[[Any], Observation], first: int = 0
) -> list[Observation]:
    """Convert each of `batch` in place. An error names its sequence, counting from `first`."""
    for i, observed in enumerate(batch):
        try:
            batch[i] = convert(observed)
        except InputError as error:
            locate(error, index=first + i)
            raise
    return batch


def _are_plain(batch: list[Any]) -> bool:
    """Say, without a Python call for each, whether `as_observation` would leave all as they are."""
    kinds = set(map(type, batch))
    if kinds == {np.ndarray}:
        return _values("ndim", batch) == {1} and all(t.kind != "f" for t in _values("dtype", batch))
    if kinds <= {list, tuple}:
        return set(map(type, map(itemgetter(0), filter(None, batch)))) <= {str, int}
    return kinds == {str}


def _values(attribute: str, batch: Sequence[Any]) -> set[Any]:
    return set(map(attrgetter(attribute), batch))


def is_scores(tokens: Observation) -> bool:
    """Say whether the result of `as_observation` is a matrix of scores."""
    return isinstance(tokens, np.ndarray) and tokens.ndim == 2


def _as_array(array: NDArray[Any]) -> NDArray[Any]:
    kind = array.dtype.kind
    if array.ndim == (2 if kind == "f" else 1) or array.shape == (0,):
        return array
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    raise InputError(
        f"the input is an array of {array.dtype} with shape {array.shape}; give symbols as a 1-D "
        "array of integers or strings, or log scores as a frames x labels array of floats"
    )


class FrameEncoder:
    """Lays observations out for the engine: symbols as rows of `table`, scores as their own."""

    def __init__(self, alphabet: Alphabet, table: EmissionTable) -> None:
        self.alphabet, self.table = alphabet, table

    @cached_property
    def table_with_missing(self) -> EmissionTable:
        """The table, and a last row for a missing symbol, which could be any of them."""
        return self.table.with_any_row()

    def tokens(self, observed: Observed) -> Observation:
        """Return one sequence in the form that the other methods take."""
        return self._composed(observed) if isinstance(observed, str) else as_observation(observed)

    def batch(self, sequences: Iterable[Observed]) -> list[Observation]:
        """Return each of `sequences` as `tokens` does."""
        batch = as_batch(sequences)
        if str not in set(map(type, batch)):
            return batch
        return [self._composed(each) if isinstance(each, str) else each for each in batch]

    def _composed(self, text: str) -> str:
        """Compose the accents, if the model has all the characters only in that form."""
        if unicodedata.is_normalized("NFC", text):
            return text
        composed, has = unicodedata.normalize("NFC", text), self.alphabet.symbols.__contains__
        return composed if all(map(has, set(composed))) and not all(map(has, set(text))) else text

    def frames(self, tokens: Observation) -> Frames:
        """Return the frames of one sequence."""
        return frames_from_rows(*self.rows(tokens, 0), np.array([len(tokens)]))

    def pieces(self, tokens: Observation) -> Iterator[tuple[EmissionTable, Ints]]:
        """Yield the tape of one sequence in parts of bounded size."""
        size = max(1, _PIECE // max(1, self.table.width)) if is_scores(tokens) else _PIECE
        for begin in range(0, max(1, len(tokens)), size):
            table, rows = self.rows(tokens[begin : begin + size], begin)
            tape = np.empty(len(rows) + 2, np.int32)
            tape[0], tape[1:-1], tape[-1] = OPEN, rows, CLOSE
            yield table, tape[begin > 0 : len(tape) - (begin + size < len(tokens))]

    def batch_frames(self, batch: Sequence[Observation]) -> Frames:
        """Return the frames of a batch that is not empty. An error names its sequence."""
        lengths = np.fromiter(map(len, batch), np.int64, len(batch))
        try:
            joined = _joined(batch)
            if joined is not None:
                return frames_from_rows(*self.rows(joined, 0), lengths)
        except (InputError, UnknownSymbolError):
            pass  # Found again below, where its sequence is known.
        parts = [self._rows_of(batch, i) for i in range(len(batch))]
        if len(set(map(is_scores, batch))) > 1:
            raise InputError("the batch holds both symbols and score matrices; give just one kind")
        if not all(map(is_scores, batch)):
            table = max((table for table, _ in parts), key=attrgetter("num_rows"))
            return frames_from_rows(table, np.concatenate([rows for _, rows in parts]), lengths)
        costs = np.concatenate([table.matrix() for table, _ in parts])
        return score_frames(costs, lengths)

    def readable(self, batch: list[Observation], skip: bool) -> tuple[list[int], Frames | None]:
        """Return the places and frames of the sequences; if `skip`, of those of known symbols."""
        try:
            return list(range(len(batch))), self.batch_frames(batch)
        except UnknownSymbolError:
            if not skip:
                raise
        kept = []
        for i in range(len(batch)):
            with suppress(UnknownSymbolError):
                self._rows_of(batch, i)
                kept.append(i)
        return kept, self.batch_frames([batch[i] for i in kept]) if kept else None

    def _rows_of(self, batch: Sequence[Observation], i: int) -> tuple[EmissionTable, Indices]:
        try:
            return self.rows(batch[i], 0)
        except (InputError, UnknownSymbolError) as error:
            locate(error, index=i)
            raise

    def rows(self, tokens: Observation, before: int) -> tuple[EmissionTable, Indices]:
        """Return a table, and its row for each of `tokens`. `before` frames came earlier."""
        if isinstance(tokens, np.ndarray) and is_scores(tokens):
            return full_table(self.costs(tokens, before)), np.arange(len(tokens))
        rows = self.alphabet.rows(tokens, before)
        is_whole = isinstance(tokens, str) or rows.max(initial=-1) < self.table.num_rows
        return self.table if is_whole else self.table_with_missing, rows

    def costs(self, scores: NDArray[Any], before: int = 0) -> Floats:
        """Return the cost of each label at each frame. `before` frames came earlier."""
        if scores.shape[1] != self.table.width:
            raise InputError(
                f"the scores have {scores.shape[1]} columns, but the model needs "
                f"{self.table.width}: column k scores label k + 1, or state k of an Hmm"
            )
        return costs_of_scores(scores, "scores", before)


def costs_of_scores(scores: NDArray[Any], name: str, before: int) -> Floats:
    """Return log scores as costs, or raise `InputError` for one that is NaN or infinite."""
    costs: Floats = np.negative(scores, dtype=np.float64, order="C")
    if not costs.min(initial=0.0) > -_HUGE:
        frame, column = np.argwhere(~(costs > -_HUGE))[0]
        raise InputError(
            f"{name}[{before + frame}, {column}] is {scores[frame, column]}; a log score "
            f"must be a number below {_HUGE:g}, or -inf for impossible"
        )
    if costs.max(initial=0.0) > _HUGE:
        costs[costs > _HUGE] = INF
    return costs


def _joined(batch: Sequence[Any]) -> Observation | None:
    """Join sequences that are all of one kind, so that they can be looked up in one call."""
    kinds = set(map(type, batch))
    if kinds == {str}:
        return "".join(batch)
    if kinds <= {list, tuple}:
        return reduce(iadd, batch, [])
    if kinds == {np.ndarray} and len({dtype.kind for dtype in _values("dtype", batch)}) == 1:
        with suppress(ValueError):  # The shapes differ.
            return np.concatenate(batch)
    return None
