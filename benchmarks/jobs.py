"""The main jobs on made-up data. Each function takes a scale, 1 for the usual size, and a folder.

It prepares the input, and returns the job, which takes the options `workers` or `executor`.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import wfst
from benchmarks.hmm import SYMBOLS, random_tables

Job = Callable[..., object]


def zipf(words: float) -> np.ndarray:
    """Return sentences of 20 words, whose vocabulary grows with the text as a language's does."""
    chances = 1 / np.arange(1, int(50 * words**0.5))
    size = max(2, int(words) // 20), 20
    return np.random.default_rng(0).choice(len(chances), size, p=chances / chances.sum())


def text(words: float, folder: Path) -> Path:
    np.savetxt(folder / "text", zipf(words), "w%d")
    return folder / "text"


def tagged(words: float) -> list[list[tuple[str, str]]]:
    """A word's tag depends on it, and for every third word also on the one before."""
    numbers = zipf(words)
    tags = (numbers + np.roll(numbers, 1, 1) % 2 * (numbers % 3 == 0)) % 17
    names = [f"w{i}" for i in range(numbers.max() + 1)], [f"T{i}" for i in range(17)]
    return [
        [(names[0][word], names[1][tag]) for word, tag in zip(*row, strict=True)]
        for row in zip(numbers.tolist(), tags.tolist(), strict=True)
    ]


def lexicon(arcs: float) -> wfst.Fst:
    """Return a chain of ten random phones for each word, which its first arc writes."""
    words, random = int(arcs) // 10, np.random.default_rng(0)
    inner = np.arange(2, 2 + 9 * words).reshape(words, 9)
    states = np.column_stack([np.zeros(words, int), inner, np.ones(words, int)])
    outputs = np.pad(np.arange(1, words + 1)[:, None], ((0, 0), (0, 9)))
    columns = states[:, :-1], states[:, 1:], random.integers(1, 41, (words, 10)), outputs
    costs = random.integers(64, 1024, outputs.shape) / 64 * (outputs > 0)
    return wfst.Fst.from_arrays(
        *map(np.ravel, (*columns, costs)), start=0, finals={1: 0}, weights="cost"
    )


def _symbols(scale: float, length: int) -> tuple[wfst.Hmm, list[np.ndarray]]:
    frames = np.random.default_rng(0).integers(SYMBOLS, size=int(1e6 * scale))
    return wfst.Hmm(*random_tables(64, SYMBOLS)), np.split(frames, max(1, len(frames) // length))


def baum_welch(scale: float, _: Path) -> Job:
    return partial(wfst.train, *_symbols(scale, 50), iterations=3)


def decode_batch(scale: float, _: Path) -> Job:
    hmm, sequences = _symbols(scale, 50)
    return partial(hmm.decode_batch, sequences)


def long_counts(scale: float, _: Path) -> Job:
    return partial(wfst.expected_counts, *_symbols(scale, 10**9))


def long_decode(scale: float, _: Path) -> Job:
    hmm, (frames,) = _symbols(scale, 10**9)
    return lambda **_: hmm.decode(frames)


def gaussians(scale: float, _: Path) -> Job:
    frames = list(np.random.default_rng(0).normal(size=(int(500 * scale), 200, 39)))
    return partial(wfst.train, wfst.Hmm.from_data(frames[:5], 16), frames, iterations=3)


def ngram(scale: float, folder: Path) -> Job:
    corpus = wfst.Corpus(text(1e6 * scale, folder))
    return partial(wfst.NGram.train, corpus, smoothing="witten-bell")


def tagger(kind: str, scale: float, _: Path, **options: int) -> Job:
    return partial(getattr(wfst, kind).train, tagged(1e5 * scale), **options)


def _alone(job: Callable[[], object]) -> Job:
    return lambda **_: job()


def tag_batch(scale: float, _: Path) -> Job:
    tagger = wfst.CrfTagger.train(tagged(2e4), iterations=3)
    return partial(tagger.tag_batch, [[word for word, _ in s] for s in tagged(2e5 * scale)])


def alignment(scale: float, _: Path) -> Job:
    rows = zipf(4e4 * scale).tolist()
    pairs = [([f"s{i}" for i in row], [f"t{i}" for i in row[::-1]]) for row in rows]
    return partial(wfst.Aligner.train, pairs)


def compose(scale: float, _: Path) -> Job:
    left = lexicon(1e6 * scale)
    words = np.arange(1, left.num_arcs // 10 + 1)
    loop = 0 * words, 0 * words, words, words, np.log(words)
    right = wfst.Fst.from_arrays(*loop, start=0, finals={0: 0}, weights="cost")
    return _alone(partial(left.compose, right))


def optimize(scale: float, _: Path) -> Job:
    return _alone(lexicon(1e6 * scale).minimize)


def beam_search(scale: float, _: Path) -> Job:
    random = np.random.default_rng(0)
    spellings = {f"w{i}": [f"p{p}" for p in random.integers(40, size=5)] for i in range(2000)}
    topology = wfst.speech.hmm_topology([f"p{p}" for p in range(40)])
    graph = wfst.speech.DecodingGraph(topology, wfst.speech.Lexicon(spellings), list(spellings))
    scores = random.normal(0, 2, (int(6000 * scale), 120))
    return _alone(partial(wfst.speech.Decoder(graph, beam=10).decode, scores))


def _files(suffix: str, scale: float, folder: Path) -> Job:
    model = ngram(scale / 2, folder)() if suffix == "arpa" else lexicon(1e6 * scale)
    path = folder / f"model.{suffix}"
    return _alone(lambda: (wfst.write(model, path), wfst.read(path)))


JOBS: dict[str, Callable[[float, Path], Job]] = {
    "Baum-Welch, 64 states, 10⁶ frames": baum_welch,
    "`decode_batch`, the same": decode_batch,
    "`expected_counts`, as one sequence": long_counts,
    "`decode`, as one sequence": long_decode,
    "Gaussians, 10⁵ frames": gaussians,
    "trigrams, 10⁶ words": ngram,
    "CRF, 10⁵ words, 10 iterations": partial(tagger, "CrfTagger", iterations=10),
    "perceptron, 10⁵ words": lambda *a: _alone(tagger("PerceptronTagger", *a)),
    "HMM tagger, 10⁵ words": lambda *a: _alone(tagger("HmmTagger", *a)),
    "`tag_batch`, 2 x 10⁵ words": tag_batch,
    "alignment, 2,000 pairs": alignment,
    "compose, 10⁶ arcs": compose,
    "determinize and minimize, 10⁶ arcs": optimize,
    "beam search, 6,000 frames": beam_search,
    **{f"write and read .{s}, 10⁶ items": partial(_files, s) for s in ("fst", "att", "arpa")},
}
