"""The E-step over the shards of a corpus. Each shard stays with the worker that read it.

An iteration sends the parameters to the workers, and adds up the counts that they send back.
"""

import hashlib
from collections.abc import Iterable
from operator import add
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import Floats
from wfst.core.caching import cached_property
from wfst.core.errors import NoPathError
from wfst.core.parallel.shards import (
    Pool,
    PreparedShards,
    Shard,
    Shardable,
    shards_of,
    split_into_shards,
)
from wfst.machines.model import Model, encoder_of
from wfst.training.accumulators import PassOptions
from wfst.training.constraints import ParameterValues, TrainableModel
from wfst.training.e_step import EStep, EStepResult, no_sequences_error
from wfst.training.examples import Example, as_examples
from wfst.training.parameters import Mode

_MIN_FRAMES_PER_SHARD = 2048


class _Job:
    """What a worker needs in order to prepare any shard. Each builds `trainable` for itself."""

    def __init__(
        self, model: Model, modes: list[Mode], argument: str, skip_impossible: bool
    ) -> None:
        self.model, self.modes = model, modes
        self.argument, self.skip_impossible = argument, skip_impossible

    @cached_property
    def trainable(self) -> TrainableModel:
        return TrainableModel(self.model, self.modes)


class _ShardSummary(NamedTuple):
    num_examples: int
    num_possible: int
    skipped: list[int]
    has_labels: bool


class ShardedEStep:
    """A sharded E-step with the interface of `EStep`.

    Each shard makes its first pass, which finds the impossible examples, as it is prepared. So it
    never changes afterwards, and a cluster can rebuild one that it has lost.
    """

    def __init__(
        self,
        trainable: TrainableModel,
        sequences: Iterable[Any],
        argument: str,
        skip_impossible: bool,
        pool: Pool,
    ) -> None:
        self.trainable = trainable
        self._job = _Job(trainable.model, trainable.modes, argument, skip_impossible)
        shards = (
            shards_of(sequences)
            if isinstance(sequences, Shardable)
            else _split_examples(sequences, trainable, argument)
        )
        self._shards = PreparedShards(pool, _prepare_shard, self._job, shards)
        summaries = self._shards.reduce(_shard_summary, None, add)
        self.has_labels = any(summary.has_labels for summary in summaries)
        self.skipped: list[int] = []
        self._num_examples = 0
        for summary in summaries:
            self.skipped += [self._num_examples + i for i in summary.skipped]
            self._num_examples += summary.num_examples
        usable = [i for i, summary in enumerate(summaries) if summary.num_possible]
        if not usable:
            if self.skipped:
                raise NoPathError("every sequence is impossible, so there is nothing to train on")
            raise no_sequences_error(argument, " with a weight over 0" if len(self) else "")
        self._first_usable = shards[usable[0]]

    def __len__(self) -> int:
        return self._num_examples

    def __call__(self, values: ParameterValues, options: PassOptions) -> EStepResult:
        # A shard runs on one thread, and cannot reach the progress bar.
        remote = PassOptions(
            counts=options.counts, statistics=options.statistics, hard=options.hard
        )
        result = self._shards.reduce(_shard_e_step, (values, remote), EStepResult.plus)
        if options.counts:
            options.advance(len(self))
        return result

    @cached_property
    def local(self) -> EStep:
        """The E-step for the first shard with a possible example, prepared in this process."""
        return _prepare_shard(self._job, self._first_usable)

    @property
    def is_symbolic(self) -> bool:
        return self.local.is_symbolic

    def vectors(self) -> Floats | None:
        """Return all the frames as one array, or None if they are symbols."""
        if self.is_symbolic:
            return None
        return np.concatenate(self._shards.reduce(_shard_vectors, None, add))

    def digest(self) -> bytes:
        """Return a hash of the examples and their graphs, for a checkpoint's fingerprint."""
        return hashlib.sha256(self._shards.reduce(_shard_digest, None, add)).digest()


AnyEStep: TypeAlias = EStep | ShardedEStep


def make_e_step(
    trainable: TrainableModel,
    sequences: Iterable[Any],
    argument: str,
    skip_impossible: bool,
    pool: Pool,
) -> AnyEStep:
    """Return the E-step for `sequences`: a sharded one if they are files, or go to a cluster."""
    if pool.client is None and not isinstance(sequences, Shardable):
        return EStep(trainable, sequences, argument, skip_impossible=skip_impossible)
    return ShardedEStep(trainable, sequences, argument, skip_impossible, pool)


def _split_examples(
    sequences: Iterable[Any], trainable: TrainableModel, argument: str
) -> list[Any]:
    """Return shards of `Example`s, so that no shard decides for itself whether tuples are pairs."""
    observed, hidden, weights = as_examples(sequences, encoder_of(trainable.model))
    if not observed:
        raise no_sequences_error(argument)
    if weights is None:
        weights = np.ones(len(observed))
    examples = [Example(each, hidden.get(i), weights[i].item()) for i, each in enumerate(observed)]
    # Each shard returns a count for every parameter, so a large model needs large shards.
    min_frames = max(_MIN_FRAMES_PER_SHARD, len(trainable.start.costs) // 16)
    return split_into_shards(examples, map(len, observed), min_frames)


# The functions below run on the workers. Lists and bytes are returned for `add` to concatenate.


def _prepare_shard(job: _Job, shard: Shard) -> EStep:
    with shard.locating_errors():
        e_step = EStep(
            job.trainable,
            shard.load(),
            job.argument,
            skip_impossible=job.skip_impossible,
            is_shard=True,
        )
        e_step(job.trainable.start, PassOptions())
    e_step.forget_examples()
    return e_step


def _shard_summary(_: None, e_step: EStep) -> list[_ShardSummary]:
    assert e_step.is_possible is not None
    summary = _ShardSummary(
        num_examples=len(e_step),
        num_possible=int(e_step.is_possible.sum()),
        skipped=e_step.skipped,
        has_labels=e_step.has_labels,
    )
    return [summary]


def _shard_e_step(arguments: tuple[ParameterValues, PassOptions], e_step: EStep) -> EStepResult:
    return e_step(*arguments)


def _shard_vectors(_: None, e_step: EStep) -> list[Floats]:
    rows = e_step.vectors()
    return [] if rows is None or len(rows) == 0 else [rows]


def _shard_digest(_: None, e_step: EStep) -> bytes:
    return e_step.digest()
