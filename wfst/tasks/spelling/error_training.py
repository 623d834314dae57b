"""Learns the error model from (typed, meant) pairs by expectation-maximisation.

The E-step is the general one, on the channel's transducer, and sums over each pair's alignments.
Most contexts are rare, so the M-step does not take relative frequencies. It starts from the default
rates, and corrects them by the counts in narrower and narrower contexts.
"""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from wfst.core.arrays import Floats, Indices, sums_by
from wfst.core.threads import thread_map
from wfst.machines.cascade import Cascade
from wfst.machines.fst import graph_of
from wfst.tasks.spelling.default_errors import default_error_model
from wfst.tasks.spelling.error_model import (
    BOUNDARY,
    END,
    NO_LETTER,
    ErrorModel,
    build_channel,
    choice_costs,
    gaps_of,
    normalize_rows,
    triples_in,
)
from wfst.training.accumulators import PassOptions
from wfst.training.constraints import ParameterValues, TrainableModel
from wfst.training.e_step import EStep
from wfst.training.em_loop import run_em
from wfst.training.examples import Example

_PRIOR_COUNT = 150.0  # With this many counts, a context weighs as much as the broader estimate.
_MIN_PSEUDOCOUNT = 0.03
_PAIRS_PER_SHARD = 4000


def train_error_model(
    pairs: Sequence[tuple[str, str]],
    letters: str,
    words: Sequence[str],
    iterations: int,
    workers: int | None,
) -> ErrorModel:
    """Fit a model to (typed, meant) `pairs`. It covers their contexts, and those in `words`."""
    triples = triples_in([*words, *(meant for _, meant in pairs)], letters)
    default = default_error_model(letters, triples)
    fst, edit_by_arc, end_of_gap_by_arc = build_channel(default)
    # Sorted by the meant word, a shard's pairs reach fewer states of the channel.
    examples = [Example(typed, [*meant, END]) for typed, meant in sorted(pairs, key=itemgetter(1))]
    shards = [examples[i : i + _PAIRS_PER_SHARD] for i in range(0, len(examples), _PAIRS_PER_SHARD)]
    prepare = partial(EStep, TrainableModel(Cascade(fst)), argument="pairs", skip_impossible=True)
    shard_e_steps = list(thread_map(prepare, shards, workers))

    def e_step(model: ErrorModel) -> tuple[float, Floats]:
        """Return the log likelihood, and the count of each choice."""
        costs = choice_costs(model)
        arc_costs = costs[edit_by_arc] + costs[end_of_gap_by_arc]
        values = ParameterValues(np.append(arc_costs, graph_of(fst).finals), None)
        options = PassOptions(counts=True)
        results = list(thread_map(lambda step: step(values, options), shard_e_steps, workers))
        arc_counts = np.sum([result.counts[: len(arc_costs)] for result in results], axis=0)
        counts = sums_by(edit_by_arc, arc_counts, len(costs))
        counts = counts + sums_by(end_of_gap_by_arc, arc_counts, len(costs))
        return sum(result.log_likelihood for result in results), counts[:-1]

    def m_step(_: ErrorModel, counts: Floats) -> ErrorModel:
        typing_counts, insertion_counts = np.split(counts, [default.typings.size])
        return default._replace(
            typings=_fit_typings(default, typing_counts),
            insertions=_fit_insertions(default, insertion_counts),
        )

    return run_em(default, e_step, m_step, iterations=iterations)


def _fit_typings(default: ErrorModel, counts: Floats) -> Floats:
    choices, erred = np.arange(len(default.letters) + 2), np.arange(2)[:, None]
    before, letter, after = default.triples.T
    kinds = _kinds_of_edit(choices, [NO_LETTER, letter, before, after, choices[-1]], before, after)
    is_doubled = (letter == before)[:, None]
    rates = _rescale_by_kind(default.typings, counts, 2 * kinds + is_doubled)
    for context in (
        [letter],
        [erred, letter],
        [letter, after],
        [before, letter],
        [erred, before, letter],
        [erred, before, letter, after],
    ):
        rates = _rescale_by_context(rates, counts, context)
    return rates


def _fit_insertions(default: ErrorModel, counts: Floats) -> Floats:
    choices, erred = np.arange(len(default.letters) + 1), np.arange(2)[:, None]
    left, right = gaps_of(default.triples)[0].T
    kinds = _kinds_of_edit(choices, [NO_LETTER, left, right], left, right)
    rates = _rescale_by_kind(default.insertions, counts, kinds)
    for context in [], [left], [right], [left, right], [erred, left, right]:
        rates = _rescale_by_context(rates, counts, context)
    return rates


def _kinds_of_edit(choices: Indices, special: list[Any], left: Indices, right: Indices) -> Indices:
    """Return contexts x choices: a number for the kind of each edit, whatever its letters.

    The kind is the first of the `special` choices that it equals, if any, and which of the `left`
    and `right` neighbours are word boundaries.
    """
    matches = [choices == np.reshape(each, (-1, 1)) for each in special]
    boundaries = 2 * (left == BOUNDARY) + (right == BOUNDARY)
    kinds: Indices = 4 * np.select(matches, range(1, len(matches) + 1)) + boundaries[:, None]
    return kinds


def _rescale_by_kind(rates: Floats, counts: Floats, kinds: Indices) -> Floats:
    """Scale the rates of each kind of edit by its count over the count that `rates` predict."""
    predicted = rates * counts.reshape(rates.shape).sum(axis=2, keepdims=True)
    groups = (2 * kinds + np.arange(2)[:, None, None]).ravel()
    ratios = (sums_by(groups, counts, 0) + 3) / (sums_by(groups, predicted.ravel(), 0) + 3)
    return normalize_rows(rates * ratios[groups].reshape(rates.shape))


def _rescale_by_context(rates: Floats, counts: Floats, context: Sequence[Indices]) -> Floats:
    """Scale the rate of each choice by its count over the count that `rates` predict.

    Rows that agree in all the features of `context` are pooled. The ratio is smoothed by a
    Dirichlet prior that is centred on `rates`.
    """
    keys = sum((each << 15 * i for i, each in enumerate(context)), np.zeros(rates.shape[:2], int))
    groups, width = np.unique(keys, return_inverse=True)[1].ravel(), rates.shape[2]
    cells = (groups[:, None] * width + np.arange(width)).ravel()
    visits = counts.reshape(-1, width).sum(axis=1) + 1e-6
    predicted = sums_by(cells, (rates.reshape(-1, width) * visits[:, None]).ravel(), 0)
    group_visits = np.repeat(sums_by(groups, visits, 0), width)
    prior = _PRIOR_COUNT * predicted / group_visits + _MIN_PSEUDOCOUNT
    ratios = (sums_by(cells, counts, 0) + prior) / (predicted + prior)
    return normalize_rows(rates * ratios[cells].reshape(rates.shape))
