import numpy as np
import pytest

from wfst.core.kernel import kernel, run
from wfst.core.simd import load, maximum, minimum, prefetch_one, store
from wfst.models.gaussian.diagonal_kernels import exp_in_place


def test_the_vector_exponential_is_right_to_the_last_digits(tier):
    logs = np.append(-np.geomspace(1e-20, 699.9, 4001), [0, -np.inf, -800] * 5)
    assert exp_in_place(logs.copy()) == pytest.approx(np.exp(logs), rel=5e-16, abs=0)


@kernel
def _sort_lanes(a, b, shape):
    prefetch_one(a, 10**9)
    x, y = load(a, 0, shape), load(b, 0, shape)
    store(a, 0, minimum(x, y))
    store(b, 0, maximum(x, y))


def test_minimum_and_maximum_agree_with_numpy_and_a_prefetch_may_be_out_of_bounds(tier):
    a, b = np.random.default_rng(0).normal(size=(2, 12))
    expected = np.minimum(a, b).tolist(), np.maximum(a, b).tolist()
    run(_sort_lanes, 1, a, b, (0,) * 12)
    assert (a.tolist(), b.tolist()) == expected
