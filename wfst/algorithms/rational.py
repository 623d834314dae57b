"""The rational operations (union, concatenation, Kleene closure), and replacement.

Operands are joined by epsilon arcs, in time linear in the result. Every way to choose among the
operands' paths gives exactly one path, so sums are exact.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst.core.arrays import INF, LARGEST_ID, Floats, Indices, offsets_of
from wfst.core.errors import LimitError
from wfst.core.graph import EMPTY, NO_STATE, Graph, build_graph

_NO_LABELS = np.zeros(0, np.int32)


def linear_graph(inputs: Indices | list[int], outputs: Indices | list[int]) -> Graph:
    """Return the graph of one path of cost 0. The shorter side is padded with epsilons."""
    size = max(len(inputs), len(outputs))
    read, written = np.zeros(size, np.int32), np.zeros(size, np.int32)
    read[: len(inputs)], written[: len(outputs)] = inputs, outputs
    offsets, finals = np.arange(size + 2), np.empty(size + 1)
    finals.fill(INF)
    offsets[-1], finals[-1] = size, 0.0
    targets = np.arange(1, size + 1, dtype=np.int32)
    return Graph(0, offsets, targets, read, written, np.zeros(size), finals)


def union(graphs: Sequence[Graph]) -> Graph:
    """Return the graph that has the paths of all `graphs`."""
    whole, starts, _ = disjoint_union([linear_graph(_NO_LABELS, _NO_LABELS), *graphs])
    starts = starts[1:][starts[1:] != NO_STATE]
    whole.finals[0] = INF
    return _with_epsilon_arcs(whole, np.zeros_like(starts), starts, np.zeros(len(starts)))


def concatenation(graphs: Sequence[Graph], least: int | None = None) -> Graph:
    """Return the graph that has a path of each of `graphs` in turn.

    If `least` is given, a path may also stop once it has been through `least` of them.
    """
    if any(graph.start == NO_STATE for graph in graphs):
        return EMPTY
    whole, starts, parts = disjoint_union(graphs)
    ends = np.flatnonzero((whole.finals < INF) & (parts < len(graphs) - 1))
    costs = whole.finals[ends]
    whole.finals[parts < (len(graphs) if least is None else least) - 1] = INF
    return _with_epsilon_arcs(whole, ends, starts[parts[ends] + 1], costs)


def repeated(graph: Graph, least: int, most: int | None) -> Graph:
    """Return the closure: from `least` to `most` (None: any number of) paths of `graph` in turn."""
    empty_string = linear_graph(_NO_LABELS, _NO_LABELS)
    if graph.start == NO_STATE or most == 0:
        return EMPTY if least else empty_string
    copies = max(least, 1) if most is None else most
    _check_size(copies * graph.size)
    graphs = [graph] * copies
    if most is None:
        ends = np.flatnonzero(graph.finals < INF)
        graphs[-1] = _with_epsilon_arcs(
            graph, ends, np.full_like(ends, graph.start), graph.finals[ends]
        )
    return concatenation([empty_string, *graphs], least + 1)


def substitute_arcs(graph: Graph, arcs: Indices, part: Graph) -> Graph:
    """Follow each of `arcs` by a path of `part`. Arcs to one state share a copy of `part`."""
    returns, copy = np.unique(graph.targets[arcs], return_inverse=True)
    _check_size(graph.size + len(returns) * part.size)
    whole, starts, parts = disjoint_union([graph, *[part] * len(returns)])
    if part.start == NO_STATE:
        whole.costs[arcs] = INF
        return whole
    whole.targets[arcs] = starts[1 + copy]
    ends = np.flatnonzero((whole.finals < INF) & (parts > 0))
    costs, whole.finals[ends] = whole.finals[ends], INF
    return _with_epsilon_arcs(whole, ends, returns[parts[ends] - 1], costs)


def disjoint_union(graphs: Sequence[Graph]) -> tuple[Graph, Indices, Indices]:
    """Return the disjoint union of `graphs`, in new arrays, which starts where the first does.

    Also returns the start of each graph, and the graph that each state comes from.
    """
    sizes = np.array([graph.num_states for graph in graphs])
    firsts, starts = offsets_of(sizes)[:-1], np.array([graph.start for graph in graphs])
    columns = {
        name: np.concatenate([getattr(graph, name) for graph in graphs])
        for name in ("targets", "inputs", "outputs", "costs", "finals")
    }
    columns["targets"] += np.repeat(firsts.astype(np.int32), [graph.num_arcs for graph in graphs])
    offsets = offsets_of(np.concatenate([np.diff(graph.offsets) for graph in graphs]))
    starts = np.where(starts == NO_STATE, NO_STATE, starts + firsts)
    parts = np.repeat(np.arange(len(graphs)), sizes)
    return Graph(int(starts[0]), offsets, **columns), starts, parts


def _with_epsilon_arcs(graph: Graph, sources: Indices, targets: Indices, costs: Floats) -> Graph:
    """Return `graph` with epsilon arcs added from `sources` to `targets`."""
    epsilons = np.zeros(len(sources), np.int32)
    return build_graph(
        graph.start,
        graph.finals,
        sources=np.append(graph.sources(), sources),
        targets=np.append(graph.targets, targets),
        inputs=np.append(graph.inputs, epsilons),
        outputs=np.append(graph.outputs, epsilons),
        costs=np.append(graph.costs, costs),
    ).graph


def unweighted(graph: Graph) -> Graph:
    """Make every finite cost zero."""
    costs, finals = (np.where(part < INF, 0.0, INF) for part in (graph.costs, graph.finals))
    return replace(graph, costs=costs, finals=finals)


def _check_size(size: int) -> None:
    if size > LARGEST_ID // 8:
        raise LimitError(
            f"the copies would have {size:,} states and arcs, and the limit is "
            f"{LARGEST_ID // 8:,}; ask for fewer, or optimize the machine first"
        )
