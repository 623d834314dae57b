"""Forward, Viterbi and Baum-Welch against hmmlearn."""

import logging
from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np
from hmmlearn.hmm import CategoricalHMM

import wfst
from benchmarks.harness import agree, data, medians, peak_megabytes, ratio, table

SYMBOLS = 32
FRAMES = {4: 2_000_000, 16: 1_000_000, 64: 100_000, 256: 10_000}
MODES = ("scaling", "log")

logging.getLogger("hmmlearn").setLevel(logging.ERROR)


def random_tables(states: int, symbols: int) -> list[np.ndarray]:
    """Return start, transition and emission probabilities without zeros."""
    random = np.random.default_rng(states)
    shapes = (states, None), (states, states), (symbols, states)
    return [random.dirichlet(np.ones(size), rows) for size, rows in shapes]


def peer(tables: list[np.ndarray], mode: str, iterations: int = 1) -> CategoricalHMM:
    """Return hmmlearn's model of `tables`, set never to stop training early."""
    states, symbols = tables[2].shape
    model = CategoricalHMM(
        states,
        n_features=symbols,
        implementation=mode,
        init_params="",
        n_iter=iterations,
        tol=-np.inf,
    )
    model.startprob_, model.transmat_, model.emissionprob_ = (part.copy() for part in tables)
    return model


def long_sequences() -> Iterator[tuple[int, wfst.Hmm, list[CategoricalHMM], np.ndarray]]:
    for states, frames in FRAMES.items():
        tables = random_tables(states, SYMBOLS)
        sequence = np.random.default_rng(0).integers(SYMBOLS, size=frames)
        yield states, wfst.Hmm(*tables), [peer(tables, mode) for mode in MODES], sequence


def dgemm_peak() -> float:
    """Return the multiply-adds a second of a large matrix product on one core."""
    matrix = np.random.default_rng(0).random((1536, 1536))
    return len(matrix) ** 3 / medians(lambda: matrix @ matrix)[0]


def forward() -> None:
    def rows() -> Iterator[list[object]]:
        peak = dgemm_peak()
        for states, ours, peers, sequence in long_sequences():
            column = sequence[:, None]
            agree("the score", np.isclose(ours.score(sequence), peers[0].score(column), 1e-10))
            # Log mode is far slower here; a tenth of the frames is enough to show it.
            tenth = column[: len(column) // 10]
            fastest = np.argmin(medians(*(partial(p.score, tenth) for p in peers), rounds=1))
            times = medians(partial(ours.score, sequence), partial(peers[fastest].score, column))
            rate = states**2 * len(sequence) / times[0]
            yield [
                *(states, *(f"{1e9 * t / len(sequence):,.0f}" for t in times), MODES[fastest]),
                ratio(*times, 4 if states == 4 else 6),
                f"{rate / peak:.0%} of {peak / 1e9:.0f} G/s",
            ]

    columns = "states", "wfst ns/frame", "hmmlearn", "its mode", "ratio", "share of dgemm"
    table("Forward: `score` of one long sequence", columns, rows())


def viterbi() -> None:
    def decode(model: wfst.Hmm, sequence: np.ndarray) -> object:
        return model.decode(sequence).output

    def rows() -> Iterator[list[object]]:
        for states, ours, peers, sequence in long_sequences():
            column, path = sequence[:, None], ours.decode(sequence)
            log, best = peers[0].decode(column)
            agree("the best score", np.isclose(path.log_probability, log, 1e-10))
            agree("the best path", np.mean(best == path.output) > 0.99)  # Ties may differ.
            bare, listed, *theirs = medians(
                partial(ours.decode, sequence),
                partial(decode, ours, sequence),
                *(partial(model.decode, column) for model in peers),
            )
            target = 3 if states == 4 else 4
            yield [
                *(states, *(f"{1e9 * t / len(sequence):,.0f}" for t in (bare, min(theirs)))),
                *(ratio(bare, min(theirs), target), ratio(listed, min(theirs))),
                f"{peak_megabytes(partial(decode, ours, sequence)):,.0f}",
            ]

    columns = "states", "wfst ns/frame", "hmmlearn", "ratio", "with `.output` as a list", "peak MB"
    table("Viterbi: `decode` of one long sequence", columns, rows())


def baum_welch() -> None:
    corpus = wfst.read_tagged(data("ud-english-ewt/en_ewt-ud-train.conllu.gz"))
    sentences = [[word for word, _ in sentence] for sentence in corpus]
    numbers = {word: i for i, word in enumerate(dict.fromkeys(chain.from_iterable(sentences)))}
    arrays = [np.array([numbers[word] for word in sentence]) for sentence in sentences]
    column, lengths = np.concatenate(arrays)[:, None], list(map(len, arrays))
    tables = random_tables(17, len(numbers))
    numbered, named = wfst.Hmm(*tables), wfst.Hmm(*tables, symbols=list(numbers))

    def theirs(mode: str, iterations: int) -> CategoricalHMM:
        return peer(tables, mode, iterations).fit(column, lengths)

    trained, expected = wfst.train(named, sentences, iterations=2).model, theirs("scaling", 2)
    agree("the transitions", np.allclose(trained.transitions, expected.transmat_, 1e-8, 0))
    agree("the emissions", np.allclose(trained.emissions, expected.emissionprob_, 1e-8, 0))
    mode = MODES[np.argmin(medians(*(partial(theirs, mode, 1) for mode in MODES), rounds=1))]

    def rows(iterations: int) -> Iterator[list[object]]:
        ours = partial(wfst.train, iterations=iterations)
        jobs = {
            "integer arrays": partial(ours, numbered, arrays, workers=1),
            "lists of words": partial(ours, named, sentences, workers=1),
            "integer arrays, two threads": partial(ours, numbered, arrays, workers=2),
        }
        best, *times = medians(partial(theirs, mode, iterations), *jobs.values(), rounds=5)
        for name, time in zip(jobs, times, strict=True):
            each = (f"{1e3 * t / iterations:,.0f}" for t in (time, best))
            yield [iterations, name, *each, ratio(time, best, 15)]

    peak = peak_megabytes(partial(wfst.train, numbered, arrays, iterations=2, workers=1))
    table(
        f"Baum-Welch: whole calls over their iterations; 17 states, {len(sentences):,} EWT "
        f"sentences, {len(numbers):,} words; peak {peak:.0f} MB. hmmlearn gets integers, and its "
        f"{mode} mode",
        ("iterations", "input", "wfst ms", "hmmlearn ms", "ratio"),
        chain(rows(10), rows(1)),
    )
