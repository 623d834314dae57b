"""Segmental k-means (Juang and Rabiner 1990)."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from wfst.inference.observations import as_sequence_list
from wfst.inference.path import arc_numbers
from wfst.inference.sampling import Seed
from wfst.models.hmm.initialize import Covariance, Topology
from wfst.models.hmm.model import Hmm
from wfst.training.em import TrainingResult, train


def segmental_kmeans(
    sequences: Iterable[Any],
    num_states: int,
    *,
    topology: Topology = "ergodic",
    covariance: Covariance = "diagonal",
    mixtures: int = 1,
    floor: ArrayLike | None = None,
    stop: bool = False,
    iterations: int = 100,
    seed: Seed = 0,
    workers: int | None = None,
) -> TrainingResult[Hmm]:
    """Start as `Hmm.from_data` does, then realign by Viterbi and re-estimate until no frame moves.

    The result's `stopped` is then "alignment", or "iterations" if those ran out first.

    >>> result = segmental_kmeans([[0.1, -0.1, 0.0, 4.0, 4.2, 3.8]], 2, topology="left-to-right")
    >>> result.stopped, (result.model.emissions.means.round(6) + 0).tolist()
    ('alignment', [[0.0], [4.0]])
    """
    batch = sequences if hasattr(sequences, "__array__") else as_sequence_list(sequences)
    start = Hmm.from_data(
        batch,
        num_states,
        topology=topology,
        covariance=covariance,
        mixtures=mixtures,
        floor=floor,
        stop=stop,
        seed=seed,
    )

    def alignment(model: Hmm) -> list[bytes]:
        return [arc_numbers(path).tobytes() for path in model.decode_batch(batch, workers=workers)]

    alignments = [alignment(start)]

    def is_settled(result: TrainingResult[Hmm]) -> bool:
        alignments.append(alignment(result.model))
        return alignments.pop(0) == alignments[0]

    result = train(
        start, batch, iterations=iterations, hard=True, callback=is_settled, workers=workers
    )
    return replace(result, stopped=result.stopped.replace("callback", "alignment"))
