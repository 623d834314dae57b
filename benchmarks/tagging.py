"""The taggers' accuracy, and their speed against CRFsuite and NLTK's TnT."""

import re
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import wfst
from benchmarks.harness import agree, data, medians, peak_of_command, ratio, seconds, table

_CAPITALS, _SMALL, _DIGITS = map(re.compile, ("[A-Z]+", "[a-z]+", "[0-9]+"))
_EWT, _WNUT = "ud-english-ewt/en_ewt-ud-{}.conllu.gz", "wnut17/{}.conll.gz"


def peer_features(words: list[str]) -> list[list[str]]:
    """Return the usual features for CRFsuite, made as quickly as plain Python can."""
    lower = ["<s>", "<s>", *map(str.lower, words), "</s>", "</s>"]
    shapes = _DIGITS.sub("9", _CAPITALS.sub("X", _SMALL.sub("x", "\n".join(words)))).split("\n")
    shapes = ["", *shapes, ""]
    return [
        [
            *(
                "bias",
                "w=" + w,
                "shape=" + shapes[i + 1],
                "p1=" + w[:1],
                "p2=" + w[:2],
                "p3=" + w[:3],
            ),
            *("s1=" + w[-1:], "s2=" + w[-2:], "s3=" + w[-3:], "s4=" + w[-4:]),
            *(
                "w-2=" + lower[i],
                "w-1=" + lower[i + 1],
                "w+1=" + lower[i + 3],
                "w+2=" + lower[i + 4],
            ),
            *("shape-1=" + shapes[i], "shape+1=" + shapes[i + 2]),
            *("s3-1=" + lower[i + 1][-3:], "s3+1=" + lower[i + 3][-3:]),
        ]
        for i, w in enumerate(lower[2:-2])
    ]


def crfsuite_trainer(features: list, tags: list, **settings: object) -> object:
    """Return CRFsuite's trainer with the corpus in it."""
    import pycrfsuite

    trainer = pycrfsuite.Trainer(params=settings, verbose=False)
    for pair in zip(features, tags, strict=True):
        trainer.append(*pair)
    return trainer


def _sides(corpus: list) -> tuple[list, list]:
    return tuple([[pair[k] for pair in sentence] for sentence in corpus] for k in (0, 1))


def accuracy() -> None:
    def rows() -> Iterator[list[object]]:
        for kind in wfst.HmmTagger, wfst.PerceptronTagger, wfst.CrfTagger:
            row: list[object] = [kind.__name__]
            for name, tags in (_EWT, "upos"), (_EWT, "xpos"), (_WNUT, "upos"):
                train, test = (
                    wfst.read_tagged(data(name.format(part)), tags=tags)
                    for part in ("train", "test")
                )
                found = kind.train(train).evaluate(test)
                shares = f"{found.accuracy:.2%} ({found.unknown_accuracy:.1%})"
                row.append(f"{100 * found.f1:.1f}" if name == _WNUT else shares)
            with tempfile.TemporaryDirectory() as folder:
                model = kind.__name__.removesuffix("Tagger").lower()
                corpus, output = data(_EWT.format("train")), f"{folder}/tagger.wfst"
                took, peak = peak_of_command(
                    "tagger", "train", corpus, "--model", model, "-o", output
                )
            yield [*row, f"{took:.0f}", peak]

    columns = "EWT UPOS (unknown words)", "XPOS", "WNUT-17 F1", "training on UPOS, s", "peak MB"
    table("Taggers with default settings, on the test sets", ("", *columns), rows())


def speed() -> None:
    import pycrfsuite
    from nltk.tag import tnt

    corpus = wfst.read_tagged(data(_EWT.format("train")))
    (words, tags), test = _sides(corpus), _sides(wfst.read_tagged(data(_EWT.format("test"))))[0]
    features, peer = list(map(peer_features, words)), pycrfsuite.Tagger()
    with tempfile.TemporaryDirectory() as folder:
        made, path = [], str(Path(folder, "model"))

        def train_peer() -> None:
            made.append(crfsuite_trainer(features, tags, c2=0.1, max_iterations=100, delta=0.0))
            made[0].train(path)

        theirs, goal = seconds(train_peer), made[0].logparser.last_iteration["loss"]
        peer.open(path)
    train = partial(
        wfst.CrfTagger.train, features, tags, l2=0.1, pairs="seen", tolerance=0, workers=1
    )
    losses = np.array(train(iterations=100).history)
    agree("the loss", losses[-1] <= goal)
    needed = int(np.argmax(losses <= goal)) + 1
    ours = seconds(partial(train, iterations=needed))
    row = [f"{goal:,.1f}", needed, f"{ours:.1f}", f"{theirs:.1f}", ratio(ours, theirs, 3)]
    title = "Training a CRF on EWT to the loss of CRFsuite's 100 iterations, from lists of features"
    table(title, ("loss", "iterations", "wfst s", "CRFsuite s", "ratio"), [row])

    trigrams = tnt.TnT()
    trigrams.train(corpus)

    def rows() -> Iterator[list[object]]:
        crfsuite = "CRFsuite", lambda: [peer.tag(peer_features(each)) for each in test], 5
        for kind, (name, job, target) in (
            (wfst.CrfTagger, crfsuite),
            (wfst.PerceptronTagger, crfsuite),
            (wfst.HmmTagger, ("TnT", lambda: list(map(trigrams.tag, test)), 10)),
        ):
            tagger = kind.train(corpus)
            jobs = (
                partial(tagger.tag_batch, test, workers=1),
                lambda t=tagger: list(map(t.tag, test)),
            )
            times = 1e6 * np.array(medians(*jobs, job, rounds=5)) / sum(map(len, test))
            each = (f"{t:.2f}" for t in times)
            yield [kind.__name__, name, *each, ratio(times[0], times[2], target)]

    columns = "", "peer", "tag_batch", "tag", "peer", "ratio"
    table("Tagging the EWT test set from tokens; microseconds a token", columns, rows())
