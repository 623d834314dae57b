"""`CtcDecoder` with its default settings, beside pyctcdecode and flashlight, on real scores."""

import statistics
from collections import Counter
from collections.abc import Iterator
from difflib import SequenceMatcher
from functools import partial
from itertools import pairwise, repeat

import numpy as np

import wfst
from benchmarks import librispeech
from benchmarks.ctc_decoders import DECODERS, Decode, our_decoder
from benchmarks.footprint import python
from benchmarks.harness import agree, medians, ratio, table
from benchmarks.librispeech import CONDITIONS, MODELS
from wfst import speech

_BANDS = 0, 0.5, 0.7, 0.9, 0.99, 1  # Of confidence.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def decoding() -> None:
    for model in MODELS:
        arpa = librispeech.arpa_file(model)
        decoders = {name: make(arpa) for name, make in DECODERS.items()}
        _accuracy(model, decoders)
        _speed(model, decoders)


def _decoded(decode: Decode, scores: list[np.ndarray], hotwords: list | None = None) -> list:
    return list(map(decode, scores, hotwords or repeat(None)))


def _accuracy(model: str, decoders: dict[str, Decode]) -> None:
    truths, scores = librispeech.transcripts(), list(map(librispeech.scores, CONDITIONS))
    known = set(librispeech.spellable_words(librispeech.arpa_file(model)))
    unknown = [Counter(word for word in truth if word not in known) for truth in truths]

    def rates(guesses: list[list[list[str]]]) -> list[str]:
        each = [speech.word_error_rate(truths, guessed).rate for guessed in guesses]
        return [f"{rate:.1%}" for rate in each] + [f"{statistics.mean(each):.2%}"]

    def row(name: str, decode: Decode) -> list[object]:
        plain, helped = [_decoded(decode, each) for each in scores], ["-"] * 3
        if not name.startswith("flashlight"):
            helped = rates([_decoded(decode, each, librispeech.hotwords()) for each in scores])
        pairs = zip(unknown, plain[0], strict=True)
        found = sum((wanted & Counter(guess)).total() for wanted, guess in pairs)
        return [name, *rates(plain), *helped, f"{found} of {sum(map(Counter.total, unknown))}"]

    columns = "", *CONDITIONS, "mean", "hotwords: clean", "noisy", "mean", "unknown words, clean"
    table(f"Word error rate with {model}", columns, (row(*each) for each in decoders.items()))


def _speed(model: str, decoders: dict[str, Decode]) -> None:
    """On one thread a peer's batch is a loop, so its one time serves for both ratios."""
    scores = [each for condition in CONDITIONS for each in librispeech.scores(condition)]
    frames, hotwords = sum(map(len, scores)), librispeech.hotwords() * len(CONDITIONS)
    decoder = our_decoder(librispeech.arpa_file(model))

    def as_batch() -> list[list[str]]:
        return [found.words for found in decoder.decode_batch(scores, workers=1)]

    agree("a batch and its single calls", as_batch() == _decoded(decoders["wfst"], scores))
    jobs = {name: partial(_decoded, decode, scores) for name, decode in decoders.items()}
    helped = {n: partial(job, hotwords) for n, job in jobs.items() if not n.startswith("flash")}
    batch, *times = medians(as_batch, *jobs.values(), rounds=3)
    plain = dict(zip(jobs, times, strict=True))
    hot = dict(zip(helped, medians(*helped.values(), rounds=1), strict=True))

    def each(took: float) -> str:
        return f"{1e6 * took / frames:.1f}"

    def rows() -> Iterator[list[object]]:
        yield ["wfst", each(plain["wfst"]), "", each(batch), "", each(hot["wfst"]), ""]
        for name, took in list(plain.items())[1:]:
            timed = each(took), ratio(plain["wfst"], took, 5), each(took), ratio(batch, took, 5)
            with_hotwords = (
                (each(hot[name]), ratio(hot["wfst"], hot[name])) if name in hot else ("-", "-")
            )
            yield [name, *timed, *with_hotwords]

    columns = "", "a call at a time", "ratio", "as a batch", "ratio", "with hotwords", "ratio"
    table(f"Microseconds a frame with {model}, over {frames:,} frames", columns, rows())


def set_up() -> None:
    import flashlight.lib.text  # noqa: F401  Without a peer, skip before any process fails.
    import pyctcdecode  # noqa: F401

    def measured(name: str, path: object) -> list[float]:
        printed = python("-m", "benchmarks.ctc_decoders", name, str(path), **_ONE_THREAD).stdout
        took, peak = map(float, printed.split()[-2:])
        return [took, peak / 1000]

    def rows() -> Iterator[list[object]]:
        for model in MODELS:
            arpa = librispeech.arpa_file(model)
            wfst.write(our_decoder(arpa), saved := arpa.with_suffix(".wfst"))
            runs = ("wfst", arpa), ("wfst", saved), ("pyctcdecode", arpa), ("flashlight", arpa)
            # The first round compiles the kernels and fills the page cache.
            figures = np.median([[measured(*run) for run in runs] for _ in range(4)][1:], axis=0)
            targets = (1.5, 2), (1, 2), (np.inf, np.inf), (np.inf, np.inf)
            for (name, path), own, most in zip(runs, figures, targets, strict=True):
                took, peak = map(_multiple, own / figures[-1], most)
                yield [model, name, path.suffix, f"{own[0]:.2f}", took, f"{own[1]:.0f}", peak]

    table(
        "From the file to the first result, imports included, and peak memory, in a new process",
        ("model", "", "from", "seconds", "of flashlight's", "peak MB", "of flashlight's"),
        rows(),
    )


def _multiple(value: float, most: float) -> str:
    return f"{value:.1f}x" + (f" (OVER {most:g}x)" if value > most else "")


def confidence() -> None:
    def row(model: str, condition: str, decoder: speech.CtcDecoder) -> list[object]:
        found = list(map(decoder.decode, librispeech.scores(condition)))
        sure = np.array([word.confidence for each in found for word in each.segments])
        pairs = zip(librispeech.transcripts(), found, strict=True)
        right = np.concatenate([_are_right(truth, each.words) for truth, each in pairs])
        # The chance that a right word has a higher confidence than a wrong one. A tie counts half.
        auc = (1 + np.sign(sure[right, None] - sure[~right]).mean()) / 2
        bands = [right[np.digitize(sure, _BANDS[1:-1]) == i] for i in range(len(_BANDS) - 1)]
        shares = [f"{band.mean():.0%} of {len(band)}" if len(band) else "-" for band in bands]
        return [model, condition, f"{auc:.3f}", *shares]

    decoders = ((model, our_decoder(librispeech.arpa_file(model))) for model in MODELS)
    table(
        "Confidences: the area under the ROC curve, and the words that are right in each band",
        ("model", "", "AUC", *(f"{low:g} to {high:g}" for low, high in pairwise(_BANDS))),
        (row(model, condition, decoder) for model, decoder in decoders for condition in CONDITIONS),
    )


def _are_right(truth: list[str], guess: list[str]) -> np.ndarray:
    right = np.zeros(len(guess), bool)
    for _, start, size in SequenceMatcher(None, truth, guess, False).get_matching_blocks():
        right[start : start + size] = True
    return right
