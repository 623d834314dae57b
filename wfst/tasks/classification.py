"""Classification as a noisy channel: a prior draws a class, and its model writes the text."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Self

import numpy as np

from wfst.core.arrays import INF, Floats, costs_of
from wfst.core.errors import InputError, NoPathError, UnknownSymbolError, WfstError, at_item, locate
from wfst.core.messages import listing
from wfst.core.options import check_count
from wfst.core.symbols import Name, as_name
from wfst.core.validation import as_floats, check_probabilities
from wfst.inference.observations import Observed, as_observation, as_sequence_list, convert_each
from wfst.inference.text_batches import Words, lines_of
from wfst.machines.model import Model
from wfst.models.ngram.model import NGram, is_over_characters
from wfst.models.ngram.smoothing import Smoothing
from wfst.tasks.base import Task


class Classifier(Task):
    """One model of any kind for each class, and the classes' `prior`: by default all alike.

    >>> languages = Classifier.train([("the cat", "en"), ("die Katze", "de")])
    >>> languages.predict("that"), languages.predict("diese")
    ('en', 'de')
    """

    _KIND = "classifier"

    def __init__(
        self, models: Mapping[Name, Model], prior: Mapping[Name, float] | None = None
    ) -> None:
        if not (isinstance(models, Mapping) and models):
            raise InputError("give a dict with a model for each class, or use Classifier.train")
        for name in (name for name, model in models.items() if not isinstance(model, Model)):
            raise InputError(f"the class {name!r} has no model; give an NGram, an Hmm or the like")
        self._models = {as_name(name, "a class"): model for name, model in models.items()}
        prior = dict.fromkeys(models, 1.0) if prior is None else prior
        if not isinstance(prior, Mapping) or prior.keys() != models.keys():
            raise InputError(f"give a prior for each class: {listing(self.classes)}")
        weights = as_floats([prior[name] for name in models], "the prior")
        check_probabilities(weights, lambda i: f"the prior of {self.classes[i]!r}")
        if not weights.any():
            raise InputError("the prior is 0 for every class")
        self._weights = weights

    @classmethod
    def train(
        cls,
        examples: Iterable[tuple[Observed, Name]],
        *,
        order: int | None = None,
        smoothing: Smoothing = "witten-bell",
        min_count: int = 1,
        prior: Mapping[Name, float] | None = None,
    ) -> "Classifier":
        """Make an `NGram` for each class from (sequence, class) pairs, all with one vocabulary.

        `order` is by default 4 for characters and 2 for words. A symbol seen under `min_count`
        times in all is `<unk>`. The prior is by default each class's share of the examples.
        """
        pairs = as_sequence_list(examples)
        members = _indices_by_class(pairs)
        if len(members) < 2:
            raise InputError(f"the examples are of {len(members)} class; give at least two classes")
        grouped = [i for indices in members.values() for i in indices]
        with _locating_examples(grouped):
            sequences = convert_each([pairs[i][0] for i in grouped], as_observation)
            whole = NGram.train(sequences, order=1, smoothing="witten-bell", min_count=min_count)
        order = (
            (4 if is_over_characters(whole) else 2)
            if order is None
            else check_count("order", order, 1)
        )
        models = {}
        for name, indices in members.items():
            with _locating_examples(indices):
                models[name] = NGram.train(
                    [pairs[i][0] for i in indices],
                    order=order,
                    smoothing=smoothing,
                    vocabulary=whole.vocabulary,
                )
        return cls(
            models, Counter({n: len(s) for n, s in members.items()}) if prior is None else prior
        )

    @property
    def classes(self) -> list[Name]:
        return list(self._models)

    @property
    def models(self) -> dict[Name, Model]:
        return dict(self._models)

    @property
    def prior(self) -> dict[Name, float]:
        return dict(zip(self._models, (self._weights / self._weights.sum()).tolist(), strict=True))

    def predict(self, observed: Observed) -> Name:
        """Return the likeliest class, or the first of a tie. Raises `NoPathError` for none."""
        return next(iter(self.posteriors(observed)))

    def posteriors(self, observed: Observed) -> dict[Name, float]:
        """Return each class's probability, likeliest first."""
        try:
            (row,) = self.posteriors_batch([observed], workers=1)
        except NoPathError:
            raise NoPathError("no class's model can give the sequence") from None
        names = self.classes
        return {names[i]: float(row[i]) for i in np.argsort(-row, kind="stable")}

    def predict_batch(
        self, sequences: Iterable[Observed], *, workers: int | None = None
    ) -> list[Name]:
        """Return `predict` of each sequence, using `workers` threads (None: one a core)."""
        best = self.posteriors_batch(sequences, workers=workers).argmax(axis=1)
        return list(map(self.classes.__getitem__, best.tolist()))

    def posteriors_batch(
        self, sequences: Iterable[Observed], *, workers: int | None = None
    ) -> Floats:
        """Return sequences x `classes`. A model that lacks one of the symbols gives 0."""
        batch = (
            Words(list(lines_of(sequences)))
            if isinstance(sequences, Words)
            else as_sequence_list(sequences)
        )
        logs = np.stack([_scores(model, batch, workers) for model in self._models.values()], axis=1)
        logs -= costs_of(self._weights)
        best = logs.max(axis=1, keepdims=True)
        for i in np.flatnonzero(best == -INF)[:1]:
            raise locate(NoPathError("no class's model can give it"), index=i)
        shares: Floats = np.exp(logs - best)
        shares /= shares.sum(axis=1, keepdims=True)
        return shares

    def _facts(self) -> dict[str, object]:
        return {"classes": listing(self.classes, joint=" ")}

    def _state(self) -> dict[str, Any]:
        return {
            "classes": self.classes,
            "models": (*self._models.values(),),
            "prior": self._weights,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(
            *(dict(zip(state["classes"], state[k], strict=True)) for k in ("models", "prior"))
        )


def _indices_by_class(examples: list[Any]) -> dict[Name, list[int]]:
    """Return the indices of each class's examples. Classes are in order of first appearance."""
    members: dict[Name, list[int]] = {}
    for i, pair in enumerate(examples):
        try:
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise InputError(f"{pair!r:.60} is not a pair; give (sequence, class) pairs")
            members.setdefault(as_name(pair[1], "the class"), []).append(i)
        except InputError as error:
            locate(error, index=i, argument="examples")
            raise
    return members


@contextmanager
def _locating_examples(indices: list[int]) -> Iterator[None]:
    """Turn an error about sequence k of a subset into one about `examples[indices[k]]`."""
    try:
        yield
    except WfstError as error:
        if error.index is not None:
            locate(error, index=indices[error.index], argument="examples")
        raise


def _scores(model: Model, batch: Iterable[Observed], workers: int | None) -> Floats:
    try:
        return model.score_batch(batch, workers=workers)
    except UnknownSymbolError:
        sequences = list(batch)
        logs = np.full(len(sequences), -INF)
        for i, observed in enumerate(sequences):
            with at_item(i), suppress(UnknownSymbolError):
                logs[i] = model.score(observed)
        return logs
