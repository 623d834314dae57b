"""Baum-Welch for any model: forward-backward over arcs, then relative frequencies."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import Generic, TypeVar, cast

import numpy as np

from wfst.algorithms.failure import PLAIN
from wfst.algorithms.symmetry import alike_states
from wfst.core.arrays import INF
from wfst.core.errors import InputError, check_count, listing, warn
from wfst.machines.alphabet import Tokens
from wfst.machines.lowered import Lowered
from wfst.machines.model import Model, check_workers
from wfst.machines.observations import Observed, as_batch, is_scores
from wfst.training.parameters import parameters_of
from wfst.training.progress import Progress

M = TypeVar("M", bound=Model)


@dataclass(frozen=True)
class TrainingResult(Generic[M]):
    """The trained model, and how it got there.

    `log_likelihoods[0]` is the starting model's, then there is one after each update. `skipped`
    lists the positions of the impossible sequences that were left out.
    """

    model: M
    log_likelihoods: list[float]
    skipped: list[int]


def train(
    model: M,
    sequences: Iterable[Observed],
    *,
    iterations: int = 20,
    tolerance: float | None = None,
    skip_impossible: bool = False,
    workers: int | None = None,
    progress: bool | None = None,
) -> TrainingResult[M]:
    """Fit an `Hmm` or an `Fst` to `sequences` by expectation-maximisation.

    Each update makes a state's arcs and final weight sum to 1, and likewise each row of an Hmm.
    Zeros stay zero, and a row that the data never uses keeps its values. From weights that sum
    to 1, the likelihood never falls.

    Training stops after `iterations` updates, or once one changes the log likelihood by less
    than `tolerance`. An impossible sequence raises `NoPathError`, or is left out if
    `skip_impossible`. The result does not depend on `workers`, the number of threads (None: one
    a core). `progress` forces the bar on or off; by default it shows on a terminal.

    >>> coin = wfst.Hmm([1], [[1]], [[0.5, 0.5]], symbols="HT")
    >>> train(coin, ["HHH", "T"], iterations=1).model.emissions.round(9).tolist()
    [[0.75, 0.25]]
    """
    iterations, workers = check_count("iterations", iterations), check_workers(workers)
    if tolerance is not None and not (isinstance(tolerance, int | float) and tolerance >= 0):
        raise InputError(f"tolerance is {tolerance!r}; give a number, 0 or more, or None")
    parameters, batch = parameters_of(model), as_batch(sequences)
    if not batch:
        raise InputError("there are no sequences to train on")
    lowered, costs = parameters.lowered, parameters.costs
    kept, frames = lowered.observer.readable(batch, skip_impossible)
    frames, symbolic = frames or lowered.observer.batch_frames(batch), not is_scores(batch[0])
    if iterations and symbolic and lowered.special == PLAIN:
        _warn_of_symmetry(lowered)
    history: list[float] = []
    skipped: list[int] = []
    bar = Progress("training", iterations * len(batch), progress)
    with closing(bar), lowered.naming.states.in_errors():
        for update in range(iterations + 1):
            engine = lowered.engine(batch[0])
            if update < iterations:
                entries = symbolic and parameters.entries is not None
                totals, counts = engine.count(frames, workers, entries=entries, advance=bar.advance)
            else:
                totals = engine.score(frames, workers)
            if update == 0:
                possible, used = totals < INF, np.zeros(len(batch), np.bool_)
                used[kept] = possible
                skipped = np.flatnonzero(~used).tolist()
                _check_possible(lowered, batch, skipped, skip_impossible)
            history.append(0.0 - float(totals[possible].sum(dtype=np.longdouble)))
            if update == 1 and history[1] < history[0] - 1e-6 * (1 + abs(history[0])):
                warn(
                    f"the first update lowered the log likelihood, from {history[0]:.6g} to "
                    f"{history[1]:.6g}, because the starting weights sum to more than 1: an update "
                    "makes a state's arcs and its final weight share a total of 1"
                )
            bar.note(f"log likelihood {history[-1]:,.4f}")
            change = abs(history[-1] - history[-2]) if update else INF
            if update == iterations or (tolerance is not None and change < tolerance):
                break
            costs = parameters.maximized(parameters.pull_back(counts), costs)
            lowered = parameters.lowered_with(costs)
            frames = frames._replace(table=lowered.table) if symbolic else frames
    trained = cast(M, parameters.model_with(costs)) if len(history) > 1 else model
    return TrainingResult(trained, history, skipped)


def _check_possible(
    lowered: Lowered, batch: list[Tokens], impossible: list[int], skip: bool
) -> None:
    if impossible and (not skip or len(impossible) == len(batch)):
        cure = (
            "Every sequence is impossible, so there is nothing to train on."
            if len(impossible) == len(batch)
            else f"Pass skip_impossible=True to leave such ones out ({len(impossible):,} here)."
        )
        raise lowered.no_path(batch[impossible[0]], f"sequences[{impossible[0]}]: ", "\n" + cure)


def _warn_of_symmetry(lowered: Lowered) -> None:
    table = lowered.table
    marks = np.repeat(np.random.default_rng(0).random(table.num_rows), np.diff(table.offsets))
    marks -= table.costs
    flavours = lowered.label_sums(np.exp(marks, out=marks))
    if states := alike_states(lowered.graph, flavours):
        warn(
            f"states {listing(lowered.naming.states.texts(np.array(states)))} start out alike, and "
            "training cannot break that symmetry; give them slightly different weights"
        )
