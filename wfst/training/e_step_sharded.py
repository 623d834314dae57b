"""The E step over pieces of a corpus, each of which stays with the worker that read it."""

import hashlib
from collections.abc import Iterable
from functools import cached_property
from operator import add
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import Floats
from wfst.core.errors import NoPathError
from wfst.core.parallel.shards import (
    Pool,
    PreparedShards,
    Shard,
    Shardable,
    pool_of,
    shards_of,
    split_into_shards,
)
from wfst.machines.model import Model, encoder_of
from wfst.training.accumulators import PassOptions
from wfst.training.constraints import ParameterValues, TrainableModel, trainable
from wfst.training.e_step import EStep, EStepResult, there_are_no
from wfst.training.examples import Example, as_examples
from wfst.training.parameters import Mode


class _Setting:
    """What each piece is read under. A worker makes its own `problem`, once."""

    def __init__(self, model: Model, modes: list[Mode], name: str, skip: bool) -> None:
        self.model, self.modes, self.name, self.skip = model, modes, name, skip

    @cached_property
    def problem(self) -> TrainableModel:
        return TrainableModel(self.model, self.modes)


class _Summary(NamedTuple):
    size: int
    skipped: list[int]
    possible: int
    has_labels: bool


class ShardedEStep:
    """Serves for an `EStep`. The first pass is made at once, so a shard never changes."""

    def __init__(
        self, problem: TrainableModel, sequences: Iterable[Any], name: str, skip: bool, pool: Pool
    ) -> None:
        self.problem, self._setting = problem, _Setting(problem.model, problem.modes, name, skip)
        pieces = (
            shards_of(sequences)
            if isinstance(sequences, Shardable)
            else _cut(sequences, problem, name)
        )
        self._shards = PreparedShards(pool, _prepared, self._setting, pieces)
        summaries = self._shards.reduce(_summary, None, add)
        firsts = np.cumsum([0, *(each.size for each in summaries)]).tolist()
        self._size, self.has_labels = firsts[-1], any(each.has_labels for each in summaries)
        self.skipped = [
            n + i for n, own in zip(firsts, summaries, strict=False) for i in own.skipped
        ]
        if not any(each.possible for each in summaries):
            if self.skipped:
                raise NoPathError("every sequence is impossible, so there is nothing to train on")
            raise there_are_no(name, " with a weight over 0" * bool(self._size))
        self._first = next(p for p, own in zip(pieces, summaries, strict=True) if own.possible)

    def __len__(self) -> int:
        return int(self._size)

    def __call__(self, point: ParameterValues, task: PassOptions) -> EStepResult:
        plain = PassOptions(task.counts, task.statistics, task.hard)
        expected = self._shards.reduce(_expected, (point, plain), EStepResult.plus)
        task.advance(len(self) * task.counts)
        return expected

    @cached_property
    def sample(self) -> EStep:
        """The first piece that has a possible sequence, here."""
        return _prepared(self._setting, self._first)

    @property
    def is_symbolic(self) -> bool:
        return self.sample.is_symbolic

    def vectors(self) -> Floats | None:
        """Return all the frames, if they are not symbols."""
        return (
            None if self.is_symbolic else np.concatenate(self._shards.reduce(_vectors, None, add))
        )

    def digest(self) -> bytes:
        """Return a digest of the examples and their graphs."""
        return hashlib.sha256(self._shards.reduce(_digest, None, add)).digest()


def _cut(sequences: Iterable[Any], problem: TrainableModel, name: str) -> list[Any]:
    """Whether tuples are pairs is settled for the whole corpus, before it is cut."""
    observed, hidden, weights = as_examples(sequences, encoder_of(problem.model))
    if not observed:
        raise there_are_no(name)
    each = np.ones(len(observed)) if weights is None else weights
    examples = [Example(own, hidden.get(i), each[i].item()) for i, own in enumerate(observed)]
    return split_into_shards(
        examples, map(len, observed), max(2048, len(problem.start.costs) // 16)
    )


def _prepared(setting: _Setting, piece: Shard) -> EStep:
    with piece.placing():
        problem = setting.problem
        data = EStep(problem, piece.load(), setting.name, skip=setting.skip, is_whole=False)
        data(problem.start, PassOptions())
    data.forget_examples()
    return data


def _summary(_: None, data: EStep) -> list[_Summary]:
    assert data.possible is not None
    return [_Summary(len(data), data.skipped, int(data.possible.sum()), data.has_labels)]


def _expected(common: tuple[ParameterValues, PassOptions], data: EStep) -> EStepResult:
    return data(*common)


def _vectors(_: None, data: EStep) -> list[Floats]:
    return [rows for rows in [data.vectors()] if rows is not None and len(rows)]


def _digest(_: None, data: EStep) -> bytes:
    return data.digest()


Data = EStep | ShardedEStep


def data_for(
    problem: TrainableModel, sequences: Iterable[Any], name: str, skip: bool, pool: Pool
) -> Data:
    """Return the examples, ready to be counted: in pieces, if they are files or go to a cluster."""
    if pool.client is None and not isinstance(sequences, Shardable):
        return EStep(problem, sequences, name, skip=skip)
    return ShardedEStep(problem, sequences, name, skip, pool)


def expected_counts(
    model: Model, sequences: Iterable[Any], *, workers: int | None = None, executor: Any = None
) -> Floats:
    """Return how often each of `parameters(model)` is expected to be used, in all `sequences`.

    That is also the derivative of their log likelihood by the log of each parameter. The other
    arguments are as `train` takes them.

    >>> coin = wfst.Hmm([1], [[1]], [[0.5, 0.5]], symbols="HT")
    >>> expected_counts(coin, ["HHH", "T"]).round(9).tolist()    # start, transition, H, T
    [2.0, 2.0, 3.0, 1.0]
    """
    modes: list[Mode] = ["joint" if trains else "fixed" for trains in trainable(model)]
    problem, pool = TrainableModel(model, modes), pool_of(workers, executor)
    data = data_for(problem, sequences, "sequences", False, pool)
    return data(problem.start, PassOptions(counts=True, workers=pool.workers)).counts
