"""Hidden Markov models over discrete symbols."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.arrays import INF, Flags, Floats, costs_of, owners_of, probabilities_of, read_only
from wfst.core.errors import InputError, check_count
from wfst.core.semirings import LOG
from wfst.core.symbols import Name
from wfst.drawing.diagram import Diagram, check_size
from wfst.machines.fst import Fst
from wfst.machines.lowered import Lowered
from wfst.machines.model import Model
from wfst.machines.observations import Observed, as_tokens
from wfst.machines.path import Arc, Naming
from wfst.models import hmm_views
from wfst.models.hmm_counting import Tagged, relative_frequencies
from wfst.models.hmm_graph import HmmGraph, lower, spelled_out
from wfst.models.hmm_tables import HmmTables, gather
from wfst.training.parameters import InOrder, Parameters, Uses, parameters_of

Probabilities: TypeAlias = Mapping[Any, Any] | ArrayLike


class Hmm(Model):
    """A hidden Markov model, from arrays, SciPy sparse matrices or nested dicts of probabilities.

    - `start[i]`, `transitions[i][j]`: the probability of starting in i, and of going from i to j.
    - `emissions[j][x]`: the probability that state j emits x when it is entered. For emission on
      arcs, give an N x N x M array or a dict keyed by `(i, j)`.
    - `stop[i]`: the probability of stopping in i. Without it, any length is as good as another,
      and a path ends at its last emission.
    - `nulls[i][j]`: transitions that emit nothing. They share state i's row with the others.
    - `silent`: states that are entered without emitting; by default, those with no emissions.
    - `start_emits`: whether the first state emits too. With emission on arcs it never does.
    - `states`, `symbols`: the names, in order. By default arrays count from 0, and the names in
      dicts come in order of appearance.

    Weights are used as they are: `check` reports rows that do not sum to 1. A decoded path's
    `output` has one state for each symbol, and its `states` has the silent visits too. Raises
    `InputError`.

    >>> coins = Hmm([1, 0], [[0.9, 0.1], [0.1, 0.9]], [[0.9, 0.1], [0.1, 0.9]],
    ...             states=["heady", "taily"], symbols="HT")
    >>> coins.decode("HHTTT").output
    ['heady', 'heady', 'taily', 'taily', 'taily']
    """

    def __init__(
        self,
        start: Probabilities,
        transitions: Probabilities,
        emissions: Probabilities,
        *,
        stop: Probabilities | None = None,
        nulls: Probabilities | None = None,
        silent: Iterable[Name] | None = None,
        start_emits: bool = True,
        states: Iterable[Name] | None = None,
        symbols: Iterable[Name] | None = None,
    ) -> None:
        self._tables = gather(
            start,
            transitions,
            emissions,
            stop=stop,
            nulls=nulls,
            silent=silent,
            start_emits=start_emits,
            states=states,
            symbols=symbols,
        )

    @classmethod
    def _of(cls, tables: HmmTables) -> "Hmm":
        hmm = cls.__new__(cls)
        hmm._tables = tables
        return hmm

    @classmethod
    def from_tagged(cls, sequences: Tagged, *, min_count: int = 1, stop: bool = False) -> "Hmm":
        """Estimate an Hmm by relative frequency from sequences of (symbol, state) pairs.

        A symbol seen fewer than `min_count` times is counted as `<unk>`, which then stands for
        unseen symbols too. If `stop`, stop probabilities are estimated as well.

        >>> tagger = Hmm.from_tagged([[("dogs", "N"), ("bark", "V")], [("bark", "N")]])
        >>> tagger.states, tagger.symbols, tagger.emissions.tolist()
        (['N', 'V'], ['dogs', 'bark'], [[0.5, 0.5], [0.0, 1.0]])
        """
        min_count = check_count("min_count", min_count, 1)
        start, transitions, emissions, stops = relative_frequencies(
            sequences, min_count, bool(stop)
        )
        return cls(start, transitions, emissions, stop=stops, states=list(emissions))

    @property
    def num_states(self) -> int:
        return len(self._tables.states)

    @property
    def states(self) -> list[Name]:
        """The states' names, in the order of the arrays' axes."""
        return list(self._tables.states)

    @property
    def symbols(self) -> list[Name]:
        """The symbols' names, in the order of the last axis of `emissions`."""
        return list(self._tables.symbols)

    @property
    def start(self) -> Floats:
        """The start probabilities. This and the other tables are dense and read-only."""
        return read_only(self._tables.start.copy())

    @property
    def stop(self) -> Floats | None:
        """The stop probabilities, if the model has them."""
        return None if self._tables.stop is None else read_only(self._tables.stop.copy())

    @property
    def transitions(self) -> Floats:
        """The transition probabilities, source x target."""
        return self._square(~self._tables.is_null)

    @property
    def nulls(self) -> Floats:
        """The probabilities of the null transitions, source x target."""
        return self._square(self._tables.is_null)

    @property
    def emissions(self) -> Floats:
        """The emission probabilities: state x symbol, or source x target x symbol."""
        tables, emitters = self._tables, self._tables.emitters
        axes = (
            (tables.sources[emitters], tables.targets[emitters]) if tables.on_arcs else (emitters,)
        )
        emissions = np.zeros((len(tables.states),) * len(axes) + (len(tables.symbols),))
        emissions[*axes, owners_of(tables.offsets)] = tables.emissions
        return read_only(emissions)

    @property
    def silent(self) -> list[Name]:
        """The states that are entered without emitting."""
        return [self._tables.states._names[i] for i in np.flatnonzero(self._tables.silent)]

    @property
    def start_emits(self) -> bool:
        """Whether the first state emits, unless it is silent."""
        return self._tables.start_emits

    def arcs(self) -> list[Arc]:
        """Return the starts and transitions, in the order of a trellis's `arc_counts`.

        An arc's `input` names what emits on it (a state, or a transition's number from 1), and is
        None if nothing does. Its weight leaves the emission out.
        """
        return self._lowered.naming.arcs_of(self._lowered.graph)

    def posteriors(self, observed: Observed) -> Floats:
        """Return frames x states: the probability that a frame is emitted on entering a state.

        Each row sums to 1. Raises `NoPathError` if the sequence is impossible.
        """
        lowered, tokens = self._lowered, as_tokens(observed)
        with lowered.naming.states.in_errors():
            total, arrivals = lowered.engine(tokens).arrivals(lowered.observer.frames(tokens))
        if total == INF:
            raise lowered.no_path(tokens)
        return np.ascontiguousarray(arrivals[:, : len(self._tables.states)])

    def compile(self, *, max_arcs: int = 100_000_000) -> Fst:
        """Return the machine from symbols to state names that gives each sequence the same weight.

        It has an arc for each transition and symbol; over `max_arcs` of them raise `LimitError`.
        """
        lowered = self._lowered
        graph = spelled_out(lowered.graph, lowered.table, check_count("max_arcs", max_arcs))
        return Fst._of(
            graph, Naming(lowered.naming.states, lowered.symbols, self._tables.states), LOG
        )

    def is_observable(self) -> bool:
        """Say whether the symbols read so far always determine the state: none is hidden."""
        return hmm_views.is_observable(self._lowered)

    def check(self) -> list[str]:
        """Return a sentence for each row that does not sum to 1, and each useless state."""
        return hmm_views.problems(self._tables, self._lowered)

    def __repr__(self) -> str:
        return f"<Hmm: {len(self._tables.states):,} states, {len(self._tables.symbols):,} symbols>"

    def __getstate__(self) -> dict[str, Any]:
        return {"_tables": self._tables}

    @cached_property
    def _graph(self) -> HmmGraph:
        return lower(self._tables)

    def _lower(self) -> Lowered:
        return self._graph.lowered

    def _check_length(self, length: int | None) -> None:
        if length is None and self._tables.stop is None:
            raise InputError("the HMM has no stop probabilities, so give a length to sample")

    def _diagram(self, max_arcs: int) -> Diagram:
        check_size(self._lowered.graph, max_arcs)
        return hmm_views.diagram(self._tables)

    def _square(self, chosen: Flags) -> Floats:
        tables = self._tables
        square = np.zeros((len(tables.states),) * 2)
        square[tables.sources[chosen], tables.targets[chosen]] = tables.moves[chosen]
        return read_only(square)


@parameters_of.register
def _(model: Hmm) -> Parameters:
    """The start, each state's moves with its stop, and each emitter's symbols sum to 1."""
    tables, (lowered, weights) = model._tables, model._graph
    count = len(tables.states)
    stop = np.zeros(0) if tables.stop is None else tables.stop
    parts = [tables.start, tables.moves, stop, tables.emissions]
    groups = (
        np.full(count, count),
        tables.sources,
        np.arange(len(stop)),
        tables.emitters + count + 1,
    )
    probabilities, bounds = np.concatenate(parts), np.cumsum([len(part) for part in parts[:-1]])
    costs = costs_of(probabilities)

    def model_with(new: Floats) -> Hmm:
        values, same = probabilities_of(new), new == costs
        values[same] = probabilities[same]
        start, moves, stops, emissions = np.split(values, bounds)
        changed = tables._replace(start=start, moves=moves, emissions=emissions)
        return Hmm._of(changed if tables.stop is None else changed._replace(stop=stops))

    return Parameters(
        lowered,
        costs,
        np.concatenate(groups),
        Uses(np.arange(len(weights)), weights),
        None if tables.stop is None else InOrder(bounds[1]),
        InOrder(bounds[2]),
        model_with,
    )
