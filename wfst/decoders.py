"""Decoders beside `Model.decode` (Viterbi, or within a beam) and `Model.nbest`.

All but `greedy` choose one output for each frame, so they need a model that writes one with each
frame, as any `Hmm` does. Outputs are in the order of `outputs(model)`.
"""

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

    Each output may be likely while no path writes them all: then `possible` is False.
    """

    output: list[Name]
    posteriors: list[float]
    risk: float
    possible: bool


def outputs(model: Model) -> list[Name]:
    """Return the symbols that `model` writes, in the order of the axes of an array of costs."""
    return list(output_names(model))


def greedy(model: Model, observed: Observed) -> Path:
    """Return the path that takes the best step at each frame, and never looks back.

    Steps that tie are all kept. Raises `NoPathError` if that runs into a dead end.
    """
    return model.decode(observed, max_active=1)


def posterior(model: Model, observed: Observed) -> Labeling:
    """Return the likeliest output of each frame by itself: on average, the fewest errors.

    Warns if the model could not write that sequence.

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
    """Return the outputs of least expected cost. Warns if the model could not write them.

    - `costs[true, guess]` is paid at each frame: an array, a function of the two, or a dict in
      which other errors cost 1.
    - `pair_costs` is paid at each gap, the two ends included: a function or a dict of (true pair,
      guessed pair), in which None is an end; or an array with four axes, on which the end is the
      last place. The result is the shortest path over the expected costs, so its pairs agree.

    An infinite cost forbids a guess wherever that truth is possible.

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

    A frame costs `precision` if it is guessed to be in an entity of a type that it is not in, and
    `recall` if it is in one of a type that is not guessed. A gap costs `boundary` if an entity
    begins or ends there in the guess or in the truth, but not in both. I-X is guessed only after
    B-X or I-X.
    """
    names = list(map(str, outputs(labels) if isinstance(labels, Model) else labels))
    for name in (
        name for name in names if not (name in ("O", "B", "I") or name[:2] in ("B-", "I-"))
    ):
        raise InputError(f"{name!r} is not a BIO label; use O, B-X and I-X")
    options = {"precision": precision, "recall": recall, "boundary": boundary}
    wrong, missed, misplaced = (check_amount(*option) for option in options.items())
    if INF in (wrong, missed, misplaced):
        raise InputError("precision, recall and boundary must be finite")
    types = np.array([name[1:] if name != "O" else name for name in [*names, "O"]])
    inside, entity = np.array([name[0] == "I" for name in [*names, "O"]]), types != "O"
    goes_on = inside & (types[:, None] == types)
    is_edge = ~goes_on & (entity[:, None] | entity)
    by_frame = (types[:, None] != types) * (missed * entity[:, None] + wrong * entity)
    costs = by_frame[None, :, None, :] + misplaced * (is_edge[:, :, None, None] != is_edge)
    return np.where(inside & ~goes_on, INF, costs)


def _labeling(marginals: Marginals, chosen: Indices, risk: float) -> Labeling:
    output = [marginals.names[i] for i in chosen.tolist()]
    if not (possible := marginals.is_possible(chosen)):
        warn(
            f"the outputs {listing(output, joint=' ')} are each a good guess, but no path of the "
            "model writes them all; decode gives one that does"
        )
    posteriors = marginals.singles[np.arange(len(chosen)), chosen].tolist()
    return Labeling(output, posteriors, risk, possible)
