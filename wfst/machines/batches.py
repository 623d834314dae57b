"""A method for many sequences, run on a cluster a piece at a time."""

from collections.abc import Callable, Iterable, Iterator, Sized
from typing import Any

from wfst.core.kernel import compiled
from wfst.core.shards import Divisible, Piece, pieces_of, pool_of
from wfst.machines.observations import listed

_FEWEST_FRAMES = 1024


def in_pieces(
    method: Callable[..., Any], sequences: Iterable[Any], executor: Any, **options: Any
) -> Iterator[Any]:
    """Yield `method(piece, **options)` for each piece of `sequences`, in order."""
    pool = pool_of(None, executor)
    if isinstance(sequences, Divisible):
        return pool.map(_answer, (method, options), sequences._pieces())
    items = [
        s if isinstance(s, Sized) or not isinstance(s, Iterable) else list(s)
        for s in listed(sequences)
    ]
    sizes = (len(item) if isinstance(item, Sized) else 0 for item in items)
    return pool.map(_answer, (method, options), pieces_of(items, sizes, _FEWEST_FRAMES))


def _answer(common: tuple[Callable[..., Any], dict[str, Any]], piece: Piece) -> Any:
    with piece.placing():
        return compiled(common[0])(piece.load(), workers=1, **common[1])
