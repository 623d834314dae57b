"""The questions that every model answers about observed sequences."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from wfst.core.arrays import Floats
from wfst.core.errors import check_count
from wfst.core.files import FilePath
from wfst.drawing.diagram import Diagram, diagram_dot
from wfst.drawing.render import render
from wfst.machines.lowered import Lowered
from wfst.machines.observations import Observed, as_batch, as_tokens
from wfst.machines.path import Path
from wfst.machines.sampling import Seed, sample_paths
from wfst.machines.trellis import Trellis

if TYPE_CHECKING:
    from wfst.machines.algebra import Operand
    from wfst.machines.fst import Fst

_MOST_SAMPLED_ARCS = 10_000_000


def check_workers(workers: int | None) -> int | None:
    """Return `workers`, which must be a positive number or None for one thread a core."""
    return None if workers is None else check_count("workers", workers, 1)


class Model(ABC):
    """The base of `Fst` and `Hmm`. A model never changes.

    What is `observed` is a str of characters, a list of symbols, an array of integer symbols, or
    a frames x labels array of log scores. An unseen symbol is read as `<unk>` if the model has
    that, and raises `UnknownSymbolError` otherwise.
    """

    @abstractmethod
    def compile(self) -> "Fst":
        """Return the model as a machine from what is observed to what is hidden."""

    @abstractmethod
    def check(self) -> list[str]:
        """Return a sentence for each thing about the model that is probably a mistake."""

    @abstractmethod
    def _lower(self) -> Lowered: ...

    @abstractmethod
    def _diagram(self, max_arcs: int) -> Diagram: ...

    def _check_length(self, length: int | None) -> None:  # noqa: B027
        """Raise `InputError` if the model needs a length to sample, and has none."""

    @cached_property
    def _lowered(self) -> Lowered:
        return self._lower()

    def score(self, observed: Observed) -> float:
        """Return the natural log of the total probability of the paths that read `observed`.

        It is -inf if there is none. Memory does not depend on the length of the sequence. Raises
        `DivergenceError` if a cycle of null arcs has a probability of 1 or more.

        >>> coin = wfst.Hmm([1], [[1]], [[0.25, 0.75]], symbols="HT")
        >>> round(math.exp(coin.score("HTT")), 6)
        0.140625
        """
        return self._lowered.score(as_tokens(observed))

    def decode(self, observed: Observed) -> Path:
        """Return the best path that reads `observed` (Viterbi), or raise `NoPathError`.

        Of paths that tie to within rounding, it ends in the first state and, read from the end,
        takes the first arc: first in the order of the model's states and arcs.

        >>> weather = wfst.Hmm(
        ...     {"sun": 0.5, "rain": 0.5},
        ...     {"sun": {"sun": 0.8, "rain": 0.2}, "rain": {"sun": 0.4, "rain": 0.6}},
        ...     {"sun": {"walk": 0.9, "read": 0.1}, "rain": {"walk": 0.1, "read": 0.9}})
        >>> weather.decode(["walk", "read", "read"]).output
        ['sun', 'rain', 'rain']
        """
        lowered, tokens = self._lowered, as_tokens(observed)
        (path,) = lowered.best_paths([tokens], lowered.observer.frames(tokens), 1)
        if path is None:
            raise lowered.no_path(tokens)
        return path

    def nbest(self, observed: Observed, n: int) -> list[Path]:
        """Return the best path for each of the `n` best distinct outputs, best first.

        There may be fewer. The first is the one that `decode` gives, with the same errors.
        """
        return self._lowered.nbest(as_tokens(observed), check_count("n", n))

    def trellis(self, observed: Observed) -> Trellis:
        """Return the forward, backward, Viterbi and posterior tables for `observed`."""
        return Trellis(self._lowered, as_tokens(observed))

    def score_batch(self, sequences: Iterable[Observed], *, workers: int | None = None) -> Floats:
        """Return the `score` of each sequence, using `workers` threads (None: one a core)."""
        lowered, batch, workers = self._lowered, as_batch(sequences), check_workers(workers)
        if not batch:
            return np.zeros(0)
        frames = lowered.observer.batch_frames(batch)
        with lowered.naming.states.in_errors():
            return 0.0 - lowered.engine(batch[0]).score(frames, workers)

    @overload
    def decode_batch(
        self,
        sequences: Iterable[Observed],
        *,
        workers: int | None = None,
        skip_impossible: Literal[False] = False,
    ) -> list[Path]: ...

    @overload
    def decode_batch(
        self, sequences: Iterable[Observed], *, workers: int | None = None, skip_impossible: bool
    ) -> list[Path | None]: ...

    def decode_batch(
        self,
        sequences: Iterable[Observed],
        *,
        workers: int | None = None,
        skip_impossible: bool = False,
    ) -> list[Any]:
        """Return the best path of each sequence, using `workers` threads (None: one a core).

        A sequence without a path raises `NoPathError`. With `skip_impossible` it gives None, and so
        does one with an unknown symbol.
        """
        lowered, batch, workers = self._lowered, as_batch(sequences), check_workers(workers)
        if not batch:
            return []
        kept, frames = lowered.observer.readable(batch, skip_impossible)
        found = lowered.best_paths([batch[i] for i in kept], frames, workers) if frames else ()
        paths = list(map(dict(zip(kept, found, strict=True)).get, range(len(batch))))
        for i, path in enumerate(paths):
            if path is None and not skip_impossible:
                cure = "\nPass skip_impossible=True to get None for such a sequence."
                raise lowered.no_path(batch[i], f"sequences[{i}]: ", cure)
        return paths

    def sample(
        self, *, length: int | None = None, seed: Seed = None, max_arcs: int = _MOST_SAMPLED_ARCS
    ) -> Path:
        """Return a random path, drawn in proportion to its weight.

        With `length`, it is drawn from the paths that read that many symbols; a model that never
        stops needs one. A path that passes its length by `max_arcs` arcs raises `LimitError`.

        >>> coin = wfst.Hmm([1], [[1]], [[0.25, 0.75]], symbols="HT")
        >>> len(coin.sample(length=8, seed=1).input)
        8
        """
        return self.sample_batch(1, length=length, seed=seed, max_arcs=max_arcs)[0]

    def sample_batch(
        self,
        count: int,
        *,
        length: int | None = None,
        seed: Seed = None,
        max_arcs: int = _MOST_SAMPLED_ARCS,
    ) -> list[Path]:
        """Return `count` independent paths, each drawn as by `sample`."""
        count, max_arcs = check_count("count", count), check_count("max_arcs", max_arcs)
        length = None if length is None else check_count("length", length)
        self._check_length(length)
        return sample_paths(self._lowered, count, length, seed, max_arcs)

    def draw(self, path: FilePath, *, max_arcs: int = 300) -> None:
        """Draw the states and arcs to a .svg, .png, .pdf or .dot file.

        Raises `LimitError` if there are more than `max_arcs` arcs or states.
        """
        render(diagram_dot(self._diagram(check_count("max_arcs", max_arcs))), path)

    def __matmul__(self, other: "Operand") -> "Fst":
        """Compose: see `Fst.compose`."""
        return self.compile().__matmul__(other)

    def __rmatmul__(self, other: "Operand") -> "Fst":
        return self.compile().__rmatmul__(other)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("_lowered", "_unfailing")
        }
