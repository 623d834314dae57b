"""Matrices that are given for log scores, but are something else."""

import numpy as np
import pytest
from scipy.special import log_softmax

import wfst
from tests.tasks.speech.examples import NO_ON, NO_ON_TOPOLOGY
from wfst import speech

LOGITS = np.random.default_rng(0).normal(size=(8, 3)) + 6 * np.eye(3)[[1, 1, 2, 0, 2, 2, 1, 0]]
LOGS = log_softmax(LOGITS, axis=1)


def frame_by_frame(decoder, scores):
    stream = decoder.stream()
    for frame in scores:
        stream.feed([frame])


@pytest.fixture(params=[speech.Decoder.decode, frame_by_frame, lambda d, s: d.align(s, "no")])
def use(request):
    decoder = speech.Decoder(speech.DecodingGraph(NO_ON_TOPOLOGY, NO_ON, ["no", "on"]))
    return lambda scores: request.param(decoder, scores)


@pytest.mark.parametrize(
    ("scores", "kind"),
    [
        (np.exp(LOGS), "probabilities"),
        (np.exp(LOGS).astype(np.float16), "probabilities"),
        (np.exp(LOGS[:2]), "probabilities"),
        (np.exp(LOGS - 40), "probabilities"),
        (np.exp(2 * LOGITS), "probabilities"),
        (np.pad(np.exp(LOGS), ((0, 3), (0, 0))), "probabilities"),
        (-LOGS, "costs"),
        (40 - LOGS, "costs"),
    ],
)
def test_probabilities_and_costs_get_one_warning(use, scores, kind):
    with pytest.warns(wfst.WfstWarning, match=f"look like {kind}") as caught:
        use(scores)
    assert len(caught) == 1


@pytest.mark.parametrize("scores", [LOGS, LOGITS, LOGITS + 50, 0 * LOGS, 30 * (LOGS > -1)])
def test_log_scores_get_no_warning(use, scores):
    use(scores)


def test_transposed_scores_are_named():
    decoder = speech.Decoder(NO_ON_TOPOLOGY)
    with pytest.raises(wfst.InputError, match="transpose"):
        decoder.decode(LOGS.T)
    with pytest.warns(wfst.WfstWarning, match="transpose"):
        decoder.decode(LOGS[:3].T)


def test_a_real_networks_scores_are_told_from_their_exponentials(data):
    decoder = speech.Decoder(speech.ctc_topology(32))
    for _, scores in list(speech.read_scores(data("librispeech/noisy.npz")))[:3]:
        decoder.decode(scores[:32])
        with pytest.warns(wfst.WfstWarning, match="look like probabilities"):
            decoder.decode(np.exp(scores[:32]))
