"""The Dask side of `shards`.

Data goes out inside tasks and is never scattered, so the scheduler can make again whatever a lost
worker held. It goes as bytes, since Dask would otherwise search through every list for futures.
"""

import re
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cached_property, reduce
from typing import Any, TypeVar

import cloudpickle
from distributed import KilledWorker

from wfst.core.errors import InputError, WfstError, warn

R = TypeVar("R")

_SHARD_BYTES = 1 << 26
_ADDRESS = re.compile(r"((tcp|tls|ucx|wss?)://)?[^/\s]+:\d+(/\S*)?")
_LOST = "the Dask client is closed or has lost its scheduler; connect again, and repeat the call"


class _Held:
    """A shard on a worker. If Dask moves or spills it, just its recipe goes."""

    def __init__(self, common: Any, recipe: bytes) -> None:
        self.common, self.recipe = common, recipe

    @cached_property
    def shard(self) -> Any:
        prepare, piece = cloudpickle.loads(self.recipe)
        return prepare(self.common.value, piece)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Held, (self.common, self.recipe)

    def __sizeof__(self) -> int:
        """Tasks go where their largest input is, and this should outweigh the parameters."""
        return max(len(self.recipe), min(4 * len(self.common.data) + (1 << 22), _SHARD_BYTES))


class _Common:
    """What every task of a pass needs. Each worker unpacks it once."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    @cached_property
    def value(self) -> Any:
        return cloudpickle.loads(self.data)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Common, (self.data,)


def map_shards(
    client: Any, task: Callable[[Any, Any], R], common: Any, pieces: Iterable[Any]
) -> Iterator[R]:
    """Yield `task(common, piece)` for each piece, with a few for each thread under way."""
    shared, running = _shared(client, common), deque[Any]()
    ahead = 2 * max(2, sum(_threads(client).values()))
    for piece in pieces:
        running.append(_submit(client, _once, shared, cloudpickle.dumps((task, piece))))
        if len(running) > ahead:
            yield cloudpickle.loads(_result(running.popleft()))
    while running:
        yield cloudpickle.loads(_result(running.popleft()))


def prepare_shards(
    client: Any, prepare: Callable[[Any, Any], Any], common: Any, pieces: Sequence[Any]
) -> list[Any]:
    """Return a future for each prepared piece. They are dealt out to the workers in turn."""
    shared, workers = _shared(client, common), sorted(_threads(client)) or [""]
    futures = []
    for i, piece in enumerate(pieces):
        worker, recipe = workers[i % len(workers)], cloudpickle.dumps((prepare, piece))
        where = {"workers": [worker], "allow_other_workers": True} if worker else {}
        futures.append(_submit(client, _prepared, shared, recipe, **where))
    for future in futures:  # The first error is that of the first piece that has one.
        _result(_submit(client, bool, future))
    return futures


def reduce_shards(
    client: Any,
    task: Callable[[Any, Any], R],
    common: Any,
    shards: list[Any],
    plus: Callable[[R, R], R],
    fan_in: int,
) -> R:
    """Return the sum of `task(common, shard)`, which is added up on the workers."""
    shared = _shared(client, (task, common))
    futures = [_submit(client, _on_shard, shared, shard) for shard in shards]
    while len(futures) > 1:
        groups = (futures[i : i + fan_in] for i in range(0, len(futures), fan_in))
        futures = [_submit(client, _sum, plus, *group) for group in groups]
    result: R = _result(futures[0])
    return result


def _threads(client: Any) -> dict[str, int]:
    if not (threads := client.nthreads()):
        warn("the Dask cluster has no workers yet; the job waits until one joins")
    return dict(threads)


def _shared(client: Any, value: Any) -> Any:
    return _submit(client, _Common, cloudpickle.dumps(value))


def _submit(client: Any, function: Callable[..., Any], *arguments: Any, **where: Any) -> Any:
    if client.status != "running":
        raise WfstError(_LOST)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(function, *arguments, pure=False, **where)


def _result(future: Any) -> Any:
    try:
        return future.result()
    except CancelledError:
        raise WfstError(_LOST) from None
    except KilledWorker:
        raise WfstError(
            "workers died again and again on one piece of the data; give them more memory"
        ) from None


@contextmanager
def connect_client(address: str) -> Iterator[Any]:
    """Yield a client of the scheduler at `address`."""
    from distributed import Client

    if not _ADDRESS.fullmatch(address):
        raise InputError(f"{address!r} is no scheduler's address; give one like tcp://host:8786")
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WfstError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


def _once(shared: _Common, recipe: bytes) -> bytes:
    task, piece = cloudpickle.loads(recipe)
    return bytes(cloudpickle.dumps(task(shared.value, piece)))


def _prepared(shared: _Common, recipe: bytes) -> _Held:
    kept = _Held(shared, recipe)
    kept.shard  # noqa: B018
    return kept


def _on_shard(shared: _Common, kept: _Held) -> Any:
    task, common = shared.value
    return task(common, kept.shard)


def _sum(plus: Callable[[R, R], R], *results: R) -> R:
    return reduce(plus, results)
