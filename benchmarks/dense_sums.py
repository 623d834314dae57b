"""Small EM jobs beside hmmlearn, and the forward algorithm on a batch beside dgemm."""

import os
from collections.abc import Iterator
from functools import partial
from itertools import product
from unittest.mock import patch

import numpy as np
from hmmlearn.hmm import GaussianHMM

import wfst
from benchmarks.harness import agree, medians, ratio, table
from benchmarks.hmm import SYMBOLS, dgemm_peak, peer, random_tables
from wfst.machines.model import search_graph_of

UPDATES = 20
START, MOVES = np.full(3, 1 / 3), 0.05 + 0.85 * np.eye(3)
BATCHES = (
    (4, 240, 1000),
    (8, 200, 1000),
    (16, 64, 1000),
    (48, 64, 400),
    (128, 64, 400),
    (256, 64, 200),
)


def _fit_peer(means: np.ndarray, frames: np.ndarray) -> GaussianHMM:
    model = GaussianHMM(
        3, implementation="scaling", init_params="", n_iter=UPDATES, tol=-np.inf, covars_prior=0
    )
    model.startprob_, model.transmat_ = START.copy(), MOVES.copy()
    model.means_, model.covars_ = means.copy(), np.full(means.shape, 2.0)
    return model.fit(frames)


def small_em() -> None:
    def rows() -> Iterator[list[object]]:
        for length, dimensions in product((300, 5000), (1, 2, 4)):
            random = np.random.default_rng(0)
            centres = np.outer([0.0, 2, 4], np.ones(dimensions))
            states = np.repeat(random.integers(3, size=length // 10), 10)
            frames = centres[states] + random.normal(size=(length, dimensions))
            start = wfst.Hmm(START, MOVES, wfst.Gaussians(centres + 0.5, 2.0))
            ours = partial(wfst.train, start, [frames], iterations=UPDATES, workers=1)
            theirs = partial(_fit_peer, centres + 0.5, frames)
            with patch.dict(os.environ, WFST_JIT="always"):  # As after a while in any process.
                means = ours().model.emissions.means
            agree("the means", np.allclose(means, theirs().means_, 1e-8))
            times = medians(ours, theirs, rounds=201 if length == 300 else 21)
            milliseconds = (f"{1e3 * time:.1f}" for time in times)
            yield [length, dimensions, *milliseconds, ratio(*times, 1 if length == 300 else 3)]

    columns = "frames", "dimensions", "wfst ms", "hmmlearn ms", "ratio"
    table(f"{UPDATES} EM updates of 3 Gaussian states: the whole call", columns, rows())


def forward_batch() -> None:
    def rows() -> Iterator[list[object]]:
        peak = dgemm_peak()
        for states, count, length in BATCHES:
            tables = random_tables(states, SYMBOLS)
            batch = list(np.random.default_rng(0).integers(SYMBOLS, size=(count, length)))
            model = wfst.Hmm(*tables)
            whole = partial(model.score_batch, batch, workers=1)
            expected = peer(tables, "scaling").score(batch[-1][:, None])
            agree("the score", np.isclose(whole()[-1], expected, 1e-10))
            graph = search_graph_of(model)
            search = partial(graph.engine(batch[0]).score, graph.encoder.batch_frames(batch))
            row: list[object] = [states, f"{count} x {length:,}"]
            for time in medians(search, whole, rounds=21):
                each = time / (count * length)
                row += f"{1e9 * each:,.1f}", f"{states**2 / each / peak:.0%}"
            yield [*row, f"{peak / 1e9:.0f}"]

    columns = "states", "batch", "forward ns/frame", "share", "`score_batch`", "share", "dgemm G/s"
    table("Forward on a batch, alone and with the look-up of symbols", columns, rows())
