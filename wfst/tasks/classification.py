"""A generative classifier of sequences: a prior over the classes, and a model for each class.

By Bayes' rule, P(class | sequence) is proportional to P(class) P(sequence | class).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Self

import numpy as np

from wfst.core.arrays import INF, Floats, costs_of
from wfst.core.errors import (
    InputError,
    NoPathError,
    UnknownSymbolError,
    WfstError,
    at_item,
    locate,
    warn,
)
from wfst.core.messages import Message, Option, listing
from wfst.core.options import check_count
from wfst.core.symbols import Name, as_name
from wfst.core.text.unsplit import is_line
from wfst.core.validation import as_floats, check_probabilities
from wfst.inference.batch_map import materialize
from wfst.inference.observations import (
    Observed,
    as_observation,
    as_sequence_list,
    convert_each,
    sequences_in,
)
from wfst.inference.text_batches import Words, lines_of
from wfst.machines.model import Model
from wfst.models.ngram.model import NGram, is_over_characters
from wfst.models.ngram.smoothing import Smoothing
from wfst.models.ngram.text_input import (
    as_rows_of_two,
    dict_if_series,
)
from wfst.tasks.base import Task

_IMPOSSIBLE = "the sequence has probability 0 in every class"


class Classifier(Task):
    """Classifies sequences by Bayes' rule, with one model of any kind for each class.

    Parameters
    ----------
    models : dict
        The model of each class: an `NGram`, an `Hmm` or any other `Model`. A class is a str or an
        int.
    prior : dict, optional
        A weight for each class, which is normalized to a probability. By default all are equal.

    Raises
    ------
    InputError
        If a class has no model, or `prior` is not a non-negative weight for each class.

    Examples
    --------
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
        for name, model in models.items():
            if not isinstance(model, Model):
                raise InputError(
                    f"the class {name!r} has no model; give an NGram, an Hmm or the like"
                )
        self._models = {as_name(name, "a class"): model for name, model in models.items()}
        prior = dict.fromkeys(models, 1.0) if prior is None else dict_if_series(prior, "prior")
        if not isinstance(prior, Mapping) or prior.keys() != models.keys():
            problem = f" for each class, as a dict: {listing(self.classes)}"
            raise InputError(Message("give a ", Option("prior", is_subject=True), problem))
        weights = as_floats([prior[name] for name in models], "the prior")
        check_probabilities(weights, lambda i: f"the prior of {self.classes[i]!r}")
        if not weights.any():
            raise InputError("the prior is 0 for every class")
        self._prior_weights = weights

    @classmethod
    def train(
        cls,
        examples: Iterable[tuple[Observed, Name]],
        *,
        order: int | None = None,
        smoothing: Smoothing = "witten-bell",
        min_count: int = 1,
        prior: Mapping[Name, float] | None = None,
    ) -> Classifier:
        """Train an `NGram` for each class from (sequence, class) pairs, all with one vocabulary.

        Parameters
        ----------
        examples : iterable of (sequence, class), or table of those two columns
            A sequence is a str of characters, or a list of words or other symbols.
        order : int, optional
            The n of the n-grams. By default 4 for characters and 2 for words.
        smoothing : str, default "witten-bell"
            As for `NGram.train`. With `order=1`, "add-k" gives multinomial naive Bayes.
        min_count : int, default 1
            A symbol that occurs fewer times in all the examples together becomes `<unk>`.
        prior : dict, optional
            A weight for each class. By default its number of examples.

        Returns
        -------
        Classifier
            Its classes are in the order of their first examples.

        Raises
        ------
        InputError
            If an example or an option is invalid, or there are fewer than two classes.
        """
        pairs = as_rows_of_two(examples, "examples")
        members = _indices_by_class(pairs)
        if len(members) < 2:
            raise InputError(f"the examples are of {len(members)} class; give at least two classes")
        grouped = [i for indices in members.values() for i in indices]
        with _locating_examples(grouped):
            sequences = convert_each([pairs[i][0] for i in grouped], as_observation)
            _warn_if_misread(sequences, list(members))
            unigrams = NGram.train(sequences, order=1, smoothing="witten-bell", min_count=min_count)
        if order is None:
            order = 4 if is_over_characters(unigrams) else 2
        order = check_count("order", order, 1)
        models, by_index = {}, dict(zip(grouped, sequences, strict=True))
        for name, indices in members.items():
            with _locating_examples(indices):
                models[name] = NGram.train(
                    [by_index[i] for i in indices],
                    order=order,
                    smoothing=smoothing,
                    vocabulary=unigrams.vocabulary,
                )
        if prior is None:
            prior = {name: len(indices) for name, indices in members.items()}
        return cls(models, prior)

    @property
    def classes(self) -> list[Name]:
        """The classes, in the order of the columns of `posteriors_batch`."""
        return list(self._models)

    @property
    def models(self) -> dict[Name, Model]:
        """The model of each class."""
        return dict(self._models)

    @property
    def prior(self) -> dict[Name, float]:
        """The prior probability of each class. They sum to 1."""
        probabilities = self._prior_weights / self._prior_weights.sum()
        return dict(zip(self._models, probabilities.tolist(), strict=True))

    def predict(self, observed: Observed) -> Name:
        """Return the likeliest class of a sequence.

        Parameters
        ----------
        observed : str or sequence
            One sequence, in a form that the models' `score` takes.

        Returns
        -------
        str or int
            The class. Of classes that tie, it is the first in `classes`.

        Raises
        ------
        NoPathError
            If the sequence has probability 0 in every class.
        """
        return next(iter(self.posteriors(observed)))

    def posteriors(self, observed: Observed) -> dict[Name, float]:
        """Return the probability of each class, given a sequence.

        Parameters
        ----------
        observed : str or sequence
            One sequence, in a form that the models' `score` takes.

        Returns
        -------
        dict
            The probabilities, the likeliest class first. A class whose model lacks one of the
            symbols, and has no `<unk>`, gets 0.

        Raises
        ------
        NoPathError
            If the sequence has probability 0 in every class.
        """
        try:
            (row,) = self.posteriors_batch([observed], workers=1)
        except NoPathError:
            raise NoPathError(_IMPOSSIBLE) from None  # Without the index in a batch.
        names = self.classes
        return {names[i]: float(row[i]) for i in np.argsort(-row, kind="stable")}

    def predict_batch(
        self, sequences: Iterable[Observed], *, workers: int | None = None
    ) -> list[Name]:
        """Return the likeliest class of each sequence.

        Parameters
        ----------
        sequences : iterable
            The sequences, each as for `predict`.
        workers : int, optional
            The number of threads. By default one for each core.

        Returns
        -------
        list of str or int
            A class for each sequence.

        Raises
        ------
        NoPathError
            If a sequence has probability 0 in every class. The error's `index` says which.
        """
        best = self.posteriors_batch(sequences, workers=workers).argmax(axis=1)
        return list(map(self.classes.__getitem__, best.tolist()))

    def posteriors_batch(
        self, sequences: Iterable[Observed], *, workers: int | None = None
    ) -> Floats:
        """Return the probability of each class, for each sequence.

        Parameters
        ----------
        sequences : iterable
            The sequences, each as for `posteriors`.
        workers : int, optional
            The number of threads. By default one for each core.

        Returns
        -------
        ndarray of shape (sequences, classes)
            The columns are in the order of `classes`, and each row sums to 1.

        Raises
        ------
        NoPathError
            If a sequence has probability 0 in every class. The error's `index` says which.
        """
        batch: Iterable[Observed]  # Every model reads it, so it cannot stay an iterator.
        if isinstance(sequences, Words):
            batch = Words(list(lines_of(sequences)))
        else:
            # To a model of frames, a table is one sequence. A table of texts is not.
            is_text = all(isinstance(model, NGram) for model in self._models.values())
            listed = as_sequence_list(sequences) if is_text else sequences_in(sequences)
            batch = list(map(materialize, listed))
        by_class = [_log_likelihoods(model, batch, workers) for model in self._models.values()]
        log_joints = np.stack(by_class, axis=1)
        log_joints -= costs_of(self._prior_weights)
        largest = log_joints.max(axis=1, keepdims=True)
        if (is_impossible := largest == -INF).any():
            raise locate(NoPathError(_IMPOSSIBLE), index=int(is_impossible.argmax()))
        posteriors: Floats = np.exp(log_joints - largest)
        posteriors /= posteriors.sum(axis=1, keepdims=True)
        return posteriors

    def _facts(self) -> dict[str, object]:
        return {"classes": listing(self.classes, joint=" ")}

    def _state(self) -> dict[str, Any]:
        return {
            "classes": self.classes,
            "models": tuple(self._models.values()),
            "prior": self._prior_weights,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(
            models=dict(zip(state["classes"], state["models"], strict=True)),
            prior=dict(zip(state["classes"], state["prior"], strict=True)),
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


def _warn_if_misread(sequences: list[Any], classes: list[Name]) -> None:
    """Warn of swapped pairs, texts that are split in two ways, and line endings in classes."""
    texts = [sequence for sequence in sequences if isinstance(sequence, str)]
    if len(texts) == len(sequences):
        are_texts = all(" " in str(name) for name in classes) and " " not in "".join(texts)
        if len(set(texts)) < len(classes) or (are_texts and len(texts) == len(classes)):
            warn(
                f"{classes[0]!r:.40} is read as a class, and {texts[0]!r:.40} as its sequence; "
                "give (sequence, class) pairs, in that order"
            )
            return
    elif any(map(len, texts)):
        lists = (sequence for sequence in sequences if not isinstance(sequence, str))
        if any(len(str(token)) > 1 for sequence in lists for token in sequence):
            warn(
                "some sequences are lists of words, but a str is read as characters; split them all"
            )
    if ended := list(filter(is_line, classes)):
        warn(
            f"the class {ended[0]!r} includes its line ending; strip each line before you split it"
        )


@contextmanager
def _locating_examples(indices: list[int]) -> Iterator[None]:
    """Turn an error about sequence k of a subset into one about `examples[indices[k]]`."""
    try:
        yield
    except WfstError as error:
        if error.index is not None:
            locate(error, index=indices[error.index], argument="examples")
        raise


def _log_likelihoods(model: Model, batch: Iterable[Observed], workers: int | None) -> Floats:
    """Return log P(sequence | model) for each sequence: -inf if it has an unknown symbol."""
    try:
        return model.score_batch(batch, workers=workers)
    except UnknownSymbolError:
        sequences = list(batch)
        log_likelihoods = np.full(len(sequences), -INF)
        for i, observed in enumerate(sequences):
            with at_item(i), suppress(UnknownSymbolError):
                log_likelihoods[i] = model.score(observed)
        return log_likelihoods
