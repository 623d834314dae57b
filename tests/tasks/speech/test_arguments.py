"""Junk in any argument of the public speech functions is refused."""

import inspect
import math
from pathlib import Path

import numpy as np
import pytest

import wfst
from tests.tasks.speech.examples import NO_ON, NO_ON_TOPOLOGY, sharp_scores
from wfst import speech

SOUND = (np.random.default_rng(0).normal(size=4000), 8000)
SCORES, WORDS = sharp_scores([1, 2]), ["no", "on"]


def calls():
    """Return each function with arguments that it accepts."""
    decoder = speech.Decoder(speech.DecodingGraph(NO_ON_TOPOLOGY, NO_ON, WORDS))
    found = decoder.decode(SCORES)
    for name, text in ("l.slf", "N=2 L=1\nJ=0 S=0 E=1\n"), ("list", "no\tn o\n"):
        Path(name).write_text(text)
    np.save("s.npy", SCORES)
    return [
        (speech.Decoder, [NO_ON_TOPOLOGY]),
        (speech.DecodingGraph, [NO_ON_TOPOLOGY, NO_ON, WORDS]),
        (speech.Lexicon, [{"no": "n o"}]),
        (speech.Recognizer.train, [[(SOUND, "no")], NO_ON]),
        (speech.ctc_topology, [3]),
        (speech.hmm_topology, [{"a": [0]}]),
        (speech.mfcc, [SOUND]),
        (speech.read_audio, ["a.wav"]),
        (speech.read_lexicon, ["list"]),
        (speech.read_manifest, ["list"]),
        (speech.read_scores, ["s.npy"]),
        (speech.read_slf, ["l.slf"]),
        (speech.rescore, [found.lattice(), speech.word_loop(WORDS)]),
        (speech.static_graph, [NO_ON_TOPOLOGY, NO_ON.compile(disambiguate=True), WORDS]),
        (speech.triphone_context, [["a"], {"a": [0]}]),
        (speech.word_error_rate, [["a"], ["a"]]),
        (speech.word_loop, [WORDS]),
        (speech.write_slf, [found.lattice(), "out.slf"]),
        (NO_ON.compile, []),
        (NO_ON.missing, [WORDS]),
        (NO_ON.pronunciations, ["no"]),
        (decoder.align, [SCORES, "no"]),
        (decoder.decode, [SCORES]),
        (decoder.stream, []),
        (found.draw, []),
        (found.nbest, [1]),
    ]


def test_every_public_function_is_tried(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    functions = set(filter(inspect.isfunction, vars(speech).values()))
    assert functions <= {function for function, _ in calls()}


@pytest.mark.parametrize("junk", [object(), math.nan, -1.5, [object()], "junk"])
def test_junk_is_refused(tmp_path, monkeypatch, junk):
    monkeypatch.chdir(tmp_path)
    takes = {"junk": {"path", "recording", "word", "words", "tokens", "phones", "silence"}}
    takes |= {"-1.5": {"word_penalty"}}
    accepted = []
    for function, arguments in calls():
        signature = inspect.signature(function)
        valid = signature.bind_partial(*arguments).arguments
        valid |= {"old": None} if function is speech.rescore else {}
        for name in signature.parameters.keys() - takes.get(str(junk), set()):
            try:
                function(**valid | {name: junk})
            except wfst.InputError:
                continue
            except Exception as error:
                name += f" raises {error!r}"
            accepted.append(f"{function.__qualname__}: {name}")
    assert accepted == []
