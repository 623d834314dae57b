"""Scores predicted tags against true ones: accuracy, entity F1 and confusions."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import Flags
from wfst.core.symbols import Name
from wfst.tasks.tagging.schemes import Entity, entities_in, scheme_of
from wfst.tasks.tagging.sentences import TokenBatch

_Entities: TypeAlias = set[tuple[int, Entity]]  # Each with the index of its sentence.


class EntityScores(NamedTuple):
    """How well entities were found. One is correct if its type and both its ends are.

    Attributes
    ----------
    precision : float
        The fraction of the predicted entities that are correct; 0 if there are none.
    recall : float
        The fraction of the true entities that were predicted; 0 if there are none.
    f1 : float
        The harmonic mean of the two.
    entities : int
        The number of true entities.
    """

    precision: float
    recall: float
    f1: float
    entities: int


@dataclass(frozen=True)
class Evaluation:
    """How well a tagger did on a tagged corpus, as `Tagger.evaluate` returns it.

    Scores are fractions from 0 to 1. A field that does not apply is None.

    Parameters
    ----------
    sentences : int
        The number of sentences.
    tokens : int
        The number of tokens that were scored: those with a single true tag.
    accuracy : float
        The fraction of those whose tag was predicted.
    unknown : int or None
        The number of scored tokens whose word was not in the training corpus. It is None if the
        tagger was not trained on words.
    known_accuracy, unknown_accuracy : float or None
        The accuracy on the words that were, and were not, in the training corpus.
    precision, recall, f1 : float or None
        The scores of whole entities, as conlleval counts them. They are None unless every token
        has a single true tag, and the tags follow an entity scheme such as BIO.
    by_type : dict
        For each type of entity, such as "PER", a named tuple of `precision`, `recall`, `f1` and
        the number of true `entities`.
    confusions : list of tuple
        (true tag, predicted tag, count) for each kind of error, the commonest first.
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


def evaluate_tags(
    batch: TokenBatch, true_tags: list[Name], predicted_tags: list[Name], is_known: Flags | None
) -> Evaluation:
    """Score the tokens that have a single true tag, and the entities if all tokens do."""
    has_tag = np.array([isinstance(tag, str | int) for tag in true_tags])
    is_correct = np.array([a == b for a, b in zip(true_tags, predicted_tags, strict=True)])

    def accuracy(among: Flags) -> float | None:
        return float(is_correct[among & has_tag].mean()) if np.any(among & has_tag) else None

    overall, by_type = None, {}
    if has_tag.all() and scheme_of({*true_tags, *predicted_tags}):
        true, predicted = _entities(batch, true_tags), _entities(batch, predicted_tags)
        overall = _entity_scores(true, predicted)
        for suffix in sorted({entity.suffix for _, entity in true | predicted}):
            by_type[suffix[1:]] = _entity_scores(
                _of_type(true, suffix), _of_type(predicted, suffix)
            )
    errors = np.flatnonzero(has_tag & ~is_correct).tolist()
    confusions = Counter((true_tags[i], predicted_tags[i]) for i in errors)
    return Evaluation(
        sentences=len(batch.lengths),
        tokens=int(has_tag.sum()),
        accuracy=accuracy(has_tag) or 0.0,
        unknown=None if is_known is None else int(np.sum(has_tag & ~is_known)),
        known_accuracy=None if is_known is None else accuracy(is_known),
        unknown_accuracy=None if is_known is None else accuracy(~is_known),
        precision=None if overall is None else overall.precision,
        recall=None if overall is None else overall.recall,
        f1=None if overall is None else overall.f1,
        by_type=by_type,
        confusions=[(*pair, count) for pair, count in confusions.most_common()],
    )


def _entities(batch: TokenBatch, token_tags: list[Name]) -> _Entities:
    sentences = enumerate(batch.split(token_tags))
    return {(i, entity) for i, tags in sentences for entity in entities_in(tags)}


def _of_type(entities: _Entities, suffix: str) -> _Entities:
    return {(i, entity) for i, entity in entities if entity.suffix == suffix}


def _entity_scores(true: _Entities, predicted: _Entities) -> EntityScores:
    correct = len(true & predicted)
    return EntityScores(
        precision=correct / (len(predicted) or 1),
        recall=correct / (len(true) or 1),
        f1=2 * correct / (len(predicted) + len(true) or 1),
        entities=len(true),
    )
