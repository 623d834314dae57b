"""Map and reduce over the shards of a job, on threads or on a Dask cluster.

A shard is a share of the data that one task works on. The shards, and the order in which their
results are added, depend only on the data, so the number of workers never changes an answer.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar

from wfst.core.errors import InputError, WfstError, locate
from wfst.core.kernel import compiled_if_sharded
from wfst.core.messages import Message, Option
from wfst.core.threads import check_workers, thread_map

C = TypeVar("C")
P = TypeVar("P")
R = TypeVar("R")
S = TypeVar("S")

FAN_IN = 8  # Results are added this many at a time, and then those sums likewise.
TARGET_SHARDS = 32  # Shards in a job, unless they would be very small or very large.
_MAX_SHARD_SIZE = 1 << 22


class Shard(ABC):
    """Consecutive sequences of a corpus, in a form that is cheap to send to a worker."""

    @abstractmethod
    def load(self) -> Iterable[Any]:
        """Return the sequences."""

    @abstractmethod
    def locate(self, error: WfstError, index: int) -> None:
        """Give `error` the place in the whole corpus of sequence `index` of this shard."""

    def answer(self, method: Callable[..., R], /, *args: Any, **kwargs: Any) -> R:
        """Return `method(sequences, ...)`, with any error located in the whole corpus."""
        with self.locating_errors():
            return method(self.load(), *args, **kwargs)

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Turn an error's `index` in this shard into its place in the whole corpus."""
        try:
            yield
        except WfstError as error:
            if error.index is not None:
                self.locate(error, error.index)
            raise


class Shardable(ABC):
    """A corpus that can be cut into shards without being read."""

    @abstractmethod
    def _shards(self) -> Sequence[Shard]: ...


class ListShard(Shard):
    """Sequences in memory. The first of them is number `first` in the corpus."""

    def __init__(self, sequences: Iterable[Any], first: int) -> None:
        self.sequences, self.first = sequences, first

    def load(self) -> Iterable[Any]:
        return self.sequences

    def locate(self, error: WfstError, index: int) -> None:
        locate(error, index=self.first + index)


def split_into_shards(items: list[Any], sizes: Iterable[int], min_size: int) -> list[ListShard]:
    """Cut `items` into about `TARGET_SHARDS` shards, each but the last of at least `min_size`.

    A shard's size is the sum of its items' `sizes`, plus one for each item.
    """
    sizes = [size + 1 for size in sizes]
    target_size = max(min_size, min(sum(sizes) // TARGET_SHARDS, _MAX_SHARD_SIZE))
    shards, first, shard_size = [], 0, 0
    for end, size in enumerate(sizes, 1):
        shard_size += size
        if shard_size >= target_size or end == len(items):
            shards.append(ListShard(items[first:end], first))
            first, shard_size = end, 0
    return shards


class Pool(NamedTuple):
    """Where work is done: on a Dask `client`, or else on `workers` threads (None: one per core)."""

    workers: int | None = None
    client: Any = None

    def map(self, task: Callable[[C, P], R], common: C, shards: Iterable[P]) -> Iterator[R]:
        """Yield `task(common, shard)` for each shard, in order. Only a few are started ahead."""
        if self.client is None:
            return thread_map(partial(task, common), shards, self.workers)
        from wfst.core.parallel import dask_backend

        return dask_backend.map_shards(self.client, task, common, shards)


def pool_of(workers: int | None, executor: Any) -> Pool:
    """Return the pool that the options `workers` and `executor` ask for, or raise `InputError`."""
    if executor is not None and not hasattr(executor, "nthreads"):
        raise InputError(
            Message(
                f"executor is a {type(executor).__name__}; give a dask.distributed.Client, or None "
                "to use ",
                Option("workers"),
                " threads",
            )
        )
    return Pool(check_workers(workers), executor)


class PreparedShards(Generic[S]):
    """The result of `prepare(common, shard)` for each shard, kept on the worker that made it.

    A worker that takes over from a lost one prepares its shards again, so `prepare` must be pure.
    """

    def __init__(
        self, pool: Pool, prepare: Callable[[C, P], S], common: C, shards: Sequence[P]
    ) -> None:
        self.pool = pool
        if pool.client is None:
            self.prepared: list[Any] = list(pool.map(prepare, common, shards))
            return
        from wfst.core.parallel import dask_backend

        self.prepared = dask_backend.prepare_shards(pool.client, prepare, common, shards)

    def reduce(self, task: Callable[[C, S], R], common: C, plus: Callable[[R, R], R]) -> R:
        """Return the sum of `task(common, prepared)` over the prepared shards.

        `plus` adds two results, and must not change either.
        """
        task = compiled_if_sharded(task, len(self.prepared))
        if self.pool.client is not None:
            from wfst.core.parallel import dask_backend

            return dask_backend.reduce_shards(
                self.pool.client, task, common, self.prepared, plus, FAN_IN
            )
        results, count = self.pool.map(task, common, self.prepared), len(self.prepared)
        while count > 1:
            results, count = _sum_groups(results, plus), -(-count // FAN_IN)
        return next(results)


def _sum_groups(results: Iterator[R], plus: Callable[[R, R], R]) -> Iterator[R]:
    """Yield the sum of each `FAN_IN` results in turn."""
    for first in results:
        yield reduce(plus, islice(results, FAN_IN - 1), first)


def shards_of(corpus: Shardable) -> Sequence[Shard]:
    """Return the shards that `corpus` cuts itself into, in order."""
    return corpus._shards()
