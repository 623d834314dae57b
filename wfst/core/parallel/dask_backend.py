"""Running the jobs of `shards` on a Dask cluster.

Data goes out inside tasks and is never scattered, so the scheduler can recompute whatever a lost
worker held. It goes as pickled bytes, since Dask would otherwise search every list for futures.
"""

import re
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import reduce
from typing import Any, TypeVar

import cloudpickle
from distributed import KilledWorker

from wfst.core.caching import cached_property
from wfst.core.errors import InputError, WfstError, warn

R = TypeVar("R")

_MAX_CLAIMED_BYTES = 1 << 26
_ADDRESS = re.compile(r"((tcp|tls|ucx|wss?)://)?[^/\s]+:\d+(/\S*)?")
_CLIENT_CLOSED = (
    "the Dask client is closed or has lost its scheduler; connect again, and repeat the call"
)


class _PreparedShard:
    """A prepared shard on a worker. If Dask moves or spills it, it is prepared again."""

    def __init__(self, common: Any, pickled: bytes) -> None:
        self.common, self.pickled = common, pickled

    @cached_property
    def value(self) -> Any:
        prepare, shard = cloudpickle.loads(self.pickled)
        return prepare(self.common.value, shard)

    def __reduce__(self) -> tuple[Any, ...]:
        return _PreparedShard, (self.common, self.pickled)

    def __sizeof__(self) -> int:
        """Claim to outweigh the parameters, since Dask runs a task where its largest input is."""
        return max(
            len(self.pickled), min(4 * len(self.common.data) + (1 << 22), _MAX_CLAIMED_BYTES)
        )


class _Common:
    """The data that every task of a pass needs. Each worker unpickles it once."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    @cached_property
    def value(self) -> Any:
        return cloudpickle.loads(self.data)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Common, (self.data,)


def map_shards(
    client: Any, task: Callable[[Any, Any], R], common: Any, shards: Iterable[Any]
) -> Iterator[R]:
    """Yield `task(common, shard)` for each shard, with a few tasks pending for each thread."""
    shared, running = _broadcast(client, common), deque[Any]()
    max_running = 2 * max(2, sum(_threads_by_worker(client).values()))
    for shard in shards:
        running.append(_submit(client, _map_task, shared, cloudpickle.dumps((task, shard))))
        if len(running) > max_running:
            yield cloudpickle.loads(_result(running.popleft()))
    while running:
        yield cloudpickle.loads(_result(running.popleft()))


def prepare_shards(
    client: Any, prepare: Callable[[Any, Any], Any], common: Any, shards: Sequence[Any]
) -> list[Any]:
    """Return a future of `prepare(common, shard)` for each shard, assigning them round-robin."""
    shared, workers = _broadcast(client, common), sorted(_threads_by_worker(client)) or [""]
    futures = []
    for i, shard in enumerate(shards):
        worker, pickled = workers[i % len(workers)], cloudpickle.dumps((prepare, shard))
        placement = {"workers": [worker], "allow_other_workers": True} if worker else {}
        futures.append(_submit(client, _prepare_task, shared, pickled, **placement))
    for future in futures:  # The first error is that of the first shard that has one.
        _result(_submit(client, bool, future))
    return futures


def reduce_shards(
    client: Any,
    task: Callable[[Any, Any], R],
    common: Any,
    prepared_shards: list[Any],
    plus: Callable[[R, R], R],
    fan_in: int,
) -> R:
    """Return the sum of `task(common, prepared)`, added on the workers `fan_in` at a time."""
    shared = _broadcast(client, (task, common))
    futures = [_submit(client, _reduce_task, shared, prepared) for prepared in prepared_shards]
    while len(futures) > 1:
        groups = (futures[i : i + fan_in] for i in range(0, len(futures), fan_in))
        futures = [_submit(client, _sum, plus, *group) for group in groups]
    result: R = _result(futures[0])
    return result


def _threads_by_worker(client: Any) -> dict[str, int]:
    if not (threads := client.nthreads()):
        warn("the Dask cluster has no workers yet; the job waits until one joins")
    return dict(threads)


def _broadcast(client: Any, value: Any) -> Any:
    return _submit(client, _Common, cloudpickle.dumps(value))


def _submit(client: Any, function: Callable[..., Any], *arguments: Any, **placement: Any) -> Any:
    if client.status != "running":
        raise WfstError(_CLIENT_CLOSED)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(function, *arguments, pure=False, **placement)


def _result(future: Any) -> Any:
    try:
        return future.result()
    except CancelledError:
        raise WfstError(_CLIENT_CLOSED) from None
    except KilledWorker:
        raise WfstError(
            "workers died repeatedly on one shard of the data; give them more memory"
        ) from None


@contextmanager
def connect_client(address: str) -> Iterator[Any]:
    """Yield a client of the scheduler at `address`."""
    from distributed import Client

    if not _ADDRESS.fullmatch(address):
        raise InputError(f"{address!r} is not a scheduler's address; give one like tcp://host:8786")
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WfstError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


def _map_task(shared: _Common, pickled: bytes) -> bytes:
    task, shard = cloudpickle.loads(pickled)
    return bytes(cloudpickle.dumps(task(shared.value, shard)))


def _prepare_task(shared: _Common, pickled: bytes) -> _PreparedShard:
    prepared = _PreparedShard(shared, pickled)
    prepared.value  # noqa: B018 (Prepare it here, so that this task raises any error.)
    return prepared


def _reduce_task(shared: _Common, prepared: _PreparedShard) -> Any:
    task, common = shared.value
    return task(common, prepared.value)


def _sum(plus: Callable[[R, R], R], *results: R) -> R:
    return reduce(plus, results)
