"""How the main jobs grow with their data, and what threads and a cluster do for them."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np

import wfst
from benchmarks import jobs
from benchmarks.harness import medians, ratio, seconds, table
from benchmarks.jobs import JOBS
from wfst.core.parallel.shards import Pool
from wfst.models.linear_chain.crf import CrfLoss
from wfst.models.ngram.counting import count_ngrams
from wfst.tasks.tagging.linear import _examples
from wfst.tasks.tagging.sentences import training_set_of


def _counting(folder: Path) -> jobs.Job:
    corpus = wfst.Corpus(jobs.text(1e7, folder))
    return lambda workers=None, executor=None: count_ngrams(
        corpus, 3, 1, None, Pool(workers, executor)
    )


def _gradients(_: Path) -> jobs.Job:
    """The shards are made once for each way of working, in the round that warms up."""
    examples = _examples(training_set_of(jobs.tagged(2e5), None, None, partial=True), None)[1]
    loss_for = cache(lambda *pool: CrfLoss(examples, "common", 0.5, Pool(*pool)))

    def job(workers: int | None = None, executor: object = None) -> None:
        loss = loss_for(workers, executor)
        for _ in range(10):
            loss(np.zeros(len(loss.free)))

    return job


_SHARDED = {
    "Baum-Welch, 64 states, 10⁶ frames, 10 iterations": lambda folder: partial(
        jobs.baum_welch(1, folder), iterations=10
    ),
    "`decode_batch`, the same": partial(jobs.decode_batch, 1),
    "counting trigrams, 10⁷ words in a file": _counting,
    "`NGram.train`, which then smooths": partial(jobs.ngram, 10),
    "ten CRF gradients, 2 x 10⁵ words": _gradients,
    "`CrfTagger.train`, 40 iterations": partial(jobs.tagger, "CrfTagger", 2, iterations=40),
}


def growth() -> None:
    def measured(name: str, scale: int) -> list[float]:
        command = [sys.executable, "-m", "benchmarks.scale", name, str(scale)]
        settings = os.environ | {"WFST_JIT": "always", "OPENBLAS_NUM_THREADS": "1"}
        return json.loads(subprocess.check_output(command, env=settings))

    def rows() -> Iterator[list[str]]:
        for name in JOBS:
            (took, peak, _), (longer, higher, deaf) = measured(name, 1), measured(name, 10)
            yield [name, f"{took:.2f}", f"{longer:.1f}", peak, higher, f"{deaf:.2f}"]

    columns = "job, at its usual size", "s", "ten times", "MB", "ten times", "Ctrl-C, s"
    table("Growth on one thread; MB at the peak, beyond the input", columns, rows())


def threads() -> None:
    table("Two threads", ("job", "one thread, s", "gain"), _gains(1.6, workers=2))


def cluster() -> None:
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as made, Client(made) as client:
        table("Two Dask workers", ("job", "one thread, s", "gain"), _gains(None, executor=client))
        tiny = partial(wfst.train, wfst.Hmm([1], [[1]], [[1]]), [[0] * 4096] * 32, executor=client)
        few, many = medians(partial(tiny, iterations=1), partial(tiny, iterations=11), rounds=3)
        table("Scheduling", ("ms an iteration of 32 shards",), [[f"{100 * (many - few):.0f}"]])


def _gains(target: float | None, **way: object) -> Iterator[list[str]]:
    for name, prepare in _SHARDED.items():
        with tempfile.TemporaryDirectory() as folder:
            job = prepare(Path(folder))
            rounds = 3 if seconds(job) > 2 else 11
            one, more = medians(partial(job, workers=1), partial(job, **way), rounds=rounds)
        yield [name, f"{one:.2f}", ratio(more, one, target)]


def watched(job: Callable[[], object]) -> tuple[float, int, float]:
    """Return seconds, megabytes added at the peak, and the longest that a signal had to wait."""

    def megabytes(key: str) -> int:
        status = Path("/proc/self/status").read_text()
        return int(status.split(key)[1].split()[0]) // 1000

    ticks = [time.perf_counter()]
    signal.signal(signal.SIGALRM, lambda *_: ticks.append(time.perf_counter()))
    Path("/proc/self/clear_refs").write_text("5")
    before, _ = megabytes("VmRSS:"), signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    took = seconds(job)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return took, megabytes("VmHWM:") - before, float(np.diff([*ticks, time.perf_counter()]).max())


if __name__ == "__main__":
    warnings.simplefilter("ignore", wfst.WfstWarning)
    with tempfile.TemporaryDirectory() as scratch:
        JOBS[sys.argv[1]](0.02, Path(scratch))(workers=1)
        ready = JOBS[sys.argv[1]](float(sys.argv[2]), Path(scratch))
        print(json.dumps(watched(partial(ready, workers=1))))
