"""The algorithms on lists give, arc for arc, what the kernels give."""

import random
from dataclasses import replace

import numpy as np
import pytest

from wfst.algorithms.compose import driver
from wfst.algorithms.optimize import optimize, optimize_lists
from wfst.algorithms.rational import concatenation, linear_graph, union
from wfst.algorithms.small.arc_lists import as_graph, as_lists
from wfst.algorithms.small.compose import compose
from wfst.core.graph import build_graph

INF = float("inf")
COSTS = [
    [0.0],
    [0.0, -0.0, 1.0, 2.0, INF],
    [0.1, 0.2, 0.3, 0.3 + 1e-10, 0.3 + 1e-7, -0.1],
    [float(np.float32(cost)) for cost in (0.1, 0.2, 0.3, 0.3000002)],
    [0.0, 1.0, 1e200],
]


def random_graph(rng):
    states, costs, is_acyclic = rng.randint(2, 9), rng.choice(COSTS), rng.random() < 0.5
    labels = rng.choice(
        [[(0, 0), (1, 1)], [(0, 0), (1, 1), (2, 2)], [(0, 0), (0, 1), (2, 0), (1, 2)]]
    )
    order, arcs = rng.sample(range(states), states), []
    for i in range(1, rng.randint(states, 2 * states + 2)):
        label = rng.choice(labels)
        ends = [rng.randrange(i), i] if i < states else rng.choices(range(states), k=2)
        if is_acyclic or (label == (0, 0) and rng.random() < 0.9):
            ends.sort()
        arcs.append((order[ends[0]], order[ends[1]], *label, rng.choice(costs)))
    finals = np.array([rng.choice(costs) if rng.random() < 0.4 else INF for _ in range(states)])
    names = "sources", "targets", "inputs", "outputs", "costs"
    columns = dict(zip(names, map(np.array, zip(*arcs, strict=True)), strict=True))
    graph = build_graph(order[0], finals, **columns).graph
    if rng.random() < 0.3:  # Copies give minimization states to merge, at different costs.
        heads = [linear_graph(np.array([label]), np.array([label])) for label in (1, 2)]
        dearer = replace(graph, finals=finals + rng.choice(costs[:3]))
        return union([concatenation([heads[0], dearer]), concatenation([heads[1], graph])])
    return graph


def contents(graph):
    columns = graph.offsets, graph.targets, graph.inputs, graph.outputs, graph.costs, graph.finals
    return graph.start, [(column.dtype, column.tolist()) for column in columns]


def test_composition_is_that_of_the_kernels(monkeypatch):
    monkeypatch.setenv("WFST_JIT", "never")
    rng, with_arcs = random.Random(0), 0
    for _ in range(500):
        left, right = random_graph(rng), random_graph(rng)
        if (found := compose(as_lists(left), as_lists(right), 300)) is not None:
            graph, expected = as_graph(found[0]), driver.compose(left, right)
            assert (contents(graph), found[1]) == (contents(expected.graph), list(expected.states))
            with_arcs += graph.num_arcs > 3
    assert with_arcs > 100


@pytest.mark.parametrize("in_log", [False, True])
def test_optimization_is_that_of_the_kernels(in_log, monkeypatch):
    monkeypatch.setenv("WFST_JIT", "never")
    rng, with_arcs = random.Random(1), 0
    for _ in range(400):
        graph = random_graph(rng)
        if (found := optimize_lists(as_lists(graph), in_log)) is not None:
            assert contents(as_graph(found)) == contents(optimize(graph, in_log))
            with_arcs += as_graph(found).num_arcs > 3
    assert with_arcs > 50
