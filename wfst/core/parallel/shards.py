"""Maps and reduces over pieces of a job, on threads or on a Dask cluster.

The pieces and the order in which their results are added depend only on the data, so the number of
workers never changes an answer.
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
TARGET_SHARDS = 32  # What a job is cut into, unless they would be very small or very large.


class Shard(ABC):
    """Some of a corpus's sequences, in a form that is cheap to send."""

    @abstractmethod
    def load(self) -> Iterable[Any]:
        """Return the sequences."""

    @abstractmethod
    def locate(self, error: WfstError, index: int) -> None:
        """Give `error` the place in the whole corpus of sequence `index` of this shard."""

    def answer(self, method: Callable[..., R], /, *args: Any, **kwargs: Any) -> R:
        """Call `method` on the sequences, `placing` its errors."""
        with self.placing():
            return method(self.load(), *args, **kwargs)

    @contextmanager
    def placing(self) -> Iterator[None]:
        """Make an error about `sequences[i]` of this piece name its place in the corpus."""
        try:
            yield
        except WfstError as error:
            if error.index is not None:
                self.locate(error, error.index)
            raise


class Shardable(ABC):
    """A corpus that can be cut into pieces without being read."""

    @abstractmethod
    def _shards(self) -> Sequence[Shard]: ...


class ListShard(Shard):
    """The sequences from number `first`."""

    def __init__(self, sequences: Iterable[Any], first: int) -> None:
        self.sequences, self.first = sequences, first

    def load(self) -> Iterable[Any]:
        return self.sequences

    def locate(self, error: WfstError, index: int) -> None:
        locate(error, index=self.first + index)


def split_into_shards(items: list[Any], sizes: Iterable[int], least: int) -> list[ListShard]:
    """Cut `items` into runs whose `sizes` add up to at least `least`."""
    sizes, pieces, first, size = [each + 1 for each in sizes], [], 0, 0
    enough = max(least, min(sum(sizes) // TARGET_SHARDS, 1 << 22))
    for end, each in enumerate(sizes, 1):
        if (size := size + each) >= enough or end == len(items):
            pieces.append(ListShard(items[first:end], first))
            first, size = end, 0
    return pieces


class Pool(NamedTuple):
    """Where work is done: on a Dask `client`, or else on `workers` threads (None: one a core)."""

    workers: int | None = None
    client: Any = None

    def map(self, task: Callable[[C, P], R], common: C, pieces: Iterable[P]) -> Iterator[R]:
        """Yield `task(common, piece)` for each piece. Only a few are taken ahead."""
        if self.client is None:
            return thread_map(partial(task, common), pieces, self.workers)
        from wfst.core.parallel import dask_backend

        return dask_backend.map_shards(self.client, task, common, pieces)


def pool_of(workers: int | None, executor: Any) -> Pool:
    """Return the pool for these two options, or raise `InputError`."""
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
    """`prepare(common, piece)` of each piece, kept where it was made.

    A worker that takes over from a lost one prepares its pieces again, so `prepare` must be pure.
    """

    def __init__(
        self, pool: Pool, prepare: Callable[[C, P], S], common: C, pieces: Sequence[P]
    ) -> None:
        self.pool = pool
        if pool.client is None:
            self.held: list[Any] = list(pool.map(prepare, common, pieces))
            return
        from wfst.core.parallel import dask_backend

        self.held = dask_backend.prepare_shards(pool.client, prepare, common, pieces)

    def reduce(self, task: Callable[[C, S], R], common: C, plus: Callable[[R, R], R]) -> R:
        """Return the sum of `task(common, shard)` over the shards. `plus` must change neither."""
        task = compiled_if_sharded(task, len(self.held))
        if self.pool.client is not None:
            from wfst.core.parallel import dask_backend

            return dask_backend.reduce_shards(
                self.pool.client, task, common, self.held, plus, FAN_IN
            )
        results, count = self.pool.map(task, common, self.held), len(self.held)
        while count > 1:
            results, count = _by_groups(results, plus), -(-count // FAN_IN)
        return next(results)


def _by_groups(results: Iterator[R], plus: Callable[[R, R], R]) -> Iterator[R]:
    for first in results:
        yield reduce(plus, islice(results, FAN_IN - 1), first)


def shards_of(corpus: Shardable) -> Sequence[Shard]:
    """Return the shards that `corpus` cuts itself into, in order."""
    return corpus._shards()
