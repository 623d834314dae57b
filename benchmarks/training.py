"""Training continuous HMMs against hmmlearn, and a cascade against the HMM that it equals."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

import wfst
from benchmarks.harness import agree, medians, peak_megabytes, ratio, table
from benchmarks.hmm import MODES, random_tables

DIMENSIONS, LENGTH, ITERATIONS = 39, 200, 3
# The covariances, the components, the target, and how many sequences for 8 states and for 64.
FAMILIES = [("diagonal", 1, 5, (400, 80)), ("full", 1, 5, (80, 40)), ("diagonal", 4, 10, (80, 40))]


def continuous(states: int, covariance: str, mixtures: int) -> wfst.Hmm:
    """Return a model whose states overlap about as much as those of speech do."""
    random, shape = np.random.default_rng(0), (states, mixtures)[: 1 + (mixtures > 1)]
    means = random.normal(0, 0.5, (*shape, DIMENSIONS))
    spreads = random.uniform(0.5, 1.5, means.shape)
    spreads = spreads[..., None] * np.eye(DIMENSIONS) if covariance == "full" else spreads
    emissions = (
        wfst.GaussianMixtures(np.full(shape, 1 / mixtures), means, spreads)
        if mixtures > 1
        else wfst.Gaussians(means, spreads)
    )
    start, moves, _ = random_tables(states, 1)
    return wfst.Hmm(start, 0.3 * moves + 0.7 * np.eye(states), emissions)


def gaussians() -> None:
    def row(states: int, covariance: str, mixtures: int, target: int, count: int) -> list[object]:
        model = continuous(states, covariance, mixtures)
        data = [np.array(p.input) for p in model.sample_batch(count, length=LENGTH, seed=0)]
        frames = np.concatenate(data)

        def theirs(mode: str, iterations: int) -> object:
            peer = model.to_hmmlearn().set_params(
                n_iter=iterations, tol=-np.inf, implementation=mode
            )
            peer._init = lambda *_: (
                None
            )  # Its mixtures would cluster first, and discard the result.
            if mixtures > 1:
                peer._init_covar_priors()
            return peer.fit(frames, [LENGTH] * count)

        ours = partial(wfst.train, model, data, iterations=ITERATIONS, workers=1)
        once, peer = ours(iterations=1).model, theirs("log", 1)
        agree("the means", np.allclose(once.emissions.means, peer.means_, atol=1e-7))
        agree("the transitions", np.allclose(once.transitions, peer.transmat_, atol=1e-9))
        mode = MODES[np.argmin(medians(*(partial(theirs, m, 1) for m in MODES), rounds=1))]
        times = medians(ours, partial(theirs, mode, ITERATIONS), rounds=3)
        each = (f"{1e9 * t / ITERATIONS / len(frames):,.0f}" for t in times)
        kind = f"{mixtures} x {covariance}" if mixtures > 1 else covariance
        return [kind, states, count, *each, ratio(*times, target), f"{peak_megabytes(ours):.0f}"]

    rows = (
        row(states, *family[:3], family[3][i])
        for family, (i, states) in product(FAMILIES, enumerate((8, 64)))
    )
    title = (
        f"Baum-Welch in {DIMENSIONS} dimensions: calls of {ITERATIONS} iterations on sequences of "
        f"{LENGTH} frames; ns a frame and iteration"
    )
    table(title, ("emissions", "states", "sequences", "wfst", "hmmlearn", "ratio", "peak MB"), rows)


def stages(tables: list[np.ndarray]) -> tuple[wfst.Fst, wfst.Fst]:
    """Return an HMM's emissions as a channel with one state, and its transitions as a bigram."""
    start, moves, emissions = tables
    states, symbols = emissions.shape
    hidden, seen = np.divmod(np.arange(emissions.size), symbols)
    build = partial(
        wfst.Fst.from_arrays, start=0, weights="probability", output_symbols=range(states)
    )
    loops = 0 * seen, 0 * seen, seen + 1, hidden + 1, emissions.ravel()
    before, after = np.divmod(np.arange(states * (states + 1)), states)
    steps = before, after + 1, after + 1, after + 1, np.append(start, moves)
    return (
        build(*loops, finals={0: 1}, input_symbols=range(symbols)),
        build(*steps, finals=np.ones(states + 1), input_symbols=range(states)),
    )


def cascade() -> None:
    def rows() -> Iterator[list[object]]:
        sizes = (27, 27, 1, 2000), (27, 27, 2000, 100), (17, 20_000, 10_000, 20)
        for states, symbols, count, length in sizes:
            tables = random_tables(states, symbols)
            data = list(np.random.default_rng(0).integers(symbols, size=(count, length)))
            parts, train = stages(tables), partial(wfst.train, sequences=data, workers=1)

            def staged(iterations: int, parts: tuple = parts, train: partial = train) -> list:
                model, modes = wfst.Cascade(*parts), ["given-output", "fixed"]
                return train(model, normalize=modes, iterations=iterations).log_likelihoods

            hmm = wfst.Hmm(*tables)
            fixed = train(hmm, locked=["start", "transition"], iterations=3).log_likelihoods
            agree("the likelihoods", np.allclose(staged(3), fixed, 1e-10))
            for iterations in (20, 1):
                times = medians(
                    partial(staged, iterations), partial(train, hmm, iterations=iterations)
                )
                share = f"{times[0] / times[1]:.2f}" + " (OVER 3)" * (times[0] > 3 * times[1])
                size = f"{states} x {symbols:,}", f"{count * length:,}"
                yield [*size, iterations, *(f"{1e3 * t:,.1f}" for t in times), share]

    title = "A channel under a fixed bigram model, composing included, against the same Hmm"
    table(title, ("channel", "frames", "iterations", "Cascade ms", "Hmm ms", "share"), rows())
