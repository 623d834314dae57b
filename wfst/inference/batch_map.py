"""A method for many sequences, run a piece at a time: on files, or on a cluster."""

from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from typing import Any

from wfst.core.kernel import compiled_if_sharded
from wfst.core.parallel.shards import Pool, Shard, Shardable, shards_of, split_into_shards
from wfst.inference.observations import as_sequence_list

_FEWEST_FRAMES = 1024


def needs_sharding(sequences: object, pool: Pool) -> bool:
    """Say whether a batch should go through `map_over_shards`."""
    return pool.client is not None or isinstance(sequences, Shardable)


def map_over_shards(
    method: Callable[..., Any], sequences: Iterable[Any], pool: Pool, **options: Any
) -> Iterator[Any]:
    """Yield `method(piece, **options)` for each piece of `sequences`, in order."""
    pieces: Sequence[Shard]
    if isinstance(sequences, Shardable):
        pieces = shards_of(sequences)
    else:
        items = list(map(materialize, as_sequence_list(sequences)))
        sizes = (len(item) if isinstance(item, Sized) else 0 for item in items)
        pieces = split_into_shards(items, sizes, _FEWEST_FRAMES)
    return pool.map(_answer, (compiled_if_sharded(method, len(pieces)), options), pieces)


def materialize(sequence: Any) -> Any:
    """Return an iterator's items as a list, which can be sent; or anything else as it is."""
    return list(sequence) if isinstance(sequence, Iterator) else sequence


def _answer(common: tuple[Callable[..., Any], dict[str, Any]], piece: Shard) -> Any:
    return piece.answer(common[0], workers=1, **common[1])
