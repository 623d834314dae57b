"""A sequence done in blocks gives what it gives when it is kept whole."""

import numpy as np
import pytest

import wfst
from tests.oracles import machine, random_machine
from wfst.search import checkpointed


@pytest.fixture
def both_ways(monkeypatch):
    def answers(job):
        whole, calls, block = job(), [], checkpointed.LongSequence.block
        with monkeypatch.context() as patch:
            patch.setattr(checkpointed, "MAX_TRELLIS_CELLS", 0)
            patch.setattr(checkpointed, "_CELLS_PER_BLOCK", 0)
            patch.setattr(checkpointed, "MIN_LONG_FRAMES", 8)
            patch.setattr(
                checkpointed.LongSequence, "block", lambda *a: calls.append(a) or block(*a)
            )
            cut = job()
        assert len(calls) > 2
        return cut, whole

    return answers


def random_hmm(states, emissions=None):
    random = np.random.default_rng(states)
    emissions = random.dirichlet(np.ones(3), states) if emissions is None else emissions
    return wfst.Hmm(
        random.dirichlet(np.ones(states)), random.dirichlet(np.ones(states), states), emissions
    )


@pytest.mark.parametrize("states", [3, 12])
@pytest.mark.parametrize("length", [25, 27])
def test_an_hmm(kernel, both_ways, states, length):
    hmm, long = random_hmm(states), np.random.default_rng(0).integers(3, size=length)
    examples = [[0, 1], wfst.Example(long, weight=2.5), [2]]
    cut, whole = both_ways(lambda: wfst.expected_counts(hmm, examples))
    assert cut == pytest.approx(whole, rel=1e-12)
    cut, whole = both_ways(lambda: [hmm.decode(long), *hmm.decode_batch([[0], long, [1]])])
    assert [(p.states, p.cost) for p in cut] == [(p.states, pytest.approx(p.cost)) for p in whole]


@pytest.mark.parametrize("seed", range(12))
def test_null_cycles_and_impossible_sequences(tier, both_ways, seed):
    fst = random_machine(seed, nulls="cycles").closure()
    texts = ["".join(np.random.default_rng(seed).choice(["a", "b"], 20)), "a" * 20, "b" * 20]
    try:
        fst.score("")
    except wfst.DivergenceError:
        fst = random_machine(seed, nulls="cycles")
    for beam in None, 2.0:
        cut, whole = both_ways(lambda b=beam: fst.decode_batch(texts, skip_impossible=True, beam=b))
        assert cut == whole
    for text in (text for text in texts if fst.score(text) > -np.inf):
        cut, whole = both_ways(lambda text=text: fst.trellis(text).arc_counts)
        assert cut == pytest.approx(whole, rel=1e-10)


def test_failure_arcs(tier, both_ways):
    arcs = [(0, 1, "a", "a", 0.5), (0, 0, "b", "b", 0.3), (1, 1, "a", "a", 0.6)]
    fst, text = machine([*arcs, (1, 0, wfst.FAILURE, None, 0.4)], {0: 0.2}), "aabab" * 3 + "a"
    cut, whole = both_ways(lambda: wfst.expected_counts(fst, [text]))
    assert cut == pytest.approx(whole)
    cut, whole = both_ways(lambda: fst.decode(text))
    assert cut == whole


def test_vectors_with_missing_frames(kernel, both_ways):
    hmm = random_hmm(3, wfst.Gaussians([[0.0], [1.0], [3.0]], [[1.0]] * 3))
    frames = np.random.default_rng(0).normal(1, 2, (30, 1))
    frames[7] = np.nan
    cut, whole = both_ways(lambda: wfst.train(hmm, [frames[:3], frames], iterations=2))
    assert cut.log_likelihoods == pytest.approx(whole.log_likelihoods)
    assert cut.model.emissions.means == pytest.approx(whole.model.emissions.means)
    some = [frames[:3], wfst.Example(frames, weight=2)]
    cut, whole = both_ways(lambda: wfst.train(hmm, some, iterations=1, hard=True))
    assert cut.log_likelihoods == pytest.approx(whole.log_likelihoods)
    assert cut.model.emissions.means == pytest.approx(whole.model.emissions.means)
    batch = [frames[:3], frames, frames[:5], frames[:6]]
    cut, whole = both_ways(lambda: (hmm.decode_batch(batch), hmm.score_batch(batch)))
    assert [path.states for path in cut[0]] == [path.states for path in whole[0]]
    assert cut[1] == pytest.approx(whole[1])
    cut, whole = both_ways(lambda: hmm.decode(frames))
    assert (cut.states, cut.cost) == (whole.states, pytest.approx(whole.cost))
