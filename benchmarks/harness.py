"""Times the product and a peer in turn, and prints tables."""

import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

DATA = Path(__file__).parents[2] / "shared" / "data"


class SkippedError(Exception):
    """A benchmark lacks its data or its peer."""


def data(name: str) -> Path:
    """Return the path of a public data file, which lies beside the checkout."""
    if not (DATA / name).exists():
        raise SkippedError(f"../shared/data/{name} is absent")
    return DATA / name


def seconds(job: Callable[[], object]) -> float:
    """Time one call. Freeing its result is not part of the job."""
    began = time.perf_counter()
    result = job()
    ended = time.perf_counter()
    del result
    return ended - began


def medians(*jobs: Callable[[], object], rounds: int = 7) -> list[float]:
    """Run the jobs in turn, once to warm up and then `rounds` times. Returns median seconds."""
    times = [[seconds(job) for job in jobs] for _ in range(rounds + 1)][1:]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def peak_megabytes(job: Callable[[], object]) -> float:
    """Return the most that `job` holds at once in Python objects and NumPy arrays."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def agree(what: str, same: object) -> None:
    """Stop unless the product's answer is the peer's: a wrong answer has no speed."""
    if not same:
        raise SystemExit(f"the product and the peer disagree on {what}")


def ratio(ours: float, theirs: float, target: float | None = None) -> str:
    """Say how many times faster the product is, and whether that misses `target`."""
    missed = target is not None and theirs / ours < target
    return f"{theirs / ours:.1f}x" + (f" (BELOW {target:g}x)" if missed else "")


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, a row at a time as they are measured."""
    rows = iter(rows)
    first = next(rows)
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for group in ([first], rows):
        for row in group:
            print(f"| {' | '.join(map(str, row))} |", flush=True)


def peak_of_command(*arguments: object) -> tuple[float, int]:
    """Return the seconds that a `wfst` command takes as a process, and its peak in megabytes."""
    script = (
        "import atexit, wfst.cli; atexit.register(lambda: print(next(line.split()[1] for line "
        "in open('/proc/self/status') if 'VmHWM' in line))); wfst.cli.main()"
    )
    command, printed = [sys.executable, "-c", script, *map(str, arguments)], []
    took = seconds(lambda: printed.append(subprocess.check_output(command)))
    return took, int(printed[0].split()[-1]) // 1000
