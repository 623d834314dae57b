"""Decoders other than `Model.decode` (Viterbi, or within a beam) and `Model.nbest`.

All but `greedy` choose one output for each frame, so they need a model that writes one with each
frame, as any `Hmm` does. Outputs are in the order of `outputs(model)`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wfst.core.arrays import INF, Floats, Indices
from wfst.core.errors import InputError, warn
from wfst.core.messages import Message, Option, listing
from wfst.core.symbols import Name
from wfst.core.validation import check_amount
from wfst.inference.minimum_risk import Costs, cost_table, minimum_risk_outputs
from wfst.inference.observations import Observed
from wfst.inference.path import Path
from wfst.machines.marginals import Marginals, output_names
from wfst.machines.model import Model

__all__ = ["Labeling", "bio_costs", "greedy", "minimum_risk", "outputs", "posterior"]


@dataclass(frozen=True)
class Labeling:
    """An output for each frame, the posterior of each, and the expected cost of them all.

    Parameters
    ----------
    output : list of str or int
        The symbol chosen for each frame.
    posteriors : list of float
        For each frame, the probability that its chosen symbol is right, given the observation.
    risk : float
        The expected cost of `output`. From `posterior`, it is the expected number of errors.
    possible : bool
        Whether some path of the model reads the observation and writes `output`. Each symbol may
        be likely while no path writes them all.
    """

    output: list[Name]
    posteriors: list[float]
    risk: float
    possible: bool


def outputs(model: Model) -> list[Name]:
    """Return the symbols that `model` writes, in the order of the axes of an array of costs.

    Parameters
    ----------
    model : Model
        Any model.

    Returns
    -------
    list of str or int
        The output symbols, without epsilon and `FAILURE`.

    Examples
    --------
    >>> outputs(wfst.Hmm([1, 0], [[0, 1], [1, 0]], [[1], [1]], states=["hot", "cold"]))
    ['hot', 'cold']
    """
    return list(output_names(model))


def greedy(model: Model, observed: Observed) -> Path:
    """Return the path that takes the best step at each frame, and never looks back.

    This is a beam search with `max_active=1`. Steps that tie are all kept.

    Parameters
    ----------
    model : Model
        Any model.
    observed : str, sequence or ndarray
        One observation, in any form that `Model.decode` takes.

    Returns
    -------
    Path
        The greedy path, which may cost more than the Viterbi path.

    Raises
    ------
    NoPathError
        If the search runs into a dead end, even though another path may read the observation.
    UnknownSymbolError
        If the model has neither an observed symbol nor `<unk>`.
    """
    return model.decode(observed, max_active=1)


def posterior(model: Model, observed: Observed) -> Labeling:
    """Return the likeliest output of each frame by itself: on average, the fewest errors.

    This is posterior (or maximum marginal) decoding, by the forward-backward algorithm.

    Parameters
    ----------
    model : Model
        A model whose paths write one symbol with each frame that they read.
    observed : str, sequence or ndarray
        One observation, in any form that `Model.decode` takes.

    Returns
    -------
    Labeling
        The outputs and their posteriors. Its `risk` is the expected number of errors.

    Raises
    ------
    InputError
        If a path reads without writing, or writes without reading.
    NoPathError
        If no path reads the observation.
    UnknownSymbolError
        If the model has neither an observed symbol nor `<unk>`.

    Warns
    -----
    WfstWarning
        If no path of the model writes the chosen outputs.

    Examples
    --------
    >>> coins = wfst.Hmm([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [[0.9, 0.1], [0.1, 0.9]])
    >>> posterior(coins, [0, 0, 1, 1]).output
    [0, 0, 1, 1]
    """
    marginals = Marginals(model, observed)
    singles = marginals.singles
    chosen = singles.argmax(axis=1) if len(singles) else np.zeros(0, np.int64)
    return _labeling(marginals, chosen, float((1 - singles.max(axis=1, initial=0)).sum()))


def minimum_risk(
    model: Model,
    observed: Observed,
    costs: Costs | None = None,
    *,
    pair_costs: Costs | None = None,
) -> Labeling:
    """Return the outputs of least expected cost (minimum Bayes risk decoding).

    Give `costs`, `pair_costs` or both. An infinite cost forbids a guess wherever that truth is
    possible.

    Parameters
    ----------
    model : Model
        A model whose paths write one symbol with each frame that they read.
    observed : str, sequence or ndarray
        One observation, in any form that `Model.decode` takes.
    costs : array_like of shape (N, N), dict or callable, optional
        The cost paid at each frame, as `costs[true, guess]`: an array in the order of
        `outputs(model)`, a function of the two symbols, or a dict keyed by the two. Errors that a
        dict leaves out cost 1, and right guesses 0.
    pair_costs : array_like of shape (N + 1, N + 1, N + 1, N + 1), dict or callable, optional
        The cost paid at each gap between frames, and at the two ends: a function or a dict of
        (true pair, guessed pair), in which None is an end; or an array with those four axes, on
        which the last index is an end. The result is the shortest path over the expected costs,
        so its overlapping pairs agree. `bio_costs` makes such an array.

    Returns
    -------
    Labeling
        The outputs, their posteriors, and their expected cost.

    Raises
    ------
    InputError
        If no costs are given; if they have a wrong shape or key, NaN or -inf; or if a path reads
        without writing, or writes without reading.
    NoPathError
        If no path reads the observation, or every choice has an infinite expected cost.
    UnknownSymbolError
        If the model has neither an observed symbol nor `<unk>`.

    Warns
    -----
    WfstWarning
        If no path of the model writes the chosen outputs.

    Examples
    --------
    >>> coins = wfst.Hmm([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [[0.9, 0.1], [0.1, 0.9]])
    >>> minimum_risk(coins, [0, 0, 1, 1], {(1, 0): 10}).output
    [0, 1, 1, 1]
    """
    if costs is None and pair_costs is None:
        raise InputError(
            Message(
                "give ",
                Option("costs"),
                ", ",
                Option("pair_costs"),
                " or both; for the fewest errors, use posterior",
            )
        )
    marginals = Marginals(model, observed)
    names = marginals.names
    singles = None if costs is None else cost_table("costs", costs, names, 1)
    pairs = None if pair_costs is None else cost_table("pair_costs", pair_costs, [*names, None], 2)
    return _labeling(marginals, *minimum_risk_outputs(marginals, singles, pairs))


def bio_costs(
    labels: Model | Iterable[Name],
    *,
    precision: float = 1.0,
    recall: float = 1.0,
    boundary: float = 1.0,
) -> Floats:
    """Return `pair_costs` for the labels O, B-X and I-X, or for a model that writes those.

    With these costs, `minimum_risk` guesses I-X only after B-X or I-X.

    Parameters
    ----------
    labels : Model or iterable of str
        The N labels in order, or a model whose `outputs` they are. Plain B and I are allowed too.
    precision : float, default 1.0
        The cost of a frame that is guessed to be in an entity of a type that it is not in.
    recall : float, default 1.0
        The cost of a frame that is in an entity of a type that is not guessed.
    boundary : float, default 1.0
        The cost of a gap where an entity begins or ends in the guess or in the truth, but not in
        both.

    Returns
    -------
    ndarray of float, shape (N + 1, N + 1, N + 1, N + 1)
        The costs, indexed by the true labels before and after a gap, and then the guessed ones.
        Index N is either end of the sequence.

    Raises
    ------
    InputError
        If a label is not a BIO label, or a cost is negative or not finite.

    Examples
    --------
    >>> bio_costs(["O", "B-X", "I-X"], recall=2).shape
    (4, 4, 4, 4)
    """
    names = list(map(str, outputs(labels) if isinstance(labels, Model) else labels))
    for name in names:
        if name not in ("O", "B", "I") and name[:2] not in ("B-", "I-"):
            raise InputError(f"{name!r} is not a BIO label; use O, B-X and I-X")
    options = {"precision": precision, "recall": recall, "boundary": boundary}
    wrong, missed, misplaced = (check_amount(*option) for option in options.items())
    if INF in (wrong, missed, misplaced):
        raise InputError("precision, recall and boundary must be finite")
    # An end of the sequence counts as one more O.
    types = np.array([name[1:] if name != "O" else name for name in [*names, "O"]])
    inside, entity = np.array([name[0] == "I" for name in [*names, "O"]]), types != "O"
    continues = inside & (types[:, None] == types)
    is_boundary = ~continues & (entity[:, None] | entity)
    by_frame = (types[:, None] != types) * (missed * entity[:, None] + wrong * entity)
    costs = by_frame[None, :, None, :] + misplaced * (is_boundary[:, :, None, None] != is_boundary)
    return np.where(inside & ~continues, INF, costs)


def _labeling(marginals: Marginals, chosen: Indices, risk: float) -> Labeling:
    """Name the `chosen` outputs, and warn if no path writes them all."""
    output = [marginals.names[i] for i in chosen.tolist()]
    if not (possible := marginals.is_possible(chosen)):
        warn(
            f"the outputs {listing(output, joint=' ')} are each a good guess, but no path of the "
            "model writes them all; decode gives one that does"
        )
    posteriors = marginals.singles[np.arange(len(chosen)), chosen].tolist()
    return Labeling(output, posteriors, risk, possible)
