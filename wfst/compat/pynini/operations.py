"""Pynini's functions from machines to machines. None changes its arguments.

Options that only steer OpenFst's algorithms, such as `queue_type`, are accepted and not used.
"""

import dataclasses
from collections.abc import Callable, Iterable
from functools import wraps
from itertools import islice, pairwise, takewhile
from typing import Any, Concatenate, ParamSpec, cast

import numpy as np

from wfst.algorithms import rational as graphs
from wfst.algorithms.nbest import best_paths
from wfst.algorithms.nbest_unique import best_outputs
from wfst.algorithms.path_sum import shortest_path_as_openfst
from wfst.algorithms.push_labels import push_labels as push_graph_labels
from wfst.algorithms.sample import sample
from wfst.compat.pynini.algebra import bare, one_path, require_acceptor
from wfst.compat.pynini.errors import FstArgError, FstOpError, check_option, raising, unsupported
from wfst.compat.pynini.fst import DELTA, Fst, FstLike, as_fst
from wfst.compat.pynini.paths import only_path
from wfst.compat.pynini.symbols import NO_STATE_ID
from wfst.compat.pynini.weights import Weight, WeightLike, cost_of
from wfst.core.arrays import INF, LARGEST_ID, Floats
from wfst.core.graph import EMPTY, NO_STATE, Graph
from wfst.core.semirings import LOG
from wfst.machines.deferred.machine import as_listed
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops import disambiguate as ambiguity
from wfst.machines.ops import equivalence, queries, rational
from wfst.machines.ops import optimize as forms

P = ParamSpec("P")
_ARC_TYPES = {"to_log": "log", "to_log64": "log64", "to_std": "standard", "to_standard": "standard"}
_EXACT_FILTERS = ("auto", "sequence", "alt_sequence", "match")  # One path for each pair of paths.


def _on_a_copy(
    method: Callable[Concatenate[Fst, P], Fst],
) -> Callable[Concatenate[FstLike, P], Fst]:
    @wraps(method)
    def function(fst: FstLike, *args: P.args, **kwargs: P.kwargs) -> Fst:
        return method(as_fst(fst).copy(), *args, **kwargs)

    function.__module__, function.__qualname__ = __name__, method.__name__
    return cast("Callable[Concatenate[FstLike, P], Fst]", function)


arcsort = _on_a_copy(Fst.arcsort)
closure = _on_a_copy(Fst.closure)
connect = _on_a_copy(Fst.connect)
decode = _on_a_copy(Fst.decode)
encode = _on_a_copy(Fst.encode)
invert = _on_a_copy(Fst.invert)
minimize = _on_a_copy(Fst.minimize)
optimize = _on_a_copy(Fst.optimize)
project = _on_a_copy(Fst.project)
prune = _on_a_copy(Fst.prune)
relabel_pairs = _on_a_copy(Fst.relabel_pairs)
relabel_tables = _on_a_copy(Fst.relabel_tables)
rmepsilon = _on_a_copy(Fst.rmepsilon)
topsort = _on_a_copy(Fst.topsort)


def union(*fsts: FstLike) -> Fst:
    """Return the machine with the paths of all `fsts`."""
    if not fsts:
        raise FstArgError("union needs at least one machine")
    return as_fst(*fsts).copy().union(*fsts[1:])


def concat(fst1: FstLike, fst2: FstLike) -> Fst:
    """Return `fst1 + fst2`."""
    return as_fst(fst1, fst2) + fst2


def compose(
    fst1: FstLike, fst2: FstLike, compose_filter: str = "auto", connect: bool = True
) -> Fst:
    """Return `fst1 @ fst2`, which is always trimmed."""
    _check_filter(compose_filter)
    return as_fst(fst1, fst2) @ fst2


def intersect(
    fst1: FstLike, fst2: FstLike, compose_filter: str = "auto", connect: bool = True
) -> Fst:
    """Return the acceptor of the strings that two acceptors share."""
    for operand in fst1, fst2:
        require_acceptor(as_fst(operand)._machine, "an operand of intersect")
    return compose(fst1, fst2, compose_filter)


def difference(
    fst1: FstLike, fst2: FstLike, compose_filter: str = "auto", connect: bool = True
) -> Fst:
    """Return `fst1 - fst2`: the strings of one acceptor that an unweighted one lacks."""
    _check_filter(compose_filter)
    return as_fst(fst1, fst2) - fst2


def leniently_compose(
    fst1: FstLike, fst2: FstLike, sigma: FstLike, compose_filter: str = "auto", connect: bool = True
) -> Fst:
    """Return `fst1 @ fst2`, and `fst1` itself for the strings of `sigma` that this rejects."""
    both = compose(fst1, fst2, compose_filter)
    return both | (sigma - arcmap(project(both, "input"), map_type="rmweight")) @ fst1


def _check_filter(name: str) -> None:
    check_option("compose filter type", name, (*_EXACT_FILTERS, "no_match", "null", "trivial"))
    if name not in _EXACT_FILTERS:
        unsupported(f"the compose filter {name!r}")


def reverse(ifst: FstLike, require_superinitial: bool = True) -> Fst:
    """Return the machine of the reversed strings."""
    fst = as_fst(ifst)
    return fst._with(rational.reverse(fst._machine))


def arcmap(
    ifst: FstLike,
    delta: float = DELTA,
    map_type: str = "identity",
    power: float = 1.0,
    weight: WeightLike | None = None,
) -> Fst:
    """Return the machine with each arc and final weight changed as `map_type` says."""
    fst = as_fst(ifst).copy()
    graph, add = fst._machine.graph, np.logaddexp if fst._semiring is LOG else np.maximum
    cost_maps: dict[str, Callable[[Floats], Floats]] = {
        "invert": lambda costs: 0.0 - costs,
        "plus": lambda costs: 0.0 - add(-costs, -cost_of(weight, INF)),
        "power": lambda costs: costs * power,
        "quantize": lambda costs: np.floor(costs / delta + 0.5) * delta,
        "rmweight": np.zeros_like,
        "times": lambda costs: costs + cost_of(weight),
    }
    sides = {"input_epsilon": "inputs", "output_epsilon": "outputs"}
    check_option("map type", map_type, ["identity", "superfinal", *cost_maps, *sides, *_ARC_TYPES])
    changes: dict[str, Any] = {}
    if map_type == "superfinal":
        return fst.concat("")
    if map_type in sides:
        changes[sides[map_type]] = np.zeros_like(graph.inputs)
    elif map_type in cost_maps:
        changes = {"costs": graph.costs.copy(), "finals": graph.finals.copy()}
        for costs in changes.values():
            costs[costs < INF] = cost_maps[map_type](costs[costs < INF])
    fst._arc_type = _ARC_TYPES.get(map_type, fst._arc_type)
    return fst._hold(bare(dataclasses.replace(graph, **changes)))


@raising(FstOpError)
def determinize(
    ifst: FstLike,
    delta: float = 1e-6,
    det_type: str = "functional",
    nstate: int = NO_STATE_ID,
    subsequential_label: int = 0,
    weight: WeightLike | None = None,
    increment_subsequential_label: bool = False,
) -> Fst:
    """Return an equivalent deterministic machine, pruned to `weight`. Epsilon is a symbol."""
    check_option("determinization type", det_type, ("functional", "nonfunctional", "disambiguate"))
    fst = as_fst(ifst).copy()
    if det_type == "disambiguate" and not fst._machine.is_acceptor():
        fst._require_tropical("the best output")
        fst._hold(_disambiguated(fst, delta, best_output=True))
        det_type = "functional"
    if not fst._machine.is_acceptor() and (det_type != "functional" or subsequential_label):
        unsupported('"nonfunctional" or subsequential_label in determinizing a transducer')
    machine = fst._limit(weight, NO_STATE_ID)._machine
    machine = forms.determinize(machine, semiring=fst._semiring, epsilons="keep", tolerance=delta)
    return fst._hold(machine)._limit(weight, nstate)


@raising(FstOpError)
def disambiguate(
    ifst: FstLike,
    delta: float = DELTA,
    nstate: int = NO_STATE_ID,
    subsequential_label: int = 0,
    weight: WeightLike | None = None,
) -> Fst:
    """Return an equivalent machine with one path for each input, which must have one output."""
    fst = as_fst(ifst)
    return fst._with(_disambiguated(fst, delta, best_output=False))._limit(weight, nstate)


def _disambiguated(fst: Fst, delta: float, *, best_output: bool) -> NamedGraph:
    machine = ambiguity.disambiguate(
        fst._machine,
        semiring=fst._semiring,
        best_output=best_output,
        tolerance=delta,
        max_states=None,
    )
    return bare(machine.graph)


@raising(FstOpError)
def push(
    ifst: FstLike,
    delta: float = DELTA,
    push_weights: bool = False,
    push_labels: bool = False,
    remove_common_affix: bool = False,
    remove_total_weight: bool = False,
    reweight_type: str = "to_initial",
) -> Fst:
    """Return the machine with its weights or output labels moved towards one end."""
    check_option("reweight type", reweight_type, ("to_initial", "to_final"))
    if remove_common_affix:
        unsupported("remove_common_affix")
    fst = connect(ifst)
    if push_labels:
        turn = reverse if reweight_type == "to_final" else as_fst
        fst = turn(fst._with(bare(push_graph_labels(turn(fst)._machine.graph).graph)))
    return fst.push(delta, remove_total_weight, reweight_type) if push_weights else fst


@raising(FstOpError)
def replace(
    pairs: Iterable[tuple[int, Fst]],
    call_arc_labeling: str = "input",
    return_arc_labeling: str = "neither",
    epsilon_on_replace: bool = False,
    return_label: int = 0,
) -> Fst:
    """Return the first machine, with a path of another for each arc that writes that one's label.

    The labelings say which sides of the arcs into and out of it have a label: "input", "output",
    "both" or "neither". Machines may not call themselves.
    """
    for labeling in call_arc_labeling, return_arc_labeling:
        check_option("replace label type", labeling, ("neither", "input", "output", "both"))
    if epsilon_on_replace:
        call_arc_labeling = return_arc_labeling = "neither"
    parts = dict(pairs)
    root = next(iter(parts.values()))
    sides = ("input", "both"), ("output", "both")
    leaving = graphs.linear_graph(*([return_label * (return_arc_labeling in s)] for s in sides))

    def expanded(label: int, callers: tuple[int, ...]) -> Graph:
        if label in callers:
            raise FstOpError(f"the machine of label {label} calls itself, so it has no end")
        graph = root._operand(parts[label]).graph
        calls = np.isin(graph.outputs, list(parts))
        called = {n: expanded(n, (*callers, label)) for n in set(graph.outputs[calls].tolist())}
        for number, part in called.items():  # Negative, so that a label which stays is no call.
            graph = dataclasses.replace(
                graph, outputs=np.where(graph.outputs == number, ~number, graph.outputs)
            )
            called[number] = graphs.concatenation([part, leaving])
        for number, part in called.items():
            calls = graph.outputs == ~number
            inputs = np.where(calls & (call_arc_labeling not in sides[0]), 0, graph.inputs)
            outputs = np.where(calls, number * (call_arc_labeling in sides[1]), graph.outputs)
            graph = dataclasses.replace(graph, inputs=inputs, outputs=outputs.astype(np.int32))
            graph = graphs.substitute_arcs(graph, np.flatnonzero(calls), part)
        return graph

    return root._with(bare(expanded(next(iter(parts)), ())))


@raising(FstOpError)
def shortestpath(
    ifst: FstLike,
    delta: float = 1e-6,
    nshortest: int = 1,
    nstate: int = NO_STATE_ID,
    queue_type: str = "auto",
    unique: bool = False,
    weight: WeightLike | None = None,
) -> Fst:
    """Return the machine of the `nshortest` best paths that are within `weight` of the best.

    With `unique`, which needs an acceptor, no two of them have the same string.
    """
    fst = as_fst(ifst)
    fst._require_tropical("shortestpath")
    if nshortest == 1 and (listed := as_listed(fst._machine)):
        path = only_path(listed.lists)
        if path and len(path) + 1 == listed.num_states and all(arc[3] < INF for arc in path):
            return fst.copy()
    graph = fst._machine.graph
    if nshortest == 1:
        arcs = shortest_path_as_openfst(graph)
        return fst._with(bare(EMPTY if arcs is None else one_path(graph, arcs)))
    if unique:
        require_acceptor(fst._machine, "the operand of shortestpath with unique")
    paths = best_outputs(graph) if unique else best_paths(graph, max(1, min(nshortest, 1000)))
    found = list(islice(paths, 1 if nshortest > 0 else 0))
    if found:
        limit = found[0][1] + cost_of(weight, INF) + delta
        found += islice(takewhile(lambda path: path[1] <= limit, paths), nshortest - 1)
    return _with_paths(fst, [one_path(graph, arcs) for arcs, _ in found])._limit(None, nstate)


@raising(FstOpError)
def shortestdistance(
    ifst: FstLike,
    delta: float = 1e-6,
    nstate: int = NO_STATE_ID,
    queue_type: str = "auto",
    reverse: bool = False,
) -> list[Weight]:
    """Return the sum of the paths from the start to each state, or from each state to the end."""
    fst = as_fst(ifst)
    if (graph := fst._machine.graph).start == NO_STATE:
        return []
    distances = queries.shortest_distances(bare(graph), fst._semiring, reverse=reverse)
    return [Weight(fst.weight_type(), cost) for cost in distances.values()]


@raising(FstOpError)
def randgen(
    ifst: FstLike,
    npath: int = 1,
    select: str = "uniform",
    max_length: int = LARGEST_ID,
    weighted: bool = False,
    remove_total_weight: bool = False,
    seed: int = 0,
) -> Fst:
    """Return `npath` random paths without weights, less those with more arcs than `max_length`.

    At each state the next step is chosen evenly, or with "log_prob" by its weight. A `seed` other
    than 0 repeats a draw, though not the one that Pynini makes.
    """
    check_option("random arc selection type", select, ("uniform", "log_prob", "fast_log_prob"))
    if weighted:
        unsupported("randgen with weighted")
    fst = connect(ifst)
    if (graph := fst._machine.graph).start == NO_STATE:
        return fst
    free = graphs.unweighted(graph)
    graph = free if select == "uniform" else graph
    totals = -graph.finals
    np.logaddexp.at(totals, graph.sources(), -graph.costs)
    local = {"costs": graph.costs + totals[graph.sources()], "finals": graph.finals + totals}
    random, backward = np.random.default_rng(seed or None), np.zeros((1, graph.num_states))
    graph = dataclasses.replace(graph, **local)  # type: ignore[arg-type]
    arcs, offsets = sample(graph, backward, npath, None, random, forms.DEFAULT_MAX_ARCS)
    spans = [(begin, end) for begin, end in pairwise(offsets) if end - begin <= max_length]
    return _with_paths(fst, [one_path(free, arcs[begin:end]) for begin, end in spans])


def _with_paths(fst: Fst, paths: list[Graph]) -> Fst:
    return fst._with(bare(graphs.union(paths) if paths else EMPTY))


@raising(FstOpError)
def equivalent(fst1: FstLike, fst2: FstLike, delta: float = DELTA) -> bool:
    """Say whether two machines give each pair of strings the same weight, within `delta`."""
    fst = as_fst(fst1, fst2)
    machines = fst._machine, fst._operand(fst2)
    return equivalence.equivalent(*machines, semiring=fst._semiring, tolerance=delta)


def randequivalent(
    fst1: FstLike,
    fst2: FstLike,
    npath: int = 1,
    delta: float = DELTA,
    select: str = "uniform",
    max_length: int = LARGEST_ID,
    seed: int = 0,
) -> bool:
    """Say what `equivalent` does, which draws paths only where it finds no proof."""
    return equivalent(fst1, fst2, delta)
