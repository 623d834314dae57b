"""Trains phone HMMs with Gaussian mixtures from transcripts alone: embedded Baum-Welch.

The model is a cascade of the phones and a fixed lexicon, and each transcript is a known output. So
`train` composes a graph for each transcript, and adds the counts from all of them to the phones.
Training begins with a flat start, and the mixtures then grow by splitting their components.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from wfst.core.arrays import Floats
from wfst.core.symbols import Symbols
from wfst.drawing.fst_view import FstView
from wfst.inference.alphabet import Alphabet
from wfst.inference.emissions import Emissions
from wfst.inference.search_graph import SearchGraph
from wfst.machines.cascade import Cascade
from wfst.machines.fst import Fst, graph_of, naming_of
from wfst.machines.model import Model, search_graph_of, view_of
from wfst.models.gaussian.emissions import GaussianMixtures
from wfst.search.frames import full_table
from wfst.training.em import train
from wfst.training.examples import Example
from wfst.training.parameters import Parameters, parameters_of

_VARIANCE_FLOOR = 0.02  # As a share of each dimension's variance in all the data.
_INITIAL_SELF_LOOP = 0.6
_SPLIT_OFFSET = 0.2  # Standard deviations by which each half of a split component transitions.
_MIN_FRAMES_PER_COMPONENT = 20


class _PhoneLoop(Model):
    """A loop over all the phone HMMs, which reads vectors and writes phones.

    State 0 of `transitions` lies between phones. An arc into state k + 1 emits by density k.
    """

    def __init__(self, transitions: Fst, densities: Any) -> None:
        self.transitions, self.densities = transitions, densities

    def compile(self) -> Fst:
        return self.transitions

    def check(self) -> list[str]:
        return self.transitions.check()

    def _view(self) -> FstView:
        return view_of(self.transitions)

    def _build_search_graph(self) -> SearchGraph:
        table = full_table(np.zeros((0, self.densities.num_states)))
        graph, naming = graph_of(self.transitions), naming_of(self.transitions)
        return SearchGraph(graph, table, Alphabet(Symbols()), naming, emissions=self.densities)


@parameters_of.register
def _phone_loop_parameters(model: _PhoneLoop) -> Parameters:
    """Return the parameters of the transitions, on the search graph that has the densities."""
    of_fst = parameters_of(model.transitions)

    def model_with(costs: Floats, densities: Emissions | None) -> _PhoneLoop:
        return _PhoneLoop(of_fst.model_with(costs, None).compile(), densities)

    parameter_map = of_fst.parameter_map._replace(search_graph=search_graph_of(model))
    return replace(of_fst, parameter_map=parameter_map, model_with=model_with)


def train_acoustic_model(
    examples: list[Example],
    phones: list[str],
    lexicon: Fst,
    states_per_phone: int,
    schedule: list[tuple[int, int]],
    workers: int | None,
    report: Callable[[float], object],
) -> tuple[GaussianMixtures, Floats]:
    """Train the phones, and return the density and the self-loop probability of each HMM state.

    `lexicon` reads phones and writes the words of the examples' hidden sides. `schedule` lists
    (components per state, iterations), and is cut short where there are too few frames for so many
    components. `report` is given the log likelihood per frame after each update.
    """
    frames = np.concatenate([np.asarray(example.observed) for example in examples])
    num_states = len(phones) * states_per_phone
    model = _PhoneLoop(
        _initial_transitions(phones, states_per_phone), _flat_start(frames, num_states)
    )
    for components, iterations in schedule:
        if components > 1 and components * num_states * _MIN_FRAMES_PER_COMPONENT > len(frames):
            break
        model = _PhoneLoop(model.transitions, _split_components(model.densities, components))
        result = train(
            Cascade(model, lexicon),
            examples,
            iterations=iterations,
            normalize=["joint", "fixed"],
            locked=lambda parameter: parameter.source == 0,  # The lexicon chooses the next phone.
            pseudocount=1.0,
            callback=lambda so_far: report(so_far.log_likelihoods[-1] / len(frames)),
            workers=workers,
            progress=False,
        )
        model = result.model.stages[0]  # type: ignore[assignment]
    graph = graph_of(model.transitions)
    return model.densities, np.exp(-graph.costs[graph.sources() == graph.targets])


def _flat_start(frames: Floats, num_states: int) -> GaussianMixtures:
    """Give every state one Gaussian, with the mean and the variance of all the frames."""
    variance = np.maximum(frames.var(axis=0), 1e-8)
    means = np.tile(frames.mean(axis=0), (num_states, 1, 1))
    variances = np.tile(variance, (num_states, 1, 1))
    weights = np.ones((num_states, 1))
    return GaussianMixtures(weights, means, variances, floor=_VARIANCE_FLOOR * variance)


def _initial_transitions(phones: list[str], states_per_phone: int) -> Fst:
    """Return a left-to-right chain for each phone, which leaves state 0 and returns to it."""
    arcs: list[tuple[Any, ...]] = []  # Source, target, input, output, probability.
    for i, phone in enumerate(phones):
        first, last = i * states_per_phone + 1, (i + 1) * states_per_phone
        arcs.append((0, first, first, phone, 1.0))
        for state in range(first, last + 1):
            target, label = (state + 1, state + 1) if state < last else (0, None)
            arcs.append((state, state, state, None, _INITIAL_SELF_LOOP))
            arcs.append((state, target, label, None, 1 - _INITIAL_SELF_LOOP))
    labels = range(1, len(phones) * states_per_phone + 1)
    return Fst.from_arcs(arcs, start=0, finals=[0], weights="probability", input_symbols=labels)


def _split_components(densities: GaussianMixtures, components: int) -> GaussianMixtures:
    """Split the heaviest component of each state in two, until it has `components` of them."""
    weights, means = np.array(densities.weights), np.array(densities.means)
    variances, states = np.array(densities.covariances), np.arange(len(weights))
    random = np.random.default_rng(0)
    offsets = random.choice([-_SPLIT_OFFSET, _SPLIT_OFFSET], (components, means.shape[2]))
    for k in range(weights.shape[1], components):
        heaviest = states, weights.argmax(axis=1)
        step = offsets[k] * np.sqrt(variances[heaviest])
        weights[heaviest] /= 2
        means[heaviest] -= step
        weights = np.column_stack([weights, weights[heaviest]])
        means = np.concatenate([means, (means[heaviest] + 2 * step)[:, None]], axis=1)
        variances = np.concatenate([variances, variances[heaviest][:, None]], axis=1)
    return GaussianMixtures(weights, means, variances, floor=densities.floor)
