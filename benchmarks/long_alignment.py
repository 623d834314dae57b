"""Aligning an hour of real speech with its text, as it is and with faults planted in both."""

import gzip
import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import wfst
from benchmarks.harness import data, table

_HOUR = 180_000  # Frames.
_FAULTS = {
    "none": "none",
    "long": "3 x 4 minutes untranscribed, 3 x 1,000 words unspoken",
    "frequent": "after every fifth utterance, one untranscribed or 20 words unspoken",
    "wrong": "the text of another book",
}


def hour() -> None:
    data("librispeech")

    def rows() -> Iterator[list[str]]:
        clean = None
        for case, title in _FAULTS.items():
            command = [sys.executable, "-m", "benchmarks.long_alignment", case]
            took, peak, begins, marked = json.loads(subprocess.check_output(command))
            clean = clean or begins
            row = [title, f"{took:.1f}", str(peak)]
            if not begins:
                yield [*row, "refused", ""]
                continue
            kept = np.abs(np.subtract(begins, clean)) <= 5
            yield [*row, f"{kept.mean():.2%}", f"{np.mean(marked):.2%}" if marked else ""]

    columns = "faults", "s", "peak MB", "words within 0.1 s of where they were", "unspoken marked"
    table("An hour of speech, aligned in a new process", columns, rows())


def _job(case: str) -> tuple[np.ndarray, list[str], np.ndarray, np.ndarray]:
    """Return the scores and the words, and which frames and which words were planted."""
    lines = data("librispeech/transcripts.tsv").read_text("utf-8").splitlines()
    with np.load(data("librispeech/clean.npz")) as scores:
        utterances = [(scores[key], words) for key, *words in map(str.split, lines)]
    with gzip.open(data("librispeech/books.txt.gz"), "rt", encoding="utf-8") as file:
        book = file.read(200_000).split()
    spoken, others, rng = utterances[:40], utterances[40:], np.random.default_rng(0)
    order = rng.integers(len(spoken), size=1000)
    order = order[: np.cumsum([len(spoken[i][0]) for i in order]).searchsorted(_HOUR) + 1]
    nothing = spoken[0][0][:0]
    parts = [[(*spoken[i], False)] for i in order]
    if case == "long":
        gap = np.concatenate([scores for scores, _ in others] * 10)[:12_000]
        for i in 0, len(parts) // 2, len(parts) - 1:
            parts[i].insert(int(i > 0), (gap, [], True))
        for i in 1, 2, 3:
            parts[i * len(parts) // 5].append((nothing, book[1000 * i : 1000 * (i + 1)], True))
    if case == "frequent":
        for i in range(0, len(parts) - 5, 10):
            parts[i].append((others[rng.integers(len(others))][0], [], True))
            parts[i + 5].append((nothing, book[20 * i : 20 * (i + 1)], True))
    matrices, texts, is_planted = zip(*(each for part in parts for each in part), strict=True)
    words = [word for text in texts for word in text]
    return (
        np.concatenate(matrices),
        book[: len(words)] if case == "wrong" else words,
        np.repeat(is_planted, list(map(len, matrices))),
        np.repeat(is_planted, list(map(len, texts))),
    )


def _measure(case: str) -> None:
    """Print seconds, megabytes, where the true words begin, and which planted ones are marked."""
    scores, words, planted_frames, planted_words = _job(case)
    decoder = wfst.speech.CtcDecoder(data("librispeech/vocab.json"))
    began = time.perf_counter()
    try:
        found = decoder.align(scores, " ".join(words)).words
    except wfst.NoPathError:
        found = []
    took = time.perf_counter() - began
    status = Path("/proc/self/status").read_text("utf-8")
    peak = int(status.split("VmHWM:")[1].split()[0]) // 1000
    true_frames = np.cumsum(np.append(0, ~planted_frames)).tolist()
    pairs = list(zip(found, planted_words, strict=False))
    begins = [true_frames[w.begin] if w.spoken else -100 for w, planted in pairs if not planted]
    print(json.dumps([took, peak, begins, [not w.spoken for w, planted in pairs if planted]]))


if __name__ == "__main__":
    _measure(sys.argv[1])
