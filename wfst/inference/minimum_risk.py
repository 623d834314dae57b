"""The outputs of least expected cost, given their posteriors."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.arrays import INF, Flags, Floats, Indices
from wfst.core.errors import InputError, NoPathError
from wfst.core.messages import listing
from wfst.core.validation import as_floats
from wfst.inference.pairwise_viterbi import best_pairwise_path
from wfst.machines.marginals import Marginals

Costs: TypeAlias = ArrayLike | Mapping[Any, float] | Callable[[Any, Any], float]


def minimum_risk_outputs(
    marginals: Marginals,
    costs: Floats | None,
    pair_costs: Floats | None,
    allowed: Flags | bool = True,
) -> tuple[Indices, float]:
    """Return the outputs' places and their risk. With `pair_costs`, only `allowed` pairs occur."""
    singles = marginals.singles
    risks = np.zeros(singles.shape) if costs is None else expected_costs(singles, costs)
    if pair_costs is None:
        chosen = risks.argmin(axis=1) if len(risks) else np.zeros(0, np.int64)
        risk = float(risks.min(axis=1, initial=INF).sum())
    else:
        pairs = marginals.pairs
        gaps = expected_costs(pairs.reshape(len(pairs), -1), pair_costs).reshape(pairs.shape)
        gaps[:-1, :, :-1] += risks[:, None, :]
        chosen, risk = best_pairwise_path(np.where(allowed, gaps, INF))
    if risk == INF:
        raise NoPathError("every sequence of outputs has an infinite expected cost")
    return chosen, risk


def cost_table(option: str, given: Any, names: list[Any], width: int) -> Floats:
    """Return costs as truths x guesses, each of which is `width` outputs."""
    keys = names if width == 1 else list(product(names, repeat=width))
    if isinstance(given, Mapping):
        places, table = {key: i for i, key in enumerate(keys)}, 1 - np.eye(len(keys))
        for key, cost in given.items():
            if not (isinstance(key, tuple) and len(key) == 2 and set(key) <= places.keys()):
                raise InputError(f"{option} has the key {key!r}; give two of: {listing(keys)}")
            table[places[key[0]], places[key[1]]] = as_floats(cost, option)
    elif callable(given):
        table = as_floats([[given(true, guess) for guess in keys] for true in keys], option)
    else:
        table, shape = as_floats(given, option), (len(names),) * 2 * width
        if table.shape != shape:
            raise InputError(
                f"{option} has shape {table.shape}; give {shape}, in the order {listing(names)}"
            )
    if not np.all(table > -INF):
        raise InputError(f"{option} holds NaN or -inf; a cost is a number, or inf to forbid")
    return table.reshape(len(keys), len(keys))


def expected_costs(posteriors: Floats, costs: Floats) -> Floats:
    """Return the expected cost of each guess, for each row of `posteriors`."""
    forbidden = costs == INF
    risks = posteriors @ np.where(forbidden, 0.0, costs)
    return np.where(posteriors @ forbidden > 0, INF, risks) if forbidden.any() else risks
