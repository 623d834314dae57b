"""Baum-Welch for any model: forward-backward over arcs, then the parameters that fit the counts."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from wfst.core.arrays import INF
from wfst.core.atomic_write import FilePath
from wfst.core.errors import DivergenceError, InputError, warn
from wfst.core.messages import Message, Option
from wfst.core.options import check_count
from wfst.core.parallel.shards import pool_of
from wfst.core.progress import Progress
from wfst.core.validation import check_amount
from wfst.drawing.charts import curve_dot
from wfst.drawing.picture import Picture, save_if_asked
from wfst.inference.sampling import Seed, as_generator
from wfst.machines.model import Model
from wfst.training.accumulators import PassOptions
from wfst.training.checkpoints import Attempt, Saved, Store, fingerprint, store_at
from wfst.training.constraints import Constraints, Locked, Pseudocount, Tied, TrainableModel
from wfst.training.e_step import EStepResult
from wfst.training.e_step_sharded import Data, data_for
from wfst.training.parameters import Mode
from wfst.training.symmetry import warn_of_symmetry

M = TypeVar("M", bound=Model)

_DIVERGED = Message(
    "the sum over paths is infinite: the cycle {cycle}, with any others through its first state, "
    "has a probability of 1 or more. Training led to that, because this mode of ",
    Option("normalize"),
    " does not make the cycle sum to 1 together with an arc that leaves it. "
    'Make the last stage "joint", or lock the cycle.',
)


@dataclass(frozen=True)
class TrainingResult(Generic[M]):
    """The trained model, and how it got there from its start.

    Each list of logs begins with the starting model's, and has one more after each update.

    - `objectives`: what EM raises, the log likelihood plus the log of any prior.
    - `held_out`: the held-out log likelihoods, if there are any.
    - `updates`: how many led to `model`. With held-out data, later ones did not help.
    - `stopped`: "iterations", "tolerance", "held-out" or "callback"; "" while it goes on.
    - `restart`: the start that did best, from 0.
    - `skipped`: the positions of the impossible sequences that were left out.
    """

    model: M
    log_likelihoods: list[float]
    skipped: list[int]
    objectives: list[float]
    held_out: list[float]
    updates: int
    stopped: str
    restart: int

    def draw(self, path: FilePath | None = None) -> Picture:
        """Return the training curve, and save it to any .svg, .png, .pdf or .dot `path`."""
        curves = {"Log likelihood": self.log_likelihoods}
        if self.objectives != self.log_likelihoods:
            curves["With the prior"] = self.objectives
        if self.held_out:
            curves["Held-out log likelihood"] = self.held_out
        return save_if_asked(
            Picture(curve_dot(curves, self.updates if self.held_out else None)), path
        )

    def __repr__(self) -> str:
        logs = f"{self.log_likelihoods[0]:.6g} to {self.log_likelihoods[self.updates]:.6g}"
        return f"<TrainingResult: {self.updates:,} updates, log likelihood from {logs}>"

    def _repr_svg_(self) -> str:
        return self.draw().svg


def train(
    model: M,
    sequences: Iterable[Any],
    *,
    iterations: int = 20,
    tolerance: float | None = None,
    normalize: Mode | Sequence[Mode] = "joint",
    tied: Tied = None,
    locked: Locked = None,
    pseudocount: Pseudocount = 0.0,
    hard: bool = False,
    randomize: bool = False,
    restarts: int = 0,
    seed: Seed = 0,
    held_out: Iterable[Any] | None = None,
    patience: int = 2,
    callback: Callable[[TrainingResult[M]], object] | None = None,
    checkpoint: FilePath | None = None,
    skip_impossible: bool = False,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> TrainingResult[M]:
    """Fit an `Hmm`, an `Fst` or the stages of a `Cascade` by expectation-maximisation.

    Each of `sequences` is what was observed, an (observed, hidden) pair, or an `Example`. Zeros
    stay zero, and a state that the data never leaves keeps its weights. From a start that keeps
    the rules below, the objective never falls.

    - `normalize`, for all stages or for each: what sums to 1 at a state. "joint": its arcs and its
      final weight. "arcs": its arcs. "given-input", "given-output": its arcs with one label on that
      side, together with those that have epsilon there. "fixed": the stage is not trained.
    - `tied`: a function from a `Parameter` to a key, or to None. Those with one key become equal.
    - `locked`: a function that is true of a `Parameter` that keeps its value; or kinds, by name.
    - `pseudocount`: k is added to each count, for the mode under a Dirichlet(k + 1) prior. It may
      be a function, or a dict by kind. Each function may be a list like `parameters(model)`.
    - `hard`: count just the best path of each sequence; the likelihoods are then those paths'.
    - `restarts`: further tries from random weights, of which the best is kept. With `randomize`,
      the first try is random too. `seed` settles the weights.

    It stops after `iterations` updates; once one changes the objective by less than `tolerance`;
    once `patience` in a row fail to raise the likelihood of `held_out`, and then returns the model
    that was best on it; or once `callback`, given the result after each update, returns True.

    `checkpoint` is a .wfst file that is replaced after each update. If it exists, the same call
    goes on from there. An impossible sequence raises `NoPathError`, or is left out if
    `skip_impossible`. The result does not depend on `workers`, the number of threads (None: one a
    core). With `executor`, a `dask.distributed.Client`, its workers keep and count the sequences,
    which may be a `Corpus`. `progress` forces the bar on or off; by default it shows on a terminal.

    >>> coin = wfst.Hmm([1], [[1]], [[0.5, 0.5]], symbols="HT")
    >>> train(coin, ["HHH", "T"], iterations=1).model.emissions.round(9).tolist()
    [[0.75, 0.25]]
    """
    stopping = _Stopping(
        check_count("iterations", iterations),
        None if tolerance is None else check_amount("tolerance", tolerance),
        check_count("patience", patience, 1),
    )
    restarts, pool = check_count("restarts", restarts), pool_of(workers, executor)
    entropy = int(as_generator(seed).integers(1 << 62))
    if callback is not None and not callable(callback):
        raise InputError(f"callback is {callback!r}; give a function of the result so far")
    problem = TrainableModel(model, normalize)
    rules, store = Constraints(problem, tied, locked, pseudocount), None
    if checkpoint is not None:
        (store := store_at(checkpoint)).check(model)
    data = [data_for(problem, sequences, "sequences", skip_impossible, pool)]
    if held_out is not None:
        data.append(data_for(problem, held_out, "held_out", skip_impossible, pool))
    if iterations and not (randomize or restarts):
        warn_of_symmetry(data[0], rules)
    with closing(Progress("training", iterations * (restarts + 1) * len(data[0]), progress)) as bar:
        task = PassOptions(True, rules.fits_emissions, bool(hard), pool.workers, bar.advance)
        trainer = _Trainer(rules, data, task, stopping, callback, bar)
        if store is not None:
            own_seed = entropy if isinstance(seed, int) else None
            trainer.resume(store, (problem.modes, bool(hard), own_seed if randomize else False))
        return trainer.run(restarts, bool(randomize), entropy)


@dataclass(frozen=True)
class _Stopping:
    iterations: int
    tolerance: float | None
    patience: int

    def reason(self, attempt: Attempt) -> str:
        objectives, updates = attempt.objectives, len(attempt.objectives) - 1
        if updates - attempt.updates >= self.patience:
            return "held-out"
        if updates and abs(objectives[-1] - objectives[-2]) < (self.tolerance or 0):
            return "tolerance"
        return "iterations" if updates >= self.iterations else ""


class _Trainer:
    def __init__(
        self,
        rules: Constraints,
        data: list[Data],
        task: PassOptions,
        stopping: _Stopping,
        callback: Callable[[TrainingResult[Any]], object] | None,
        bar: Progress,
    ) -> None:
        self.rules, self.data, self.task, self.stopping = rules, data, task, stopping
        self.problem, self.callback, self.bar = data[0].problem, callback, bar
        self.store: Store | None = None
        self.fingerprint = ""
        self.finished: list[Attempt] = []  # The best so far, if there is any.
        self.resumed: Attempt | None = None

    def resume(self, store: Store, options: object) -> None:
        """Save to `store`, and go on from what it holds."""
        self.store, self.fingerprint = store, fingerprint(self.rules, self.data, options)
        if saved := store.load():
            fits = saved.attempts[-1].point.costs.shape == self.problem.start.costs.shape
            if saved.fingerprint != self.fingerprint or not fits:
                raise InputError(
                    Message(
                        "the checkpoint was made from another model, other data or other options, "
                        "or with the data sharded differently by ",
                        Option("executor"),
                        "; repeat the original call to resume, or name another file to start afresh",
                    )
                )
            *self.finished, self.resumed = saved.attempts
            for examples in self.data:  # Only the start settles which examples are impossible.
                examples(self.problem.start, PassOptions(workers=self.task.workers))

    def run(self, restarts: int, randomize: bool, entropy: int) -> TrainingResult[Any]:
        first = self.resumed.number if self.resumed else 0
        for number in range(first, max(first, restarts) + 1):
            point = self.problem.start
            if number or randomize:
                random = np.random.default_rng([entropy, number])
                point = self.rules.randomized(point, self.data[0].vectors(), random)
            attempt, self.resumed = self.resumed or Attempt(number, point, point), None
            self._climb(attempt)
            self.finished = [max([*self.finished, attempt], key=lambda each: each.merit)]
            if attempt.stopped == "callback":
                break
        return self._result(self.finished[0])

    def _climb(self, attempt: Attempt) -> None:
        while True:
            expected = self._score(attempt)
            attempt.stopped = self.stopping.reason(attempt)
            if self.callback and len(attempt.objectives) > 1:
                answer = self.callback(self._result(attempt))
                if isinstance(answer, bool | np.bool_) and answer:
                    attempt.stopped = "callback"
            if attempt.stopped:
                left = self.stopping.iterations - len(attempt.objectives)
                self.bar.advance(max(0, left) * len(self.data[0]))
                return
            attempt.point = self.rules.maximized(attempt.point, *expected[1:])
            if self.store is not None:
                saved = Saved(self.fingerprint, [*self.finished, attempt])
                self.store.save(self.problem.model_at(attempt.point), saved)

    def _score(self, attempt: Attempt) -> EStepResult:
        """Add the logs of the attempt's point to its lists. Counts too, unless it is the last."""
        point, updates = attempt.point, len(attempt.objectives)
        scoring = PassOptions(hard=self.task.hard, workers=self.task.workers)
        task = self.task if updates < self.stopping.iterations else scoring
        try:
            expected = self.data[0](point, task)
        except DivergenceError as error:
            if point is self.problem.start:
                raise
            raise DivergenceError(_DIVERGED, error.cycle) from None
        attempt.log_likelihoods.append(expected.log_likelihood)
        attempt.objectives.append(expected.log_likelihood + self.rules.log_prior(point))
        for examples in self.data[1:]:
            attempt.held_out.append(examples(point, scoring._replace(hard=False)).log_likelihood)
        if not attempt.held_out or attempt.held_out[-1] > max(attempt.held_out[:-1], default=-INF):
            attempt.best, attempt.updates = point, updates
        if updates == 1:
            _warn_of_first_update(attempt)
        if self.data[0].is_symbolic and _passed_certainty(attempt.log_likelihoods):
            warn(
                Message(
                    "the likelihood has passed 1, so the weights are no longer probabilities: this mode of ",
                    Option("normalize"),
                    ' lets some choice cost nothing. Make the last stage "joint" or "fixed"',
                )
            )
        self.bar.note(f"log likelihood {expected.log_likelihood:,.4f}")
        return expected

    def _result(self, attempt: Attempt) -> TrainingResult[Any]:
        is_start = attempt.best is self.problem.start
        return TrainingResult(
            self.problem.model if is_start else self.problem.model_at(attempt.best),
            list(attempt.log_likelihoods),
            self.data[0].skipped,
            list(attempt.objectives),
            list(attempt.held_out),
            attempt.updates,
            attempt.stopped,
            attempt.number,
        )


def _passed_certainty(logs: list[float]) -> bool:
    return logs[-1] > 1e-6 >= max(logs[:-1], default=INF)


def _warn_of_first_update(attempt: Attempt) -> None:
    before, after = attempt.objectives
    if after < before - 1e-6 * (1 + abs(before)):
        warn(
            Message(
                f"the first update lowered the log likelihood, from {before:.6g} to {after:.6g}, "
                "because the initial model breaks a constraint: weights sum to more than 1, tied "
                "weights differ, or a variance is under its floor. For a channel pass ",
                Option("normalize", "given-output"),
                ", and for a machine whose final weights are not stop probabilities, ",
                Option("normalize", "arcs"),
            )
        )
    if attempt.held_out[1:] == [-INF]:
        warn(
            Message(
                "the first update made a held-out sequence impossible, since it uses a weight that "
                "no training sequence does; set ",
                Option("pseudocount"),
                " above 0",
            )
        )
