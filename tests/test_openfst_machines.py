"""Each operation on OpenFst's own test machines, against OpenFst."""

import math

import numpy as np
import pytest

import wfst
from tests.oracles import assert_alike, from_openfst, walks

pywrapfst = pytest.importorskip("pywrapfst")


@pytest.fixture
def machines(data):
    def both(folder, names="*"):
        paths = sorted(data(f"openfst/{folder}").glob(f"{names}.fst"))
        assert paths
        return [(wfst.read(p).with_symbols(None, None), pywrapfst.Fst.read(str(p))) for p in paths]

    return both


def agree(ours, theirs):
    assert_alike(ours, from_openfst(theirs), tolerance=1e-3, longest=5)


@pytest.mark.filterwarnings("ignore:the machines have no symbol")
def test_composition(machines):
    for left, peer_left in machines("compose"):
        for right, peer_right in machines("compose"):
            peer_left.set_output_symbols(None).arcsort("olabel")
            agree(left @ right, pywrapfst.compose(peer_left, peer_right))


def test_epsilon_removal(machines):
    for fst, peer in machines("rmepsilon"):
        agree(fst.remove_epsilons(), peer.rmepsilon(delta=1e-9))


def test_determinization(machines):
    for fst, peer in machines("determinize"):
        if fst.is_functional():
            agree(fst.determinize(), pywrapfst.determinize(peer, delta=1e-6))
        else:
            with pytest.raises(wfst.InputError, match="two outputs"):
                fst.determinize()


def test_minimization(machines):
    for fst, peer in machines("minimize"):
        ours, theirs = fst.minimize(), pywrapfst.determinize(peer).minimize()
        agree(ours, theirs)
        assert ours.num_states == theirs.num_states()


def test_pushing(machines):
    for fst, peer in machines("push"):
        for end in ("start", "final"):
            way = "to_initial" if end == "start" else "to_final"
            theirs = pywrapfst.push(peer, push_weights=True, push_labels=True, reweight_type=way)
            agree(fst.push(to=end, labels=True), theirs)


def test_shortest_paths(machines):
    for fst, peer in machines("shortest-path"):
        theirs = walks(from_openfst(pywrapfst.shortestpath(peer, nshortest=4)))
        expected = sorted(-math.log(walk.probability) for walk in theirs)
        assert [path.cost for path in fst.shortest_paths(4)] == pytest.approx(expected, abs=1e-4)


def test_a_real_lexicon_shrinks_to_openfst_s_size(machines):
    ((lexicon, peer),) = machines("large", "lexicon_disamb")
    ours, theirs = lexicon.determinize(epsilons="keep"), pywrapfst.determinize(peer)
    assert ours.num_states == theirs.num_states()
    small = ours.minimize()
    assert small.num_states == theirs.minimize().num_states()
    paths = lexicon.shortest_paths(300)
    assert [p.output for p in small.decode_batch([p.input for p in paths])] == [
        p.output for p in paths
    ]


def test_a_real_back_off_model_is_stochastic_only_with_failure_arcs(data):
    loose = wfst.read(data("openfst/large/earnest.mod"))
    exact = loose.relabel(inputs={None: wfst.FAILURE})
    any_word = np.zeros((1, len(loose.input_symbols)))
    first_words = [np.exp(model.trellis(any_word).log_forward[1]).sum() for model in (exact, loose)]
    assert first_words[0] + math.exp(exact.score([])) == pytest.approx(1, abs=1e-4)
    assert first_words[1] > 1.05
    sentence = ["THE", "IMPORTANCE", "OF", "BEING", "ALGERNON"]
    assert exact.score(sentence) == pytest.approx(-(sentence @ exact).path_sum())
