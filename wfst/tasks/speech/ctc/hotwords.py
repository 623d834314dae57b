"""The stage that favours hotwords and phrases. It copies letters, and is built for one call.

It is an Aho-Corasick automaton: a prefix tree with failure arcs. A phrase earns its bonus a letter
at a time, so that the beam keeps it, and a failure arc takes back what was earned for a phrase that
is not completed. So a path's cost falls by exactly the bonuses of the whole phrases on it.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from wfst.algorithms.phi_rho import PhiRhoLabels
from wfst.core.graph import EPSILON, graph_from_groups
from wfst.search.lazy_compose.stages import StageGraph
from wfst.tasks.speech.ctc.letters import BREAK_LABEL

_ROOT = 0


def hotword_stage(bonuses: Mapping[tuple[int, ...], float], num_letters: int) -> StageGraph:
    """Return the stage for strings of letters, which include any breaks that must surround them."""
    children: list[dict[int, int]] = [{BREAK_LABEL: 1}, {}]
    earned, completed = [0.0, 0.0], [0.0, 0.0]  # By node: in advance, and for good.
    for pattern, bonus in bonuses.items():
        node, skipped = _ROOT, int(pattern[0] == BREAK_LABEL)
        for i, label in enumerate(pattern, 1):
            if label not in children[node]:
                children[node][label] = len(children)
                children.append({})
                earned.append(0.0)
                completed.append(0.0)
            node = children[node][label]
            if i < len(pattern):
                earned[node] = max(earned[node], bonus * (i - skipped) / (len(pattern) - skipped))
        completed[node] = bonus
    arcs, suffixes = _link_suffixes(children)
    for _, node, _ in arcs:  # What a suffix of the letters earns, the letters earn.
        earned[node] = max(earned[node], earned[suffixes[node]])
        completed[node] += completed[suffixes[node]]
    sources, targets, labels = np.array(arcs).T
    advance, nodes, failure = np.array(earned), np.arange(1, len(children)), num_letters + 1
    costs = advance[sources] - advance[targets] - np.array(completed)[targets]
    others = np.setdiff1d(np.arange(1, num_letters + 1), list(children[_ROOT]))
    after_break = targets[labels == BREAK_LABEL]
    groups = [
        (sources, targets, labels, labels, costs),
        (_ROOT, _ROOT, others, others, 0.0),
        (after_break, after_break, BREAK_LABEL, BREAK_LABEL, 0.0),  # Several breaks are as one.
        (nodes, suffixes[1:], failure, EPSILON, advance[1:] - advance[suffixes[1:]]),
    ]
    graph = graph_from_groups(children[_ROOT][BREAK_LABEL], advance, groups).graph
    return StageGraph(graph, PhiRhoLabels(failure=failure))


def _link_suffixes(children: list[dict[int, int]]) -> tuple[list[tuple[int, int, int]], list[int]]:
    """Return (source, target, label) of each arc, breadth first, and each node's longest suffix."""
    arcs = [(_ROOT, child, label) for label, child in children[_ROOT].items()]
    suffixes = [_ROOT] * len(children)
    for _, node, _ in arcs:  # The list grows as it is read.
        for label, child in children[node].items():
            suffix = suffixes[node]
            while suffix != _ROOT and label not in children[suffix]:
                suffix = suffixes[suffix]
            suffixes[child] = children[suffix].get(label, _ROOT)
            arcs.append((node, child, label))
    return arcs, suffixes
