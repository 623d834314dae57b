"""Small lexicons, graphs and scores for the speech tests."""

import numpy as np

import wfst
from wfst import speech

ENTRIES = {"a": ["x"], "an": ["x y"], "ann": ["x y"], "no": ["y z", "y x"], "oh": ["z"]}
LEXICON, PHONES = speech.Lexicon(ENTRIES), ["x", "y", "z", "SIL"]
TEXT = wfst.Words(["a no", "an oh ann", "no no oh", "ann a"])
LM = wfst.NGram.train(TEXT, order=2, smoothing="witten-bell", unknown=False)
NO_ON_TOPOLOGY, NO_ON = speech.ctc_topology("-no"), speech.Lexicon({"no": "n o", "on": "o n"})


def parts(kind):
    if kind == "ctc":
        return speech.ctc_topology([*PHONES, "-"], blank=4), None
    if kind == "monophone":
        return speech.hmm_topology(PHONES, states=2, self_loop=0.3), None

    def tying(left, phone, right):
        return [PHONES.index(phone) + 4 * (left == "x"), 8 + (right is None)]

    context = speech.triphone_context(PHONES, tying)
    return speech.hmm_topology(context.units), context.machine


def graph_of(kind):
    topology, context = parts(kind)
    return speech.DecodingGraph(topology, LEXICON, LM, context=context, silence="SIL")


def noise(graph, frames, seed=0):
    return 2 * np.random.default_rng(seed).normal(size=(frames, len(graph.machine.input_symbols)))


def sharp_scores(columns, noise=0.01):
    return np.log(noise + np.eye(3))[columns]
