"""Threads: a map that keeps its order, and long calls that Ctrl-C need not wait for."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any, TypeVar

from wfst.core.options import check_count

T = TypeVar("T")
R = TypeVar("R")


class _Thread(threading.local):
    ended: threading.Event | None = None


_thread = _Thread()


def check_workers(workers: int | None) -> int | None:
    """Return `workers`, which must be a positive number or None for one thread a core."""
    return None if workers is None else check_count("workers", workers, 1)


def thread_map(task: Callable[[T], R], items: Iterable[T], workers: int | None) -> Iterator[R]:
    """Yield `task(item)` for each of `items`, using `workers` threads (None: one a core)."""
    workers, items = workers or available_cores(), iter(items)
    firsts = list(islice(items, 2 * (workers > 1)))
    items = chain(firsts, items)
    if len(firsts) <= 1:
        yield from map(task, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    ended = threading.Event()
    pool = ThreadPoolExecutor(workers, initializer=setattr, initargs=(_thread, "ended", ended))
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
        ended.set()
        pool.shutdown(wait=False, cancel_futures=True)


def stop_if_cancelled() -> None:
    """End a task of `thread_map` whose result nobody waits for, after an error or Ctrl-C."""
    if _thread.ended is not None and _thread.ended.is_set():
        raise KeyboardInterrupt


def run_interruptibly(function: Callable[..., R], /, *args: Any, **kwargs: Any) -> R:
    """Make a long native call, which frees the GIL, on a thread of its own, and wait for it.

    Ctrl-C ends the wait. The call then runs out unheeded, so it must change only its own results.
    """
    from concurrent.futures import Future

    future: Future[R] = Future()

    def call() -> None:
        try:
            future.set_result(function(*args, **kwargs))
        except BaseException as error:
            future.set_exception(error)

    (thread := threading.Thread(target=call, daemon=True)).start()
    while thread.is_alive():
        thread.join(0.1)
        stop_if_cancelled()
    return future.result()


def run_interruptibly_if_large(
    size: int, function: Callable[..., R], /, *args: Any, **kwargs: Any
) -> R:
    """Make a call `aside` if it sorts, or goes at random through, millions of items."""
    return (
        run_interruptibly(function, *args, **kwargs)
        if size > 1 << 21
        else function(*args, **kwargs)
    )


def available_cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
