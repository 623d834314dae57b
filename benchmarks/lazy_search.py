"""The one-pass beam search on a noisy channel, and the rejection of speech outside a grammar."""

import gzip
import random
import string
from collections.abc import Iterator
from functools import partial

import numpy as np

import wfst
from benchmarks import librispeech
from benchmarks.harness import data, medians, table
from wfst import speech


def _mistyped(text: str, draw: random.Random) -> str:
    def slip(letter: str) -> str:
        other = draw.choice(string.ascii_lowercase)
        return draw.choice([other, "", letter + other])

    return "".join(slip(c) if c != " " and draw.random() < 0.08 else c for c in text) + " "


def channel() -> None:
    lines = gzip.decompress(data("librispeech/books.txt.gz").read_bytes()).decode().splitlines()
    model = wfst.NGram.train(wfst.Words(lines[:-1000]), min_count=3)
    words = {word for word in model.vocabulary if word.isalpha() and word.isascii()}
    truths = [s for s in lines[-1000:] if 4 < len(s.split()) < 12 and words >= set(s.split())][:50]
    typed, letters = (
        list(map(partial(_mistyped, draw=random.Random(0)), truths)),
        string.ascii_lowercase,
    )
    arcs = [(0, 0, a, b, 7) for a in letters for b in [*letters, None] if a != b]
    arcs += [(0, 0, a, a, 0.1) for a in letters + " "] + [(0, 0, None, a, 4) for a in letters]
    cascade = wfst.Cascade(
        wfst.Fst.from_arcs(arcs, start=0, finals=[0], weights="cost"),
        wfst.string_map([(list(word + " "), [word]) for word in sorted(words)]).closure(),
        model,
    )
    least = np.array([path.cost for path in cascade.decode_batch(typed, beam=20)])

    def row(beam: float) -> list[object]:
        job = partial(cascade.decode_batch, typed, beam=beam, skip_impossible=True, workers=1)
        paths = job()
        lost = np.array([path.cost if path else np.inf for path in paths]) > least + 1e-6
        errors = speech.word_error_rate(truths, [path.output if path else [] for path in paths])
        return [beam, f"{1e3 * medians(job)[0] / len(typed):.1f}", lost.sum(), f"{errors.rate:.1%}"]

    title = f"Typos, {len(words):,} words and a trigram model, on {len(typed)} sentences"
    table(
        title, ("beam", "ms a sentence", "search errors", "word error rate"), map(row, (8, 12, 16))
    )


def _commands(condition: str, draw: random.Random) -> Iterator[tuple[list[str], np.ndarray]]:
    """Cut the utterances into phrases of two to five words, where the clean ones align."""
    aligner = speech.CtcDecoder(data("librispeech/vocab.json"))
    rows = librispeech.transcripts(), librispeech.scores("clean"), librispeech.scores(condition)
    for truth, clean, scores in zip(*rows, strict=True):
        words, at, begin = aligner.align(clean, " ".join(truth)).words, 0, 0
        while (stop := at + draw.randint(2, 5)) < len(words):
            yield truth[at:stop], scores[begin : words[stop].begin]
            at, begin = stop, words[stop - 1].end


def rejection() -> None:
    def row(condition: str) -> list[object]:
        draw = random.Random(0)
        commands = list(_commands(condition, draw))
        inside, near, outside = commands[::3], commands[1::3], commands[2::3]
        others = [word for words, _ in commands for word in words if len(word) > 3]
        sentences = [words for words, _ in inside]
        for words, _ in near:
            longest = max(words, key=len)
            sentences.append([draw.choice(others) if word == longest else word for word in words])
        grammar = wfst.string_map([(words, words) for words in sentences])
        decoder = speech.CtcDecoder(data("librispeech/vocab.json"), grammar)
        right = np.mean([decoder.decode(scores).words == words for words, scores in inside])
        shares = [
            np.mean([decoder.decode(scores).rejected for _, scores in group])
            for group in (inside, near, outside)
        ]
        return [condition, len(inside), *(f"{share:.0%}" for share in (right, *shares))]

    columns = (
        "",
        "phrases of each kind",
        "inside: right",
        "rejected",
        "one word off: rejected",
        "outside: rejected",
    )
    table("Phrases against a grammar", columns, map(row, librispeech.CONDITIONS))
