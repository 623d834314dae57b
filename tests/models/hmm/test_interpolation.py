"""The estimator of tag transitions, against counting by hand."""

from collections import Counter

import numpy as np
import pytest

from wfst.models.hmm.higher_order import HISTORY_PADDING, decode_history
from wfst.models.hmm.interpolation import count_tag_ngrams


@pytest.mark.parametrize("with_stop", [False, True])
@pytest.mark.parametrize("order", [1, 3, 40])  # The keys of order 40 need more than 64 bits.
def test_each_length_of_history_has_the_counts_of_its_ngrams(order, with_stop):
    random = np.random.default_rng(order)
    sentences = [random.integers(3, size=size).tolist() for size in (5, 1, 50, 2)]
    expected = Counter()
    for sentence in sentences:
        padded = [HISTORY_PADDING] * order + sentence + ([3] if with_stop else [])
        for end in range(order, len(padded)):
            expected.update(tuple(padded[end - k : end + 1]) for k in range(order + 1))

    tags, lengths = np.concatenate(sentences), np.array(list(map(len, sentences)))
    found = {}
    for ngrams in count_tag_ngrams(tags, lengths, 3, order, with_stop=with_stop):
        for key, count in zip(ngrams.keys.tolist(), ngrams.counts, strict=True):
            history, event = divmod(key, ngrams.num_events)
            found[(*decode_history(history, ngrams.history_length, 3), event)] = count
    assert found == expected
