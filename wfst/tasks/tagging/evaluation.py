"""Compares guessed tags with true ones."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Flags
from wfst.core.symbols import Name
from wfst.tasks.tagging.schemes import Entity, entities_in, scheme_of
from wfst.tasks.tagging.sentences import TokenBatch


class EntityScores(NamedTuple):
    """The shares of the guessed and of the true entities that match in type and at both ends."""

    precision: float
    recall: float
    f1: float
    entities: int


@dataclass(frozen=True)
class Evaluation:
    """How well a tagger did. Shares are fractions, and what does not apply is None.

    `unknown` counts the tokens whose word was not in training. `precision`, `recall` and `f1` are
    of whole entities, as conlleval counts them. `confusions` lists (true, guessed, count), the
    commonest first.
    """

    sentences: int
    tokens: int
    accuracy: float
    unknown: int | None
    known_accuracy: float | None
    unknown_accuracy: float | None
    precision: float | None
    recall: float | None
    f1: float | None
    by_type: dict[str, EntityScores]
    confusions: list[tuple[Name, Name, int]]


def evaluated(
    corpus: TokenBatch, truth: list[Name], guessed: list[Name], is_known: Flags | None
) -> Evaluation:
    """Score the tokens whose true tag is given; and entities, if all are."""
    has_tag = np.array([isinstance(tag, str | int) for tag in truth])
    is_right = np.array([a == b for a, b in zip(truth, guessed, strict=True)])

    def share(among: Flags) -> float | None:
        return float(is_right[among & has_tag].mean()) if np.any(among & has_tag) else None

    overall, by_type = None, {}
    if has_tag.all() and scheme_of({*truth, *guessed}):
        true, found = (_entities(corpus, tags) for tags in (truth, guessed))
        overall = _scores(true, found)
        for kind in sorted({entity.kind for _, entity in true | found}):
            parts = ({each for each in some if each[1].kind == kind} for some in (true, found))
            by_type[kind[1:]] = _scores(*parts)
    wrong = Counter((truth[i], guessed[i]) for i in np.flatnonzero(has_tag & ~is_right).tolist())
    return Evaluation(
        len(corpus.lengths),
        int(has_tag.sum()),
        share(has_tag) or 0.0,
        None if is_known is None else int(np.sum(has_tag & ~is_known)),
        None if is_known is None else share(is_known),
        None if is_known is None else share(~is_known),
        overall and overall.precision,
        overall and overall.recall,
        overall and overall.f1,
        by_type,
        [(*pair, count) for pair, count in wrong.most_common()],
    )


def _entities(corpus: TokenBatch, tags: list[Name]) -> set[tuple[int, Entity]]:
    return {(i, entity) for i, own in enumerate(corpus.split(tags)) for entity in entities_in(own)}


def _scores(true: set[tuple[int, Entity]], found: set[tuple[int, Entity]]) -> EntityScores:
    right = len(true & found)
    shares = (right / (n or 1) for n in (len(found), len(true), (len(found) + len(true)) / 2))
    return EntityScores(next(shares), next(shares), next(shares), len(true))
