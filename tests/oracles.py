"""Random machines, and slow answers about them that share no code with the package."""

import itertools
import math
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import wfst

GRAMMARS = Path(__file__).parents[1] / "grammars"
TIME_FLIES = ["time", "flies", "like", "an", "arrow"]


def machine(arcs, finals, *, start=None, weights="probability", **tables):
    start = arcs[0][0] if start is None else start
    return wfst.Fst.from_arcs(arcs, start=start, finals=finals, weights=weights, **tables)


def random_machine(seed, *, nulls="none", acyclic=False, inputs="ab", outputs="xy", states=4):
    """`nulls` is "none", "chains" or "cycles". No state's arcs sum to 1, so all sums converge."""
    random = np.random.default_rng(seed)
    count, arcs = int(random.integers(1 + acyclic, states + 1)), []
    for source in range(count):
        size = int(random.integers(source == 0, 6))
        for weight in random.dirichlet(np.ones(size + 1))[:size].tolist():
            is_null = nulls != "none" and random.random() < 0.35
            least = source + 1 if acyclic or (is_null and nulls == "chains") else 0
            if least < count:
                read = None if is_null else inputs[random.integers(len(inputs))]
                written = [*outputs, None][random.integers(len(outputs) + 1)]
                arcs.append((source, int(random.integers(least, count)), read, written, weight))
    finals = {s: random.uniform(0.1, 1) for s in range(count) if random.random() < 0.6}
    return machine(arcs, finals, start=0, input_symbols=inputs, output_symbols=outputs)


class Walk(NamedTuple):
    arcs: tuple  # Positions in `arcs()`.
    states: tuple
    rows: tuple  # Symbols read on reaching each of `states`.
    input: tuple
    output: tuple
    probability: float


def walks(fst, observed=None):
    """Every accepting path, or every one that reads `observed`. There must be finitely many."""
    leaving, finals, found = defaultdict(list), fst.final_costs, []
    for number, arc in enumerate(fst.arcs()):
        leaving[arc.source].append((number, arc))
    stack = [Walk((), (fst.start,), (0,), (), (), 1.0)] if fst.num_states else []
    while stack:
        walk = stack.pop()
        if walk.states[-1] in finals and (observed is None or len(walk.input) == len(observed)):
            weight = walk.probability * math.exp(-finals[walk.states[-1]])
            found.append(walk._replace(probability=weight))
        for number, arc in leaving[walk.states[-1]]:
            read = walk.input + (arc.input,) * (arc.input is not None)
            if arc.probability and (observed is None or read == tuple(observed[: len(read)])):
                stack.append(
                    Walk(
                        (*walk.arcs, number),
                        (*walk.states, arc.target),
                        (*walk.rows, len(read)),
                        read,
                        walk.output + (arc.output,) * (arc.output is not None),
                        walk.probability * arc.probability,
                    )
                )
    return found


def relation(fst):
    """The total probability of each (input, output) pair of an acyclic machine."""
    totals = defaultdict(float)
    for walk in walks(fst):
        totals[walk.input, walk.output] += walk.probability
    return dict(totals)


def matrices(fst, weights=None):
    """The start vector, a matrix for each input symbol (None: null arcs), and the final vector."""
    place = {state: i for i, state in enumerate(fst.states)}
    by_symbol = defaultdict(lambda: np.zeros((len(place),) * 2))
    for i, arc in enumerate(fst.arcs()):
        weight = arc.probability if weights is None else weights[i]
        by_symbol[arc.input][place[arc.source], place[arc.target]] += weight
    finals = np.exp([-fst.final_costs.get(state, math.inf) for state in place])
    return np.eye(len(place))[place[fst.start]], by_symbol, finals


def tables(fst, observed, weights=None):
    """The forward table, the backward table and the total, by matrix inversion."""
    start, by_symbol, finals = matrices(fst, weights)
    star = np.linalg.inv(np.eye(len(start)) - by_symbol[None])
    forward, backward = [start @ star], [star @ finals]
    for early, late in zip(observed, reversed(observed), strict=True):
        forward.append(forward[-1] @ by_symbol[early] @ star)
        backward.append(star @ by_symbol[late] @ backward[-1])
    return np.array(forward), np.array(backward[::-1]), forward[-1] @ finals


def random_sequence(seed, symbols="ab", longest=5):
    random = np.random.default_rng([seed, 1])
    return [symbols[i] for i in random.integers(len(symbols), size=random.integers(longest + 1))]


def random_tables(seed, states, symbols, zeros=0.0):
    """Start, transition and emission probabilities, about `zeros` of which are zero."""
    random = np.random.default_rng(seed)

    def rows(count, size):
        table = random.random((count, size)) * (random.random((count, size)) >= zeros)
        table[np.arange(count), random.integers(size, size=count)] += 0.1
        return table / table.sum(axis=1, keepdims=True)

    return rows(1, states)[0], rows(states, states), rows(states, symbols)


def log(probability):
    return math.log(probability) if probability > 0 else -math.inf


def to_openfst(fst, arc_type="log64"):
    """The same machine in OpenFst, with the same label numbers."""
    import pywrapfst

    peer, place = pywrapfst.VectorFst(arc_type), {s: i for i, s in enumerate(fst.states)}
    peer.add_states(fst.num_states)

    def label(name, table):
        return 0 if name is None else name if table is None else table.label(name)

    for arc in fst.arcs():
        labels = label(arc.input, fst.input_symbols), label(arc.output, fst.output_symbols)
        weight = pywrapfst.Weight(peer.weight_type(), repr(arc.cost))
        peer.add_arc(place[arc.source], pywrapfst.Arc(*labels, weight, place[arc.target]))
    for state, cost in fst.final_costs.items():
        peer.set_final(place[state], repr(cost))
    return peer.set_start(place[fst.start]) if fst.num_states else peer


def openfst_total(peer):
    import pywrapfst

    distances = pywrapfst.shortestdistance(peer, delta=1e-12, reverse=True)
    return float(distances[peer.start()]) if 0 <= peer.start() < len(distances) else math.inf


def strings(symbols="ab", longest=4):
    return [s for size in range(longest + 1) for s in itertools.product(symbols, repeat=size)]


def costs(fst, semiring=None, longest=3):
    """The cost of each pair of strings up to a length, by relaxing to a fixed point."""
    in_log = (semiring or fst.semiring) is wfst.semirings.LOG
    leaving, totals = defaultdict(list), defaultdict(float)
    for arc in fst.arcs():
        leaving[arc.source].append(arc)
    finals = fst.final_costs
    best, fresh = {}, {(fst.start, (), ()): 1.0} if fst.num_states else {}
    while fresh:
        arrived, fresh = fresh, defaultdict(float)
        for (state, read, written), p in arrived.items():
            known = best.get((state, read, written), 0.0)
            if p <= (1e-13 * known if in_log else known * (1 + 1e-13)):
                continue
            best[state, read, written] = known + p if in_log else p
            for arc in leaving[state]:
                a, b = (
                    x + (y,) * (y is not None)
                    for x, y in ((read, arc.input), (written, arc.output))
                )
                if max(len(a), len(b)) <= longest:
                    old, more = fresh[arc.target, a, b], p * arc.probability
                    fresh[arc.target, a, b] = old + more if in_log else max(old, more)
    for (state, read, written), p in best.items():
        p *= math.exp(-finals.get(state, math.inf))
        totals[read, written] = (
            totals[read, written] + p if in_log else max(totals[read, written], p)
        )
    return {pair: -math.log(p) for pair, p in totals.items() if p > 0}


def assert_alike(a, b, semiring=None, tolerance=1e-8, longest=3):
    """The two machines give the same cost to all short pairs of strings."""
    semiring = semiring or a.semiring
    expected = costs(b, semiring, longest)
    assert costs(a, semiring, longest) == pytest.approx(expected, abs=tolerance)


def from_openfst(peer, like=None):
    """An OpenFst machine as ours, with the symbols of the machine `like`."""
    if peer.start() < 0:
        return wfst.Fst()
    tables = (None, None) if like is None else (like.input_symbols, like.output_symbols)

    def name(label, table):
        return label or None if table is None else table.name(label)

    arcs = [
        (
            s,
            arc.nextstate,
            name(arc.ilabel, tables[0]),
            name(arc.olabel, tables[1]),
            float(arc.weight),
        )
        for s in peer.states()
        for arc in peer.arcs(s)
    ]
    finals = {state: float(peer.final(state)) for state in peer.states()}
    return machine(arcs, finals, start=peer.start(), weights="cost")


def random_stages(seed, *, nulls="chains", count=None):
    """Two or three machines in a row, from "ab" to "uv". The first is often a full channel."""
    alphabets = [*["ab", "xy", "pq"][: count or 2 + seed % 2], "uv"]
    random, stages = np.random.default_rng([seed, 2]), []
    for place, (inputs, outputs) in enumerate(itertools.pairwise(alphabets)):
        base = random_machine([seed, place], nulls=nulls, inputs=inputs, outputs=outputs, states=3)
        loops = [(0, 0, a, b, random.uniform(0.01, 0.2)) for a in inputs for b in outputs]
        arcs = [(*arc[:4], arc.probability / 2) for arc in base.arcs()] if seed % 3 or place else []
        finals = {s: math.exp(-c) / 4 for s, c in base.final_costs.items()} | {0: 0.1}
        loops = loops if seed % 3 == 0 else loops[:: 2 + seed % 2]
        stages.append(machine(loops + arcs, finals, input_symbols=inputs, output_symbols=outputs))
    return stages


def stacked_walks(stages, observed):
    """Every choice of a walk in each stage that reads what the one before it writes."""
    if not stages:
        return [()]
    firsts = walks(stages[0], observed)
    return [(w, *rest) for w in firsts for rest in stacked_walks(stages[1:], w.output)]


def weight_of(stack):
    return math.prod(walk.probability for walk in stack)


def with_weights(fst, probabilities):
    """The same machine with new weights: for its arcs, and then for every state's stopping."""
    arcs = [(*arc[:4], p) for arc, p in zip(fst.arcs(), probabilities, strict=False)]
    finals = dict(zip(fst.states, probabilities[fst.num_arcs :], strict=True))
    tables = {"input_symbols": fst.input_symbols, "output_symbols": fst.output_symbols}
    return machine(arcs, finals, start=fst.start, **tables)
