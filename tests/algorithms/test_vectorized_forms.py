"""The vectorized forms of sorting and restricting give what their kernels give."""

import numpy as np

from wfst.algorithms.arcsort import sorted_arcs
from wfst.algorithms.connect import restrict_structure
from wfst.core import kernel
from wfst.core.graph import build_graph


def test_both_forms_give_the_same_arrays(monkeypatch):
    def arrays(seed, few_steps):
        monkeypatch.setattr(kernel, "_FEW_STEPS", few_steps)
        random = np.random.default_rng(seed)
        states, arcs = random.integers(1, 9), random.integers(20)
        sources, targets = random.integers(states, size=(2, arcs), dtype=np.int32)
        labels = random.integers(3, size=arcs, dtype=np.int32)
        costs = random.choice([0, 1, np.inf], arcs)
        columns = {"inputs": labels, "outputs": labels, "costs": costs}
        graph = build_graph(0, np.zeros(states), sources=sources, targets=targets, **columns).graph
        marks = random.random(states) < 0.7, random.random(arcs) < 0.7
        restricted = restrict_structure(graph.offsets, graph.targets, *marks)
        return [array.tolist() for array in (*sorted_arcs(graph, "input"), *restricted)]

    monkeypatch.setenv("WFST_JIT", "never")
    for seed in range(300):
        assert arrays(seed, -1) == arrays(seed, 10**18)
