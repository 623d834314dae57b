"""What the tests of several algorithms share."""

import numpy as np
import pytest

from tests.oracles import (
    machine,
)
from wfst.semirings import LOG, TROPICAL

SEMIRINGS = pytest.mark.parametrize("semiring", [LOG, TROPICAL], ids=["log", "tropical"])


def small_costs(seed, states, *, cyclic, outputs=None, deterministic=False):
    """Whole costs from a small range, so that many states merge."""
    random, arcs = np.random.default_rng(seed), []
    for source in range(states):
        labels = (
            [x for x in "ab" if random.random() < 0.8]
            if deterministic
            else random.choice(list("ab"), 3).tolist()
        )
        for label in labels if cyclic or source < states - 1 else ():
            target = int(random.integers(0 if cyclic else source + 1, states))
            written = label if outputs is None else outputs[random.integers(len(outputs))]
            arcs.append((source, target, label, written, int(random.random() < 0.25)))
    finals = {
        s: int(random.integers(2))
        for s in range(states)
        if s == states - 1 or random.random() < 0.3
    }
    return machine(arcs, finals, start=0, weights="cost", input_symbols="ab", output_symbols="ab")
