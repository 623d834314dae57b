import math

import numpy as np
import pytest

from wfst.core.containers.cost_array import LogPacker, cost_at
from wfst.core.kernel import run

EDGES = "0 -0 -inf 0.5 -1e-300 -1e300 -99 -10.73741823 -10.73741824 -1.073741824 -0.1073741824"


def packed(logs):
    packer = LogPacker()
    return packer.costs(np.concatenate([packer.codes_of(part) for part in np.array_split(logs, 3)]))


def test_every_log_gives_exactly_its_cost(tier):
    random = np.random.default_rng(0)
    texts = [f"{-(10 ** random.uniform(-4, 2)):.{random.integers(1, 18)}g}" for _ in range(2000)]
    logs = np.array(list(map(float, texts + EDGES.split())))
    costs, expected = packed(logs), (-logs * math.log(10)).tolist()
    assert costs.unpacked().tolist() == expected
    assert [run(cost_at, 1, costs, i) for i in range(len(logs))] == expected


def test_logs_of_nine_digits_need_no_floats():
    sizes = 10 ** np.random.default_rng(0).uniform(-2, 1, 2000)
    assert len(packed(np.array([float(f"{-size:.9g}") for size in sizes])).floats) == 0


def test_equal_costs_share_a_float_unless_they_may_be_overwritten():
    packer = LogPacker()
    costs = packer.costs(packer.codes_of(np.array([1, -math.inf, 1, -math.inf])))
    costs.overwrite(1, 7.0)
    assert costs.unpacked().tolist() == [-math.log(10), 7, -math.log(10), math.inf]
    assert len(costs.floats) == 3


@pytest.mark.parametrize("scale", [0, 0.5, 3])
def test_scaling_keeps_what_is_infinite_and_leaves_the_original(scale):
    costs = packed(np.array([-1, 2, -math.inf]))
    scaled = costs.scaled(scale)
    assert scaled.unpacked() / math.log(10) == pytest.approx([scale, -2 * scale, math.inf])
    scaled.overwrite(2, 7.0)
    assert (scaled.item(2), costs.item(2)) == (7.0, math.inf)
