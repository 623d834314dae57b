"""A method for many sequences, run a piece at a time: on files, or on a cluster."""

from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from typing import Any

from wfst.core.jit.kernel import for_shards
from wfst.core.parallel.shards import Divisible, Piece, Pool, pieces_of
from wfst.inference.observations import listed

_FEWEST_FRAMES = 1024


def is_spread(sequences: object, pool: Pool) -> bool:
    """Say whether a batch should go through `in_pieces`."""
    return pool.client is not None or isinstance(sequences, Divisible)


def in_pieces(
    method: Callable[..., Any], sequences: Iterable[Any], pool: Pool, **options: Any
) -> Iterator[Any]:
    """Yield `method(piece, **options)` for each piece of `sequences`, in order."""
    pieces: Sequence[Piece]
    if isinstance(sequences, Divisible):
        pieces = sequences._pieces()
    else:
        items = list(map(lasting, listed(sequences)))
        sizes = (len(item) if isinstance(item, Sized) else 0 for item in items)
        pieces = pieces_of(items, sizes, _FEWEST_FRAMES)
    return pool.map(_answer, (for_shards(method, len(pieces)), options), pieces)


def lasting(sequence: Any) -> Any:
    """Return an iterator's items as a list, which can be sent; or anything else as it is."""
    return list(sequence) if isinstance(sequence, Iterator) else sequence


def _answer(common: tuple[Callable[..., Any], dict[str, Any]], piece: Piece) -> Any:
    return piece.answer(common[0], workers=1, **common[1])
