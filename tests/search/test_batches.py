from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wfst
from tests.oracles import random_machine, random_sequence, random_tables
from wfst.inference import bulk_tape
from wfst.machines.model import encoder_of
from wfst.search.dense import driver as dense


@pytest.mark.parametrize("nulls", ["none", "cycles"])
def test_a_batch_gives_what_each_sequence_gives_alone(kernel, nulls):
    batch = [random_sequence(seed) for seed in range(12)]
    for seed in range(20):
        fst = random_machine(seed, nulls=nulls)
        scores = [fst.score(observed) for observed in batch]
        assert_allclose(fst.score_batch(batch), scores)
        alone = [fst.decode(o) if s > -np.inf else None for o, s in zip(batch, scores, strict=True)]
        assert fst.decode_batch(batch, skip_impossible=True) == alone


@pytest.mark.parametrize("tier", ["always"], indirect=True)
def test_the_number_of_threads_changes_no_bit(kernel):
    hmm, random = wfst.Hmm(*random_tables(0, 12, 9)), np.random.default_rng(0)
    batch = [random.integers(9, size=size) for size in random.integers(60, size=6000)]
    assert_array_equal(hmm.score_batch(batch, workers=1), hmm.score_batch(batch, workers=3))
    assert hmm.decode_batch(batch, workers=1) == hmm.decode_batch(batch, workers=3)
    one, three = (wfst.train(hmm, batch, iterations=1, workers=n).model for n in (1, 3))
    assert_array_equal(one.emissions, three.emissions)
    assert_array_equal(one.transitions, three.transitions)


@pytest.mark.parametrize("states", [3, 10])
def test_stopping_and_resuming_a_dense_kernel_anywhere_changes_nothing(tier, monkeypatch, states):
    hmm, random = wfst.Hmm(*random_tables(1, states, 4)), np.random.default_rng(0)
    batch = [random.integers(4, size=size) for size in (9, 0, 1, 14, 2)]

    def answers():
        trained = wfst.train(hmm, batch, iterations=1)
        return hmm.decode_batch(batch), trained.log_likelihoods, trained.model.transitions

    whole = answers()
    for columns in (1, 3):
        size = hmm._search_graph.engine([]).dense.layout.matrix_size
        monkeypatch.setattr(dense, "_PRODUCTS_PER_CALL", columns * (50 + size))
        paths, logs, transitions = answers()
        assert paths == whole[0]
        assert_allclose(logs, whole[1])
        assert_allclose(transitions, whole[2])


def test_a_batch_may_mix_kinds_of_sequence_and_be_empty():
    hmm = wfst.Hmm(*random_tables(0, 2, 2), symbols="ab")
    kinds = ["ab", ["a", "b"], ("a", "b"), np.array(["a", "b"]), iter("ab")]
    assert hmm.score_batch(kinds).tolist() == [hmm.score("ab")] * 5
    assert (hmm.score_batch([]).tolist(), hmm.decode_batch([])) == ([], [])
    matrices = [np.zeros((2, 2)), np.full((3, 2), -1.0)]
    assert hmm.score_batch(matrices) == pytest.approx([0, -3], abs=1e-12)


def test_an_error_in_a_batch_names_its_sequence():
    hmm = wfst.Hmm([1], [[1]], [[1, 0]], symbols="ab")
    with pytest.raises(wfst.UnknownSymbolError, match=r"sequences\[2\].*'z' \(position 2\)"):
        hmm.score_batch(["a", "aa", "az"])
    with pytest.raises(wfst.NoPathError, match=r"(?s)sequences\[1\].*skip_impossible=True"):
        hmm.decode_batch(["a", "ab"])
    with pytest.raises(wfst.InputError, match="list of sequences"):
        hmm.score_batch("aa")
    with pytest.raises(wfst.InputError, match="both symbols and score matrices"):
        hmm.score_batch(["a", np.zeros((1, 1))])


@pytest.mark.parametrize("dtype", ["i8", ">i8", "i4", "i1", "u1", "u8"])
@pytest.mark.parametrize("symbols", [[0, 1, 2], [2, 0, 1], [7, 5, 6]])
def test_arrays_of_integers_are_read_as_lists_are(tier, monkeypatch, dtype, symbols):
    monkeypatch.setattr(bulk_tape, "_MIN_FRAMES", 0)
    monkeypatch.setattr(bulk_tape, "_BLOCK_FRAMES", 8)
    hmm = wfst.Hmm(*random_tables(0, 2, 3), symbols=symbols)
    random = np.random.default_rng(0)
    arrays = [random.choice(symbols, length).astype(dtype) for length in (4, 0, 1, 9, 0)]
    strided, mixed = [each[::2] for each in arrays], [*arrays, arrays[0].astype("i2")]
    for batch in arrays, arrays[1:], arrays[:1], strided, mixed:
        assert hmm.score_batch(batch).tolist() == hmm.score_batch([*map(list, batch)]).tolist()
    for unknown in 3, -1, 2**32 + symbols[0]:
        arrays[3][5:6] = np.array([unknown]).astype(dtype)
        if arrays[3][5] not in symbols:
            with pytest.raises(wfst.UnknownSymbolError, match="position 6") as raised:
                hmm.score_batch(arrays)
            assert raised.value.index == 3


@pytest.mark.parametrize("symbols", ["aé𝄞", [0, 5, 2]])
def test_a_large_batch_has_the_tape_of_its_lists(tier, monkeypatch, symbols):
    monkeypatch.setattr(bulk_tape, "_BLOCK_FRAMES", 1500)
    encoder = encoder_of(wfst.Hmm(*random_tables(0, 2, 4), symbols=[*symbols, "<unk>"]))
    random = np.random.default_rng(0)
    lists = [random.choice(list(symbols), length).tolist() for length in (0, 900, 1, 1200, 1100, 0)]
    join, unseen = (
        ("".join, "z") if isinstance(symbols, str) else (partial(np.array, dtype=int), -1)
    )
    for last in symbols[0], unseen:
        lists[4][-1] = last
        batch, lengths = list(map(join, lists)), np.array(list(map(len, lists)))
        assert_array_equal(encoder.batch_frames(batch).tape, encoder.batch_frames(lists).tape)
        frames = bulk_tape.bulk_frames(encoder.alphabet, encoder.table, batch, lengths)
        assert (frames is None) == (last == unseen)
