"""Maps a task over threads, and gives the results in order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import TypeVar

from wfst.core.errors import check_count

T = TypeVar("T")
R = TypeVar("R")


def check_workers(workers: int | None) -> int | None:
    """Return `workers`, which must be a positive number or None for one thread a core."""
    return None if workers is None else check_count("workers", workers, 1)


def in_threads(task: Callable[[T], R], items: Iterable[T], workers: int | None) -> Iterator[R]:
    """Yield `task(item)` for each of `items`, using `workers` threads (None: one a core)."""
    workers, items = workers or cores(), iter(items)
    firsts = list(islice(items, 2 * (workers > 1)))
    items = chain(firsts, items)
    if len(firsts) <= 1:
        yield from map(task, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    pool = ThreadPoolExecutor(workers)
    try:
        # Only a few items run ahead, since each result may hold a full set of counts.
        running: deque[Future[R]] = deque()
        for item in items:
            running.append(pool.submit(task, item))
            if len(running) > 2 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
