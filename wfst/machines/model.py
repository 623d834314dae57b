"""The questions that every model answers about observed sequences."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.arrays import Floats
from wfst.core.atomic_write import FilePath
from wfst.core.errors import InputError, locate
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice, check_count
from wfst.core.parallel.shards import pool_of
from wfst.core.semirings import LOG, TROPICAL, BuiltinSemiring
from wfst.core.symbols import Symbols
from wfst.core.validation import WeightKind
from wfst.drawing.diagram import Diagram, diagram_picture
from wfst.drawing.fst_view import DrawOptions, FstView
from wfst.drawing.picture import Picture, save_if_asked
from wfst.inference.alphabet import Observation
from wfst.inference.batch_map import map_over_shards, needs_sharding
from wfst.inference.lattice import Lattice
from wfst.inference.observations import FrameEncoder, Observed
from wfst.inference.path import Path
from wfst.inference.sampling import Seed, as_generator, sample_paths
from wfst.inference.search_graph import SearchGraph
from wfst.inference.state_names import State
from wfst.machines.trellis import Trellis
from wfst.search.sparse.beam import EXACT, Beam, as_beam

if TYPE_CHECKING:
    from wfst.machines.fst import Fst
    from wfst.machines.ops.rational import Operand

_MOST_SAMPLED_ARCS = 10_000_000


class Model(ABC):
    """The base of `Fst`, `Hmm`, `NGram` and `Cascade`. A model never changes.

    What is `observed` is a str of characters, a list of symbols, an array of integer symbols, or
    a frames x labels array of log scores. An unseen symbol is read as `<unk>` if the model has
    that, and raises `UnknownSymbolError` otherwise. None in a list is a missing symbol. A model
    with continuous emissions reads a frames x dimensions array.

    Answers are exact unless `beam` is given: after each frame, the search then drops the states
    whose best cost is over that frame's best by more than `beam`.
    """

    @abstractmethod
    def compile(self) -> "Fst":
        """Return the model as a machine from what is observed to what is hidden."""

    @abstractmethod
    def check(self) -> list[str]:
        """Return a sentence for each thing about the model that is probably a mistake."""

    @abstractmethod
    def _build_search_graph(self) -> SearchGraph: ...

    @abstractmethod
    def _view(self) -> FstView: ...

    def _diagrams(self, asked: DrawOptions) -> list[Diagram]:
        return [self._view().diagram_for(asked, self._has_costs(asked.weights))]

    def _has_costs(self, weights: str | None = None) -> bool:
        """Say whether pictures show costs."""
        return self._default_semiring() is TROPICAL if weights is None else weights == "cost"

    def _check_length(self, length: int | None) -> None:  # noqa: B027
        """Raise `InputError` if the model needs a length to sample, and has none."""

    def _default_semiring(self) -> BuiltinSemiring[float] | None:
        return LOG

    @cached_property
    def _search_graph(self) -> SearchGraph:
        return self._build_search_graph()

    @property
    def _encoder(self) -> FrameEncoder:
        return self._search_graph.encoder

    @property
    def _outputs(self) -> Symbols | None:
        return self._search_graph.naming.outputs

    def _search_graph_for(self, tokens: Observation, beam: Beam = EXACT) -> SearchGraph:
        """Return a form of the model that has all the paths of `tokens`, within `beam`."""
        return self._search_graph

    def _lattice(self, observed: Observed, beam: Beam = EXACT) -> Lattice:
        tokens = self._encoder.tokens(observed)
        return Lattice(self._search_graph_for(tokens, beam), tokens, beam)

    def _scores(self, batch: list[Observation], workers: int | None) -> Floats:
        return self._search_graph.scores(batch, workers)

    def _best_paths(
        self, batch: list[Observation], workers: int | None, beam: Beam, skip: bool
    ) -> list[Path | None]:
        return self._search_graph.decode_batch(batch, workers, beam, skip)

    def _sample(
        self, count: int, length: int | None, random: np.random.Generator, max_arcs: int
    ) -> list[Path]:
        self._check_length(length)
        return sample_paths(self._search_graph, count, length, random, max_arcs)

    def score(self, observed: Observed, *, beam: float | None = None) -> float:
        """Return the natural log of the total probability of the paths that read `observed`.

        It is -inf if there is none. Without a `beam`, memory does not depend on the length of the
        sequence. Raises `DivergenceError` if a cycle of null arcs has a probability of 1 or more.

        >>> coin = wfst.Hmm([1], [[1]], [[0.25, 0.75]], symbols="HT")
        >>> round(math.exp(coin.score("HTT")), 6)
        0.140625
        """
        if as_beam(beam) != EXACT:
            return self._lattice(observed, as_beam(beam)).log_probability()
        tokens = self._encoder.tokens(observed)
        return self._search_graph_for(tokens).score(tokens)

    def decode(
        self, observed: Observed, *, beam: float | None = None, max_active: int | None = None
    ) -> Path:
        """Return the best path that reads `observed` (Viterbi), or raise `NoPathError`.

        Of paths that tie to within rounding, it ends in the first state and, read from the end,
        takes the first arc: first in the order of the model's states and arcs. With `max_active`,
        only that many states go on after a frame, and those that tie with them.

        >>> weather = wfst.Hmm(
        ...     {"sun": 0.5, "rain": 0.5},
        ...     {"sun": {"sun": 0.8, "rain": 0.2}, "rain": {"sun": 0.4, "rain": 0.6}},
        ...     {"sun": {"walk": 0.9, "read": 0.1}, "rain": {"walk": 0.1, "read": 0.9}})
        >>> weather.decode(["walk", "read", "read"]).output
        ['sun', 'rain', 'rain']
        """
        tokens, limits = self._encoder.tokens(observed), as_beam(beam, max_active)
        return _decoded(self._search_graph_for(tokens, limits), tokens, limits)

    def nbest(self, observed: Observed, n: int, *, beam: float | None = None) -> list[Path]:
        """Return the best path for each of the `n` best distinct outputs, best first.

        There may be fewer. The first is the one that `decode` gives, with the same errors.
        """
        tokens, n, limits = self._encoder.tokens(observed), check_count("n", n), as_beam(beam)
        search_graph = self._search_graph_for(tokens, limits)
        best = _decoded(search_graph, tokens, limits)
        if n <= 1:
            return [best][:n]
        others = Lattice(search_graph, tokens, limits).best_outputs(best.cost)
        return [best, *islice((path for path in others if path.output != best.output), n - 1)]

    def lattice(self, observed: Observed, *, beam: float | None = None) -> "Fst":
        """Return the machine of the paths that read `observed`, which is empty if there are none.

        Its states are pairs: the number of frames read, and a state of the model.

        >>> coins = wfst.Hmm([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [[0.9, 0.1], [0.1, 0.9]])
        >>> coins.lattice([0, 0, 1]).path_sum(wfst.semirings.COUNTING)
        8
        """
        from wfst.machines.fst import Fst

        return Fst._of(*self._lattice(observed, as_beam(beam)).named(), self._default_semiring())

    def trellis(self, observed: Observed) -> Trellis:
        """Return the forward, backward, Viterbi and posterior tables for `observed`."""
        tokens = self._encoder.tokens(observed)
        return Trellis(self._search_graph_for(tokens), tokens, self._has_costs())

    def score_batch(
        self, sequences: Iterable[Observed], *, workers: int | None = None, executor: Any = None
    ) -> Floats:
        """Return the `score` of each sequence, using `workers` threads (None: one a core).

        With `executor`, a `dask.distributed.Client`, its workers are used.
        """
        if needs_sharding(sequences, pool := pool_of(workers, executor)):
            return np.concatenate([[], *map_over_shards(self.score_batch, sequences, pool)])
        batch, workers = self._encoder.batch(sequences), pool.workers
        return self._scores(batch, workers) if batch else np.zeros(0)

    @overload
    def decode_batch(
        self,
        sequences: Iterable[Observed],
        *,
        workers: int | None = None,
        executor: Any = None,
        skip_impossible: Literal[False] = False,
        beam: float | None = None,
        max_active: int | None = None,
    ) -> list[Path]: ...

    @overload
    def decode_batch(
        self,
        sequences: Iterable[Observed],
        *,
        workers: int | None = None,
        executor: Any = None,
        skip_impossible: bool,
        beam: float | None = None,
        max_active: int | None = None,
    ) -> list[Path | None]: ...

    def decode_batch(
        self,
        sequences: Iterable[Observed],
        *,
        workers: int | None = None,
        executor: Any = None,
        skip_impossible: bool = False,
        beam: float | None = None,
        max_active: int | None = None,
    ) -> list[Any]:
        """Return the best path of each sequence, using `workers` threads (None: one a core).

        A sequence without a path raises `NoPathError`. With `skip_impossible` it gives None, and so
        does one with an unknown symbol. `executor` is as for `score_batch`.
        """
        limits, pool = as_beam(beam, max_active), pool_of(workers, executor)
        if needs_sharding(sequences, pool):
            options = {"skip_impossible": skip_impossible, "beam": beam, "max_active": max_active}
            return list(chain(*map_over_shards(self.decode_batch, sequences, pool, **options)))
        batch, workers = self._encoder.batch(sequences), pool.workers
        paths = self._best_paths(batch, workers, limits, skip_impossible) if batch else []
        for i, path in enumerate(paths):
            if path is None and not skip_impossible:
                cure = Message(
                    "\nPass ", Option("skip_impossible", True), " to get None for such a sequence."
                )
                search_graph = self._search_graph_for(batch[i], limits)
                raise locate(search_graph.no_path(batch[i], cure, limits), index=i)
        return paths

    def sample(
        self,
        *,
        length: int | None = None,
        given: Observed | None = None,
        seed: Seed = None,
        max_arcs: int = _MOST_SAMPLED_ARCS,
    ) -> Path:
        """Return a random path, drawn in proportion to its weight.

        With `length`, it is drawn from the paths that read that many symbols; a model that never
        stops needs one. With `given`, it is drawn from the paths that read that sequence: from the
        posterior. A path that passes its length by `max_arcs` arcs raises `LimitError`.

        >>> coin = wfst.Hmm([1], [[1]], [[0.25, 0.75]], symbols="HT")
        >>> len(coin.sample(length=8, seed=1).input)
        8
        """
        return self.sample_batch(1, length=length, given=given, seed=seed, max_arcs=max_arcs)[0]

    def sample_batch(
        self,
        count: int,
        *,
        length: int | None = None,
        given: Observed | None = None,
        seed: Seed = None,
        max_arcs: int = _MOST_SAMPLED_ARCS,
    ) -> list[Path]:
        """Return `count` independent paths, each drawn as by `sample`."""
        count, max_arcs = check_count("count", count), check_count("max_arcs", max_arcs)
        length = None if length is None else check_count("length", length)
        if given is None:
            return self._sample(count, length, as_generator(seed), max_arcs)
        if length is not None:
            raise InputError(
                Message(Option("given"), " fixes the length; leave ", Option("length"), " out")
            )
        return self._lattice(given).sample(count, as_generator(seed), max_arcs)

    def draw(
        self,
        path: FilePath | None = None,
        *,
        weights: WeightKind | None = None,
        highlight: Path | Sequence[State] | None = None,
        widths: Literal["posterior"] | Trellis | ArrayLike | None = None,
        around: "State | None" = None,
        radius: int = 2,
        max_arcs: int = 100,
    ) -> Picture:
        """Draw the states and arcs, and save them to any .svg, .png, .pdf or .dot `path`.

        - `weights`: "probability" or "cost"; by default, the kind that the model was built from.
        - `highlight`: a path, as from `decode`, or a list of states.
        - `widths`: a `trellis` of this model, for its expected counts; "posterior", for each arc's
          share of all paths; or a count for each of `arcs()`.
        - `around`: a state. Only what is within `radius` arcs of it is drawn.
        - `max_arcs`: a model with more arrows than this shows a third as many, from its
          likeliest part, and says what is left out. Parallel arcs share an arrow.

        A cascade shows its stages side by side.

        >>> coin = wfst.Hmm([1], [[1]], [[0.25, 0.75]], symbols="HT")
        >>> ">0.75<" in coin.draw(highlight=coin.decode("HT")).svg
        True
        """
        check_choice("weights", weights, (None, "probability", "cost"))
        limits = check_count("radius", radius), check_count("max_arcs", max_arcs)
        asked = DrawOptions(weights, highlight, widths, around, *limits)
        return save_if_asked(diagram_picture(self._diagrams(asked)), path)

    def _repr_svg_(self) -> str | None:
        return self.draw().svg

    def __matmul__(self, other: "Operand") -> "Fst":
        """Compose: see `Fst.compose`."""
        return self.compile().__matmul__(other)

    def __rmatmul__(self, other: "Operand") -> "Fst":
        return self.compile().__rmatmul__(other)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("_search_graph", "_unfailing")
        }


def _decoded(search_graph: SearchGraph, tokens: Observation, beam: Beam) -> Path:
    path = search_graph.best_path(tokens, beam)
    if path is None:
        raise search_graph.no_path(tokens, beam=beam)
    return path


def search_graph_of(model: Model) -> SearchGraph:
    """Return the whole of `model` in the form that the engine searches. It is built once."""
    return model._search_graph


def search_graph_for(model: Model, observation: Observation, beam: Beam = EXACT) -> SearchGraph:
    """Return a search graph with all the paths of `model` that read `observation` within `beam`."""
    return model._search_graph_for(observation, beam)


def encoder_of(model: Model) -> FrameEncoder:
    """Return what checks the input of `model` and lays it out as frames."""
    return model._encoder


def output_symbols_of(model: Model) -> Symbols | None:
    """Return the names of the labels that `model` writes; None if they go by number."""
    return model._outputs


def view_of(model: Model) -> FstView:
    """Return `model` in the form that is drawn."""
    return model._view()
