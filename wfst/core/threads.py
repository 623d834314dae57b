"""Threads: an ordered parallel map, and long native calls that Ctrl-C can interrupt."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any, TypeVar

from wfst.core.options import check_count

T = TypeVar("T")
R = TypeVar("R")

_LARGE_CALL = 1 << 21  # Items.


class _ThreadState(threading.local):
    cancelled: threading.Event | None = None  # Set when the `thread_map` of this worker ends.


_thread = _ThreadState()


def check_workers(workers: int | None) -> int | None:
    """Return `workers`; raise `InputError` unless it is positive, or None for one per core."""
    return None if workers is None else check_count("workers", workers, 1)


def thread_map(task: Callable[[T], R], items: Iterable[T], workers: int | None) -> Iterator[R]:
    """Yield `task(item)` for each item in order, using `workers` threads (None: one per core)."""
    workers, items = workers or available_cores(), iter(items)
    first_items = list(islice(items, 2 if workers > 1 else 0))
    items = chain(first_items, items)
    if len(first_items) <= 1:
        yield from map(task, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    cancelled = threading.Event()
    pool = ThreadPoolExecutor(
        workers, initializer=setattr, initargs=(_thread, "cancelled", cancelled)
    )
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
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)


def stop_if_cancelled() -> None:
    """Raise `KeyboardInterrupt` in a worker whose `thread_map` has ended by an error or Ctrl-C."""
    if _thread.cancelled is not None and _thread.cancelled.is_set():
        raise KeyboardInterrupt


def run_interruptibly(function: Callable[..., R], /, *args: Any, **kwargs: Any) -> R:
    """Make a long native call, which releases the GIL, on its own thread, and wait for it.

    Ctrl-C ends the wait. The call then finishes in the background, so it must change nothing but
    its own results.
    """
    from concurrent.futures import Future

    future: Future[R] = Future()

    def call() -> None:
        try:
            future.set_result(function(*args, **kwargs))
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.1)
        stop_if_cancelled()
    return future.result()


def run_interruptibly_if_large(
    size: int, function: Callable[..., R], /, *args: Any, **kwargs: Any
) -> R:
    """Call `function`, through `run_interruptibly` if `size` is in the millions.

    `size` is the number of items that the call sorts, or accesses at random.
    """
    if size > _LARGE_CALL:
        return run_interruptibly(function, *args, **kwargs)
    return function(*args, **kwargs)


def available_cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def take_idle(idle: list[R], make: Callable[[], R]) -> R:
    """Take an item out of a list that threads share, or `make` one if the list is empty."""
    try:  # Testing for an empty list first would be a race between threads.
        return idle.pop()
    except IndexError:
        return make()
