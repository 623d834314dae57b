"""The course of training: restarts, stopping and checkpoints."""

import numpy as np
import pytest

import wfst
from tests.oracles import random_stages, random_tables
from tests.training.test_cascades import EXAMPLES, probabilities

HMM = wfst.Hmm(*random_tables(0, 4, 5))
DATA = np.random.default_rng(0).integers(5, size=(6, 8)).tolist()


def test_restarts_keep_the_best_try_and_follow_the_seed():
    tries = {}

    def note(result):
        tries[result.restart] = result.objectives[-1]

    result = wfst.train(HMM, DATA, iterations=4, restarts=4, seed=1, callback=note)
    assert len(set(tries.values())) == 5
    assert (result.restart, result.objectives[-1]) == max(tries.items(), key=lambda item: item[1])
    assert tries[0] == wfst.train(HMM, DATA, iterations=4).objectives[-1]
    a, b, c = (wfst.train(HMM, DATA, iterations=0, randomize=True, seed=s) for s in (1, 1, 2))
    assert a.log_likelihoods == b.log_likelihoods != c.log_likelihoods


def test_a_random_start_keeps_zeros_and_locks_and_breaks_symmetry():
    hmm = wfst.Hmm([0.5, 0.5, 0], [[0.5, 0.5, 0]] * 3, [[0.5, 0.5]] * 3)
    model = wfst.train(hmm, [[0, 1]], iterations=0, randomize=True, locked="start").model
    assert model.start.tolist() == hmm.start.tolist()
    assert model.transitions[:, 2].tolist() == [0, 0, 0]
    assert model.emissions[0, 0] != model.emissions[1, 0]
    assert model.emissions.sum(axis=1) == pytest.approx(1)


def test_held_out_data_stops_training_and_picks_the_model():
    result = wfst.train(HMM, DATA[:3], iterations=200, held_out=DATA[3:], patience=3)
    assert (result.stopped, result.updates) == ("held-out", np.argmax(result.held_out))
    assert 0 < result.updates == len(result.held_out) - 4
    assert result.model.score_batch(DATA[3:]).sum() == pytest.approx(max(result.held_out))
    with pytest.warns(wfst.WfstWarning, match="held-out sequence impossible"):
        assert wfst.train(HMM, [[0]], held_out=[[1]]).model is HMM
    with pytest.raises(wfst.UnknownSymbolError, match=r"held_out\[0\]"):
        wfst.train(HMM, [[0]], held_out=[[9]])


def test_a_callback_sees_each_model_and_can_stop():
    scores = []

    def watch(result):
        scores.append(result.model.score_batch(DATA).sum())
        return result.updates == 3

    result = wfst.train(HMM, DATA, restarts=2, callback=watch)
    assert (result.stopped, scores) == ("callback", pytest.approx(result.log_likelihoods[1:]))
    assert len(scores) == 3


def cases():
    frames = list(np.random.default_rng(0).normal(size=(4, 30, 2)))
    yield HMM, DATA, {"held_out": DATA[:2], "restarts": 2}
    yield wfst.Cascade(*random_stages(0)), EXAMPLES[:3], {"pseudocount": 0.5}
    yield wfst.Hmm.from_data(frames, 2, mixtures=2, floor=0.01), frames, {"restarts": 1}


@pytest.mark.parametrize(
    ("model", "data", "options"), list(cases()), ids=["hmm", "cascade", "mixtures"]
)
def test_an_interrupted_run_resumes_to_the_same_result(tmp_path, model, data, options):
    options, seen = options | {"iterations": 4}, []
    whole = wfst.train(model, data, **options)

    def interrupt(result):
        seen.append((result.restart, len(result.objectives)))
        if seen.count(seen[-1]) == 1 and seen[-1][1] == 3:
            raise KeyboardInterrupt

    result = None
    while result is None:
        try:
            result = wfst.train(
                model, data, **options, checkpoint=tmp_path / "c.wfst", callback=interrupt
            )
        except KeyboardInterrupt:
            assert type(wfst.read(tmp_path / "c.wfst")) is type(model)
    assert len(seen) == 5 * (1 + options.get("restarts", 0))
    assert result.objectives == pytest.approx(whole.objectives, rel=1e-13)
    assert probabilities(result.model) == pytest.approx(probabilities(whole.model), rel=1e-12)


def test_a_checkpoint_can_be_taken_further_but_not_with_other_data(tmp_path):
    path = tmp_path / "c.wfst"
    wfst.train(HMM, DATA, iterations=2, checkpoint=path)
    further = wfst.train(HMM, DATA, iterations=5, checkpoint=path)
    assert further.log_likelihoods == wfst.train(HMM, DATA, iterations=5).log_likelihoods
    for data, options in ((DATA[1:], {}), (DATA, {"pseudocount": 1}), (DATA, {"hard": True})):
        with pytest.raises(wfst.InputError, match="other data or other options"):
            wfst.train(HMM, data, checkpoint=path, **options)
    wfst.write(HMM, path)
    with pytest.raises(wfst.InputError, match="is not a checkpoint"):
        wfst.train(HMM, DATA, checkpoint=path)
    assert wfst.read(path).emissions.tolist() == HMM.emissions.tolist()
