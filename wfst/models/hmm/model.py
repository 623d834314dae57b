"""Hidden Markov models."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.arrays import INF, Flags, Floats, owners_of, read_only
from wfst.core.errors import InputError
from wfst.core.options import check_choice, check_count
from wfst.core.semirings import LOG
from wfst.core.symbols import Name, name_list
from wfst.drawing.fst_view import FstView
from wfst.inference.emissions import Emissions
from wfst.inference.observations import Observed
from wfst.inference.path import Arc, Naming
from wfst.inference.sampling import Seed, as_generator
from wfst.inference.search_graph import SearchGraph
from wfst.machines.fst import Fst, make_fst
from wfst.machines.model import Model
from wfst.models.hmm import diagnostics, hmmlearn_io
from wfst.models.hmm.graph import HmmGraph, lower
from wfst.models.hmm.higher_order import lifted
from wfst.models.hmm.initialize import (
    Covariance,
    GaussianOptions,
    Topology,
    allowed_moves,
    first_guess,
)
from wfst.models.hmm.parameters import hmm_parameters
from wfst.models.hmm.supervised import Amount, Tagged, counted, smoothings
from wfst.models.hmm.tables import HmmTables, gather
from wfst.models.hmm.view import HmmView
from wfst.search.trellis_tables import expand_emissions
from wfst.training.parameters import Parameters, parameters_of

Probabilities: TypeAlias = Mapping[Any, Any] | ArrayLike


class Hmm(Model):
    """A hidden Markov model, from arrays, SciPy sparse matrices or nested dicts of probabilities.

    - `start[i]`, `transitions[i][j]`: the probability of starting in i, and of going from i to j.
    - `emissions[j][x]`: the probability that state j emits x when it is entered. For emission on
      arcs, give an N x N x M array or a dict keyed by `(i, j)`. For vectors, give `Gaussians`,
      `GaussianMixtures` or other `Emissions`.
    - `stop[i]`: the probability of stopping in i. Without it, any length is as good as another,
      and a path ends at its last emission.
    - `nulls[i][j]`: transitions that emit nothing. They share state i's row with the others.
    - `silent`: states that are entered without emitting; by default, those with no emissions.
    - `start_emits`: whether the first state emits too. With emission on arcs it never does.
    - `outputs`: what each state writes, if not its own name. States that write the same share their
      emissions, whose rows are then by output: numbers in order, names as they appear.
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
        emissions: Probabilities | Emissions,
        *,
        stop: Probabilities | None = None,
        nulls: Probabilities | None = None,
        silent: Iterable[Name] | None = None,
        start_emits: bool = True,
        states: Iterable[Name] | None = None,
        symbols: Iterable[Name] | None = None,
        outputs: Mapping[Name, Name] | Iterable[Name] | None = None,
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
            outputs=outputs,
        )

    @classmethod
    def _of(cls, tables: HmmTables) -> "Hmm":
        hmm = cls.__new__(cls)
        hmm._tables = tables
        return hmm

    @classmethod
    def from_tagged(
        cls,
        sequences: Tagged,
        *,
        order: int = 1,
        interpolation: Sequence[float] | None = None,
        add: Amount = 0.0,
        discount: Amount = 0.0,
        min_count: int = 1,
        stop: bool = False,
        symbols: Iterable[Name] | None = None,
    ) -> "Hmm":
        """Estimate an Hmm by relative frequency from sequences of (symbol, state) pairs.

        - `order`: how many states back a transition looks. `interpolation` weighs the estimates
          from 0, 1, ... `order` states back; above order 1, deleted interpolation is the default.
        - `add`: what is added to every count; 1 is Laplace's rule. `discount`: what is taken from
          each seen count of a state, for the unseen to share evenly. A dict with the keys
          "transition" and "emission" sets the two tables apart.
        - `min_count`: a rarer symbol is counted as `<unk>`, which stands for unseen ones too.
          Smoothed emissions get an `<unk>` anyway, unless `symbols` lists all that there are.
        - `stop`: whether to estimate stop probabilities.

        >>> tagger = Hmm.from_tagged([[("dogs", "N"), ("bark", "V")], [("bark", "N")]])
        >>> tagger.states, tagger.symbols, tagger.emissions.tolist()
        (['N', 'V'], ['dogs', 'bark'], [[0.5, 0.5], [0.0, 1.0]])
        """
        tables = counted(
            sequences,
            order=check_count("order", order, 1),
            interpolation=interpolation,
            smoothing=smoothings(add, discount),
            min_count=check_count("min_count", min_count, 1),
            with_stop=bool(stop),
            symbols=symbols,
        )
        return cls._of(tables)

    @classmethod
    def from_data(
        cls,
        sequences: Iterable[Observed],
        num_states: int,
        *,
        topology: Topology = "ergodic",
        covariance: Covariance = "diagonal",
        mixtures: int = 1,
        floor: ArrayLike | None = None,
        stop: bool = False,
        seed: Seed = 0,
    ) -> "Hmm":
        """Return a start for `wfst.train`: with Gaussians if the sequences are floats.

        In a `topology` that is "ergodic" any state may follow any; in "left-to-right" and "ring"
        itself or the next; in "bakis" also the one after that. A square array marks the allowed
        transitions. One that never goes back starts in the first state, stops (with `stop`) in the
        last, and is estimated from sequences cut evenly. The others are estimated from k-means
        clusters of the vectors, or start at random for symbols. If each vector has a label, as in
        the pairs that `wfst.train` takes, those are the states.

        >>> Hmm.from_data(["aab", "abb"], 3, topology="left-to-right").transitions[0, 2].item()
        0.0
        """
        check_choice("covariance", covariance, ("diagonal", "full"))
        allowed = allowed_moves(topology, check_count("num_states", num_states, 1))
        shape = GaussianOptions(covariance, check_count("mixtures", mixtures, 1), floor)
        return cls(**first_guess(sequences, allowed, shape, bool(stop), as_generator(seed)))

    @classmethod
    def from_hmmlearn(cls, model: Any) -> "Hmm":
        """Convert a `CategoricalHMM`, `GaussianHMM` or `GMMHMM` of any covariance type."""
        return cls(*hmmlearn_io.from_hmmlearn(model))

    def to_hmmlearn(self) -> Any:
        """Return hmmlearn's form of the model, in which states are their positions.

        So are symbols, unless they are numbers already. Raises `InputError` if it has what hmmlearn
        lacks, such as stop probabilities.
        """
        return hmmlearn_io.to_hmmlearn(self._tables, self.transitions, self.emissions)

    def with_order(self, order: int) -> "Hmm":
        """Return the same distribution, with transitions that can learn to look `order` back.

        Its states are histories, which write their last state's output and share its emissions.
        """
        order = check_count("order", order, 1)
        return self if order == 1 else self._of(lifted(self._tables, order))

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
    def outputs(self) -> list[Name]:
        """What the states write, in the order of the emissions' rows. Usually, `states`."""
        return list(self._tables.outputs)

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
    def emissions(self) -> Any:
        """The probabilities, state x symbol or source x target x symbol; or the `Emissions`."""
        tables, emitters = self._tables, self._tables.emitters
        if tables.densities is not None:
            return tables.densities
        axes = (
            (tables.sources[emitters], tables.targets[emitters]) if tables.on_arcs else (emitters,)
        )
        emissions = np.zeros((len(tables.outputs),) * len(axes) + (len(tables.symbols),))
        emissions[*axes, owners_of(tables.offsets)] = tables.emissions
        return read_only(emissions)

    @property
    def silent(self) -> list[Name]:
        """The states that are entered without emitting."""
        return [name_list(self._tables.states)[i] for i in np.flatnonzero(self._tables.silent)]

    @property
    def start_emits(self) -> bool:
        """Whether the first state emits, unless it is silent."""
        return self._tables.start_emits

    def arcs(self) -> list[Arc]:
        """Return the starts and transitions, in the order of a trellis's `arc_counts`.

        An arc's `input` names what emits on it (a state, or a transition's number from 1), and is
        None if nothing does. Its weight leaves the emission out.
        """
        return self._search_graph.naming.arcs_of(self._search_graph.graph)

    def posteriors(self, observed: Observed) -> Floats:
        """Return frames x states: the probability that a frame is emitted on entering a state.

        Each row sums to 1. States that share one of `outputs` share a column. Raises `NoPathError`
        if the sequence is impossible.
        """
        search_graph, tables, tokens = (
            self._search_graph,
            self._tables,
            self._encoder.tokens(observed),
        )
        with search_graph.naming.states.in_errors():
            total, arrivals = search_graph.engine(tokens).arrivals(
                search_graph.encoder.frames(tokens)
            )
        if total == INF:
            raise search_graph.no_path(tokens)
        arrivals = np.ascontiguousarray(arrivals[:, : len(tables.states)])
        if tables.shares_outputs:
            arrivals = arrivals @ (tables.output_of[:, None] == np.arange(len(tables.outputs)))
        return arrivals

    def compile(self, *, max_arcs: int = 100_000_000) -> Fst:
        """Return the machine from symbols to state names that gives each sequence the same weight.

        It has an arc for each transition and symbol; over `max_arcs` of them raise `LimitError`.
        """
        search_graph = self._search_graph
        if search_graph.emissions is not None:
            raise InputError(
                "an Hmm over vectors has no finite machine; make it the first stage of a Cascade, "
                "or take the lattice() of a sequence"
            )
        graph = expand_emissions(
            search_graph.graph, search_graph.table, check_count("max_arcs", max_arcs)
        )[0]
        return make_fst(
            graph,
            Naming(search_graph.naming.states, search_graph.symbols, self._tables.outputs),
            LOG,
        )

    def is_observable(self) -> bool:
        """Say whether the symbols read so far always determine the state: none is hidden."""
        return diagnostics.is_observable(self._search_graph)

    def check(self) -> list[str]:
        """Return a sentence for each row that does not sum to 1, and each useless state."""
        return diagnostics.problems(self._tables, self._search_graph)

    def __repr__(self) -> str:
        emitted = self._tables.densities or f"{len(self._tables.symbols):,} symbols"
        return f"<Hmm: {len(self._tables.states):,} states, {emitted}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"_tables": self._tables}

    @cached_property
    def _graph(self) -> HmmGraph:
        return lower(self._tables)

    def _build_search_graph(self) -> SearchGraph:
        return self._graph.search_graph

    def _check_length(self, length: int | None) -> None:
        if length is None and self._tables.stop is None:
            raise InputError("the HMM has no stop probabilities, so give a length to sample")

    def _view(self) -> FstView:
        return HmmView(self._tables, self._graph)

    def _square(self, chosen: Flags) -> Floats:
        tables = self._tables
        square = np.zeros((len(tables.states),) * 2)
        square[tables.sources[chosen], tables.targets[chosen]] = tables.moves[chosen]
        return read_only(square)


@parameters_of.register
def _(model: Hmm) -> Parameters:
    return hmm_parameters(model._tables, model._graph, Hmm._of)


def tables_of(hmm: Hmm) -> HmmTables:
    """Return the numbers and names of `hmm` as sparse arrays."""
    return hmm._tables


def hmm_from_tables(tables: HmmTables) -> Hmm:
    """Return the HMM of `tables`, which are not checked again."""
    return Hmm._of(tables)
