"""One short input at a time: `decode`, `tag` and `nbest`, against Pynini, CRFsuite and TnT."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import numpy as np

import wfst
from benchmarks.harness import SkippedError, agree, data, ratio, table
from benchmarks.tagging import crfsuite_trainer, peer_features

_EWT = "ud-english-ewt/en_ewt-ud-{}.conllu.gz"


def _row(name: str, peer: str, inputs: Sequence, ours: Callable, theirs: Callable) -> list[str]:
    """Call both on each input in turn, and give the least CPU time of several rounds."""

    def microseconds(job: Callable) -> float:
        began = time.thread_time()
        for each in inputs:
            job(each)
        return 1e6 * (time.thread_time() - began) / len(inputs)

    with patch.dict(os.environ, WFST_JIT="always"):  # As in a process that has run for a while.
        microseconds(ours)
    times = np.min([[microseconds(ours), microseconds(theirs)] for _ in range(9)], axis=0)
    return [name, peer, *(f"{each:,.0f}" for each in times), ratio(*times, 1)]


def _print(title: str, rows: Iterator[list[str]]) -> None:
    table(f"{title}; microseconds a call", ("", "peer", "wfst", "peer", "ratio"), rows)


def decode() -> None:
    import pynini

    pairs = [("hello", "bonjour"), ("world", "monde"), ("help", "aide")]
    ours, theirs = wfst.string_map(pairs), pynini.string_map(pairs).arcsort("ilabel")
    jobs = {
        "the path": (ours.decode, lambda text: pynini.shortestpath(text @ theirs)),
        "its output": (
            lambda text: "".join(ours.decode(text).output),
            lambda text: pynini.shortestpath(text @ theirs).string(),
        ),
    }
    agree("the output", {job("hello") for job in jobs["its output"]} == {"bonjour"})
    rows = (_row(name, "Pynini", ["hello"] * 2000, *pair) for name, pair in jobs.items())
    _print("Decoding five letters", rows)


def tag() -> None:
    import pycrfsuite
    from nltk.tag import tnt

    corpus, test = (wfst.read_tagged(data(_EWT.format(part))) for part in ("train", "test"))
    words, tags = ([[pair[k] for pair in each] for each in corpus] for k in (0, 1))
    sentences = [[word for word, _ in each] for each in test]
    crfsuite, trigrams = pycrfsuite.Tagger(), tnt.TnT()
    trigrams.train(corpus)
    with tempfile.TemporaryDirectory() as folder:
        trainer = crfsuite_trainer(list(map(peer_features, words)), tags, max_iterations=10)
        trainer.train(f"{folder}/model")
        crfsuite.open(f"{folder}/model")
    crf, hmm = wfst.CrfTagger.train(corpus, iterations=10), wfst.HmmTagger.train(corpus)
    jobs = (
        ("CrfTagger", "CRFsuite", crf.tag, lambda each: crfsuite.tag(peer_features(each))),
        ("HmmTagger", "TnT", hmm.tag, trigrams.tag),
    )
    rows = (_row(name, peer, sentences, *pair) for name, peer, *pair in jobs)
    _print("Tagging one sentence of the EWT test set", rows)


def nbest() -> None:
    import pynini

    if (package := find_spec("wetext")) is None:
        raise SkippedError("wetext is not installed")
    path = Path(package.origin).parent / "fsts/en/tn/tagger.fst"
    ours, theirs = wfst.read(path), pynini.Fst.read(str(path)).arcsort("ilabel")

    def our_best(text: str) -> list[tuple[float, str]]:
        return [(each.cost, bytes(each.output).decode()) for each in ours.nbest(text, 5)]

    def their_best(text: str) -> list[tuple[float, str]]:
        outputs = (pynini.escape(text) @ theirs).project("output").rmepsilon()
        paths = pynini.shortestpath(outputs, nshortest=5, unique=True).paths()
        return sorted((float(cost), output) for _, output, cost in paths.items())

    lines = data("normalization/wetext-en-tn.txt").read_text().splitlines()
    lines += data("normalization/nemo-en-tn.txt").read_text().splitlines()
    texts = [line for line in lines if line.isascii() and their_best(line)]
    groups = {
        "over 40 characters": [text for text in texts if len(text) > 40],
        "11 to 40": [text for text in texts if 10 < len(text) <= 40][::8],
        "up to 10": [text for text in texts if len(text) <= 10][::8],
    }
    for group in groups.values():
        for text in group:
            costs = ([cost for cost, _ in job(text)] for job in (our_best, their_best))
            agree(f"the costs of {text!r}", np.allclose(*costs, rtol=1e-4))
    rows = (_row(name, "Pynini", group, our_best, their_best) for name, group in groups.items())
    _print("The 5 best outputs of wetext's English tagger", rows)
