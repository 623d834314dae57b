"""Scores in the forms that users hold them, against a log-softmax in extended precision."""

from types import SimpleNamespace

import numpy as np
import pytest

import wfst
from wfst.tasks.speech.ctc.logits import LogitReader, utterances_in
from wfst.tasks.speech.ctc.tokens import as_ctc_tokens

NAMES = ["<pad>", "|", "a", "b"]
LOGITS = np.random.default_rng(0).normal(0, 4, (9, 4))


def reader(names=NAMES, blank=None):
    return LogitReader(as_ctc_tokens(names, blank))


def expected(logits):
    exact = np.asarray(logits, np.longdouble)
    return (np.logaddexp.reduce(exact, axis=1, keepdims=True) - exact).astype(float)


def peaked(columns, size=4):
    return 10 * np.eye(size)[columns] - 5


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, ">f4", np.int64])
@pytest.mark.parametrize("shift", [0, -95, -2000, 85])
def test_costs_are_the_log_softmax_wherever_the_logits_lie(dtype, shift):
    logits = LOGITS.copy()
    logits[1::2] += shift
    logits = logits.astype(dtype)
    before, costs = logits.copy(), reader().costs(logits)
    assert costs == pytest.approx(expected(logits), abs=1e-5)
    assert costs.min() >= 0
    assert np.array_equal(logits, before)


def test_blocks_give_exactly_the_costs_of_the_whole():
    names = [f"▁{i}" for i in range(4999)]
    logits = np.random.default_rng(1).normal(0, 5, (40, 5000)).astype(np.float32)
    logits[25] -= 500
    whole, blocks = reader(names).costs(logits), reader(names)
    assert whole == pytest.approx(expected(logits), abs=1e-4)
    assert np.array_equal(np.vstack([blocks.costs(x) for x in np.split(logits, [1, 1, 20])]), whole)
    assert blocks.num_frames == 40


def test_any_wrapping_of_one_utterance_is_read():
    outputs = SimpleNamespace(logits=LOGITS[None]), {"logits": LOGITS}, [LOGITS[None]]
    for given in LOGITS.tolist(), LOGITS[None], LOGITS[:, None], LOGITS.T.copy().T, *outputs:
        costs = reader().costs(given)
        assert costs == pytest.approx(expected(LOGITS))
        assert costs.flags.c_contiguous
    for empty in [], np.zeros((0, 4)), np.zeros((1, 0, 4)):
        assert reader().costs(empty).shape == (0, 4)


@pytest.mark.parametrize("dtype", ["float32", "float16", "bfloat16"])
def test_tensors_may_have_gradients_and_any_precision(dtype):
    torch = pytest.importorskip("torch")
    logits = torch.tensor(LOGITS, dtype=getattr(torch, dtype), requires_grad=True)
    truth = -logits.detach().double().log_softmax(-1).numpy()
    for given in logits, logits[None], list(logits):
        assert reader().costs(given) == pytest.approx(truth, abs=1e-5)
    first, second = utterances_in(torch.stack([logits, logits]), torch.tensor([9, 2]))
    assert (len(first), reader().costs(second)) == (9, pytest.approx(truth[:2], abs=1e-5))


def test_minus_infinity_rules_a_token_out():
    assert reader().costs([[-np.inf, -3.0, -np.inf, -np.inf]]).tolist() == [
        [np.inf, 0, np.inf, np.inf]
    ]


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ([0, 1, np.nan, 2], "frame 11 has the score nan in column 2"),
        ([0, np.inf, 1, 2], "frame 11 has the score inf in column 1"),
        ([-np.inf] * 4, "every score of frame 11"),
    ],
)
def test_a_refused_block_names_its_frame_and_changes_nothing(row, problem):
    stream = reader()
    stream.costs(LOGITS)
    for _ in range(2):
        with pytest.raises(wfst.InputError, match=problem):
            stream.costs([*LOGITS[:2], row])
    assert stream.num_frames == 9


@pytest.mark.parametrize(
    ("names", "scores", "problem"),
    [
        (NAMES, LOGITS.T, "transpose"),
        (NAMES, LOGITS[:, :3], "3 columns, but there are 4 tokens"),
        (NAMES, np.zeros((2, 5)), "blank=4"),
        (NAMES, np.zeros((2, 6)), "added tokens"),
        (["a", "b", " ", "%"], LOGITS, "one of those is the blank.*blank="),
        (NAMES, np.zeros((2, 9, 4)), "decode_batch"),
        (NAMES, (LOGITS[None], None), "differ in shape"),
        (NAMES, LOGITS.argmax(axis=1), "frames x 4"),
        (NAMES, "a.npy", "frames x 4"),
        (NAMES, {"utterance": LOGITS}, "mapping"),
    ],
)
def test_scores_of_another_shape_are_refused_with_the_cure(names, scores, problem):
    with pytest.raises(wfst.InputError, match=problem):
        reader(names).costs(scores)


def test_special_tokens_at_the_end_need_no_columns():
    costs = reader([*NAMES, "<s>", "</s>"]).costs(LOGITS)
    assert costs[:, :4] == pytest.approx(expected(LOGITS))
    assert np.all(costs[:, 4:] == np.inf)


def test_probabilities_costs_and_a_square_transpose_get_a_warning():
    costs = expected(LOGITS)
    for scores, kind in (
        (np.exp(-costs), "probabilities"),
        (costs, "costs"),
        (-costs[:4].T, "transpose"),
    ):
        with pytest.warns(wfst.WfstWarning, match=kind):
            reader().costs(scores)


def test_the_scores_show_up_a_wrong_blank():
    speech = peaked([3] + [0, 0, 2, 0, 2, 1] * 20)
    reader().costs(speech)
    reader().costs(peaked([2] * 40 + [3] * 40))  # Held tokens do not come and go as a blank does.
    with pytest.warns(wfst.WfstWarning, match="pass blank=0") as heard:
        list(
            map(reader(["<s>", "|", "a", "b", "<pad>"]).costs, np.split(peaked([0, 2] * 60, 5), 12))
        )
    assert len(heard) == 1
    with pytest.warns(wfst.WfstWarning, match="insert '<blank>'"):
        reader([" ", "a", "b"]).costs(speech)


def test_a_part_of_a_character_is_reported_when_the_model_writes_one():
    stream = reader(["<blk>", "▁a", "<0xC3>", "<0xA9>"])
    stream.costs(peaked([0, 1, 0]))
    with pytest.warns(wfst.WfstWarning, match="frame 4 .*<0xC3>"):
        stream.costs(peaked([0, 2, 3]))
    stream.costs(peaked([2, 3]))


def test_a_batch_loses_its_padding():
    padded = np.stack([LOGITS, LOGITS + 1])
    for batch in padded, padded.tolist(), iter(padded), {"logits": padded}, list(padded[:, None]):
        first, second = utterances_in(batch, np.array([0, 3]))
        assert (len(first), second.tolist()) == (0, padded[1, :3].tolist())
    assert list(map(len, utterances_in([LOGITS, LOGITS[:2], []], None))) == [9, 2, 0]
    assert utterances_in([], []) == []


@pytest.mark.parametrize(
    ("shape", "lengths", "problem"),
    [
        ((9, 4), None, "one utterance"),
        ((), None, "give a list"),
        ((2, 9, 4), [9], "1 numbers, but the batch has 2"),
        ((9, 2, 4), [9, 9], "swap their first two axes"),
        ((2, 9, 4), [9, 16000], r"lengths\[1\]: .*16,000.*not samples"),
        ((2, 9, 4), [-1, 9], r"lengths\[0\]: .*0 or more"),
        ((2, 9, 4), [9, 2.5], r"lengths\[1\]: .*whole number"),
        ((2, 9, 4), [1.0, 0.5], "fractions of the longest"),
        ((2, 9, 4), np.ones((2, 9), int), "one number for each"),
        ((2, 9, 4), 9, "one number for each"),
    ],
)
def test_a_bad_batch_is_refused_with_the_cure(shape, lengths, problem):
    with pytest.raises(wfst.InputError, match=problem):
        utterances_in(np.zeros(shape), lengths)
