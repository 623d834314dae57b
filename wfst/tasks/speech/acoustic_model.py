"""Phone HMMs with Gaussian mixtures, trained from transcripts alone.

To the general trainer this is a cascade of the phones and a fixed lexicon, whose outputs are known.
It composes each transcript's own graph, and pulls the counts of all of them back to the phones.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from wfst.core.arrays import Floats
from wfst.core.symbols import Symbols
from wfst.drawing.fst_view import FstView
from wfst.inference.alphabet import Alphabet
from wfst.inference.search_graph import SearchGraph
from wfst.machines.cascade import Cascade
from wfst.machines.fst import Fst, graph_of, naming_of
from wfst.machines.model import Model, search_graph_of, view_of
from wfst.models.gaussian.emissions import GaussianMixtures
from wfst.search.frames import full_table
from wfst.training.em import train
from wfst.training.examples import Example
from wfst.training.parameters import Parameters, parameters_of

_FLOOR = 0.02  # Of each dimension's variance in all the data.
_FIRST_LOOP = 0.6
_NUDGE = 0.2  # Standard deviations by which the halves of a split component part.
_FRAMES_A_COMPONENT = 20


class _Phones(Model):
    """State k + 1 of `moves` is entered by column k. State 0 lies between the phones."""

    def __init__(self, moves: Fst, densities: Any) -> None:
        self.moves, self.densities = moves, densities

    def compile(self) -> Fst:
        return self.moves

    def check(self) -> list[str]:
        return self.moves.check()

    def _view(self) -> FstView:
        return view_of(self.moves)

    def _build_search_graph(self) -> SearchGraph:
        table = full_table(np.zeros((0, self.densities.num_states)))
        graph, naming = graph_of(self.moves), naming_of(self.moves)
        return SearchGraph(graph, table, Alphabet(Symbols()), naming, emissions=self.densities)


@parameters_of.register
def _(model: _Phones) -> Parameters:
    own = parameters_of(model.moves)
    return replace(
        own,
        parameter_map=own.parameter_map._replace(search_graph=search_graph_of(model)),
        model_with=lambda costs, densities: _Phones(
            own.model_with(costs, None).compile(), densities
        ),
    )


def trained(
    examples: list[Example],
    phones: list[str],
    spelling: Fst,
    states: int,
    schedule: list[tuple[int, int]],
    workers: int | None,
    report: Callable[[float], object],
) -> tuple[GaussianMixtures, Floats]:
    """Return the densities and the self-loops. `schedule` has (components, iterations) pairs."""
    frames, count = (
        np.concatenate([np.asarray(example.observed) for example in examples]),
        len(phones) * states,
    )
    spread = np.maximum(frames.var(axis=0), 1e-8)
    flat = (np.tile(values, (count, 1, 1)) for values in (frames.mean(axis=0), spread))
    model = _Phones(
        _moves(phones, states), GaussianMixtures(np.ones((count, 1)), *flat, floor=_FLOOR * spread)
    )
    for components, iterations in schedule:
        if components > 1 and components * count * _FRAMES_A_COMPONENT > len(frames):
            break
        result = train(
            Cascade(_Phones(model.moves, _split(model.densities, components)), spelling),
            examples,
            iterations=iterations,
            normalize=["joint", "fixed"],
            locked=lambda parameter: parameter.source == 0,
            pseudocount=1.0,
            callback=lambda so_far: report(so_far.log_likelihoods[-1] / len(frames)),
            workers=workers,
            progress=False,
        )
        model = result.model.stages[0]  # type: ignore[assignment]
    graph = graph_of(model.moves)
    return model.densities, np.exp(-graph.costs[graph.sources() == graph.targets])


def _moves(phones: list[str], states: int) -> Fst:
    arcs: list[tuple[Any, ...]] = []
    for i, phone in enumerate(phones):
        first, last = i * states + 1, (i + 1) * states
        arcs.append((0, first, first, phone, 1.0))
        for state in range(first, last + 1):
            onward = (state + 1, state + 1) if state < last else (0, None)
            arcs += [
                (state, state, state, None, _FIRST_LOOP),
                (state, *onward, None, 1 - _FIRST_LOOP),
            ]
    labels = range(1, len(phones) * states + 1)
    return Fst.from_arcs(arcs, start=0, finals=[0], weights="probability", input_symbols=labels)


def _split(densities: GaussianMixtures, components: int) -> GaussianMixtures:
    """Halve the heaviest component of each state, until it has so many."""
    weights, means, variances = (
        np.array(a) for a in (densities.weights, densities.means, densities.covariances)
    )
    rows = np.arange(len(weights))
    signs = np.random.default_rng(0).choice([-_NUDGE, _NUDGE], (components, means.shape[2]))
    for k in range(weights.shape[1], components):
        heaviest = rows, weights.argmax(axis=1)
        step = signs[k] * np.sqrt(variances[heaviest])
        weights[heaviest] /= 2
        means[heaviest] -= step
        weights = np.column_stack([weights, weights[heaviest]])
        means = np.concatenate([means, (means[heaviest] + 2 * step)[:, None]], axis=1)
        variances = np.concatenate([variances, variances[heaviest][:, None]], axis=1)
    return GaussianMixtures(weights, means, variances, floor=densities.floor)
