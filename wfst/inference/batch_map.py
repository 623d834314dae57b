"""Runs a model's batch method shard by shard: for a corpus in files, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from typing import Any

from wfst.core.kernel import compiled_if_sharded
from wfst.core.parallel.shards import Pool, Shard, Shardable, shards_of, split_into_shards
from wfst.inference.observations import as_sequence_list

_MIN_SHARD_FRAMES = 1024


def needs_sharding(sequences: object, pool: Pool) -> bool:
    """Say whether a batch should go through `map_over_shards`."""
    return pool.client is not None or isinstance(sequences, Shardable)


def map_over_shards(
    method: Callable[..., Any], sequences: Iterable[Any], pool: Pool, **options: Any
) -> Iterator[Any]:
    """Yield `method(shard, **options)` for each shard of `sequences`, in order."""
    shards: Sequence[Shard]
    if isinstance(sequences, Shardable):
        shards = shards_of(sequences)
    else:
        items = list(map(materialize, as_sequence_list(sequences)))
        sizes = (len(item) if isinstance(item, Sized) else 0 for item in items)
        shards = split_into_shards(items, sizes, _MIN_SHARD_FRAMES)
    return pool.map(_call_on_shard, (compiled_if_sharded(method, len(shards)), options), shards)


def materialize(sequence: Any) -> Any:
    """Return an iterator's items as a list, which can be pickled; anything else as it is."""
    return list(sequence) if isinstance(sequence, Iterator) else sequence


def _call_on_shard(common: tuple[Callable[..., Any], dict[str, Any]], shard: Shard) -> Any:
    method, options = common
    return shard.answer(method, workers=1, **options)
