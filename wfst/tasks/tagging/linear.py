"""Linear-chain taggers over features: the structured perceptron and the conditional random field.

This module extracts the features and checks the options. `wfst.models.linear_chain` does the
training.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, all_finite
from wfst.core.caching import cached_property
from wfst.core.errors import InputError, LimitError, locate, require
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice, check_count, check_flag
from wfst.core.parallel.shards import pool_of
from wfst.core.progress import Progress
from wfst.core.symbols import Name
from wfst.core.text.case import checked_folding
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.validation import check_amount
from wfst.inference.sampling import Seed, as_generator
from wfst.models.linear_chain import crf, perceptron
from wfst.models.linear_chain.chain import (
    LabelledSequences,
    LinearChain,
    Pairs,
    allowed_pairs_graph,
    chain_graph,
)
from wfst.models.linear_chain.features import SIMD_PADDING, zero_feature_costs
from wfst.search.engine import Engine
from wfst.search.frames import EmissionTable, frames_from_rows, full_table
from wfst.tasks.tagging.schemes import allowed_pairs
from wfst.tasks.tagging.sentences import (
    Sentence,
    TokenBatch,
    TrainingSet,
    training_set_of,
    types_of,
)
from wfst.tasks.tagging.tagger import Tagger
from wfst.tasks.tagging.template_scorer import TemplateScorer
from wfst.tasks.tagging.templates import Templates
from wfst.tasks.tagging.user_features import FeatureFunction, UserFeatures, missing_feature_function

Extractor: TypeAlias = Templates | UserFeatures

_MAX_TAGS = 4096
_MARGIN_OVER_O = 6.0  # An entity's tag must beat O by this many margins, which raises recall.
_PATIENCE = 10  # The iterations over which the CRF's improvement is measured.


class LinearTagger(Tagger):
    """The base of `PerceptronTagger` and `CrfTagger`: a linear-chain model over features."""

    def __init__(
        self,
        tags: list[Name],
        scheme: str | None,
        features: Extractor,
        words: Vocabulary | None,
        chain: LinearChain,
        history: list[float],
    ) -> None:
        """Use `train` or `wfst.read`."""
        super().__init__(tags, scheme)
        self._extractor, self._known_words = features, words
        self._chain, self._history = chain, history

    @property
    def history(self) -> list[float]:
        """For each iteration of training, the CRF's loss or the perceptron's number of errors."""
        return list(self._history)

    def with_features(self, function: FeatureFunction | None) -> Self:
        """Return a copy of the tagger with a feature function, which a file cannot hold.

        Parameters
        ----------
        function : callable or None
            The `features` that the tagger was trained with. With None, each token must itself be
            a list or a dict of features.

        Returns
        -------
        PerceptronTagger or CrfTagger
            A tagger with the same weights.

        Raises
        ------
        InputError
            If the tagger was trained with the default features.
        """
        if isinstance(self._extractor, Templates):
            problem = "this tagger has the default features; train one with "
            raise InputError(Message(problem, Option("features")))
        extractor = UserFeatures(self._extractor.names, function)
        return type(self)(
            self._tags, self._scheme, extractor, self._known_words, self._chain, self.history
        )

    @classmethod
    def _from_training(
        cls, training: TrainingSet, extractor: Extractor, chain: LinearChain, history: list[float]
    ) -> Self:
        """Build the tagger from a trained model, without the features whose weights are all 0."""
        feature_costs, kept = chain.rows.without_zeros()
        tokens, words = training.corpus.tokens, None
        if isinstance(extractor, Templates):
            words = extractor.word_counts.strings
        elif set(map(type, tokens)) == {str}:
            words = Vocabulary(types_of(tokens)[0])
        return cls(
            tags=training.tags,
            scheme=training.scheme,
            features=extractor.with_only(kept),
            words=words,
            chain=LinearChain(feature_costs, chain.pairs),
            history=history,
        )

    def _costs(self, corpus: TokenBatch) -> tuple[EmissionTable, Indices]:
        return full_table(self._scorer(corpus)), np.arange(len(corpus.tokens))

    @cached_property
    def _scorer(self) -> Callable[[TokenBatch], Floats]:
        extractor, feature_costs = self._extractor, self._chain.rows
        if isinstance(extractor, Templates):
            return TemplateScorer(extractor, feature_costs)
        return lambda batch: feature_costs.frame_costs(extractor.extract(batch))

    def _new_engine(self) -> Engine:
        return Engine(chain_graph(self._chain.pairs), None)

    def _words(self) -> Vocabulary | None:
        return self._known_words

    def _warn_if_unsplit(self, batch: TokenBatch) -> None:
        if isinstance(self._extractor, Templates):  # A feature function may well be for lines.
            super()._warn_if_unsplit(batch)

    def _facts(self) -> dict[str, object]:
        weights = int(np.count_nonzero(self._chain.rows.costs))
        return super()._facts() | {"features": len(self._extractor), "weights": weights}

    def _state(self) -> dict[str, Any]:
        (feature_costs, transition_costs), extractor = self._chain, self._extractor
        nonzero = np.flatnonzero(feature_costs.costs[:-SIMD_PADDING])
        state = super()._state() | {
            "keys": feature_costs.keys()[nonzero],
            "costs": feature_costs.costs[nonzero],
            "pairs": transition_costs,
            "history": self._history,
        }
        if isinstance(extractor, Templates):
            return state | {"templates": extractor.state(), "folding": extractor.folding}
        return state | {
            "names": extractor.names.strings(),
            "had_function": extractor.function is not None,
            "words": self._known_words and self._known_words.strings(),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        tags, keys, transition_costs = state["tags"], state["keys"], state["pairs"]
        extractor: Extractor
        if "templates" in state:
            folding = checked_folding(state.get("folding", "lower"))
            extractor = Templates.from_state(state["templates"], len(tags), folding)
            words: Vocabulary | None = extractor.word_counts.strings
        else:
            function = missing_feature_function if state["had_function"] else None
            extractor = UserFeatures(Vocabulary(state["names"]), function)
            words = Vocabulary(state["words"]) if state["words"] else None
        steps = np.diff(keys, prepend=-1, append=len(extractor) * len(tags))
        require(
            keys.dtype == np.int64 and np.all(steps > 0),
            "the weights' keys are out of order or out of range",
        )
        require(
            transition_costs.shape == (len(tags) + 1,) * 2 and transition_costs.dtype == np.float64,
            "the transition weights do not fit the tags",
        )
        require(
            all_finite(state["costs"]) and np.all(transition_costs > -INF),
            "a weight is not a number",
        )
        is_dense = np.zeros(len(extractor), np.bool_)
        feature_costs, positions = zero_feature_costs(keys, is_dense, len(tags))
        feature_costs.costs[positions] = state["costs"]
        chain = LinearChain(feature_costs, transition_costs)
        tagger = cls(tags, state["scheme"], extractor, words, chain, state["history"])
        tagger._columns = dict(state["columns"])
        return tagger

    def __reduce__(self) -> tuple[Any, ...]:
        """Unlike a .wfst file, a pickle keeps the feature function."""
        function = self._extractor.function if isinstance(self._extractor, UserFeatures) else None
        return _unpickled, (type(self), self._state(), function)


def _unpickled(kind: type[LinearTagger], state: dict[str, Any], function: Any) -> LinearTagger:
    tagger = kind._from_state(state)
    return tagger if function is None else tagger.with_features(function)


def _examples(
    training: TrainingSet, function: FeatureFunction | None
) -> tuple[Extractor, LabelledSequences]:
    """Return the feature extractor for a corpus, and its non-empty sentences with features."""
    batch, labels, tags, scheme = training
    if len(tags) > _MAX_TAGS:
        raise LimitError(f"there are {len(tags):,} tags, and the limit is {_MAX_TAGS:,}")
    extractor: Extractor
    if function is None and isinstance(batch.tokens[0], str | tuple):
        extractor, features = Templates.fit(training)
    else:
        extractor = UserFeatures(Vocabulary(), function)
        features = extractor.extract(batch, add=True)
    allowed, non_empty = allowed_pairs(tags, scheme), np.flatnonzero(batch.lengths)
    examples = LabelledSequences(
        features, batch.lengths[non_empty], labels, len(extractor), allowed
    )
    if scheme:
        _check_partial_tags(examples, non_empty)
    return extractor, examples


def _check_partial_tags(examples: LabelledSequences, sentence_indices: Indices) -> None:
    """Raise if a partly tagged sentence has no tagging that obeys the entity scheme.

    Fully tagged sentences need no check, since they were converted to the scheme.
    """
    partly_tagged = np.flatnonzero(examples.is_partial())
    if not len(partly_tagged):
        return
    subset = examples.of(partly_tagged)
    table = full_table(np.where(examples.labels.sets, 0.0, INF))
    frames = frames_from_rows(table, subset.labels.kinds, subset.lengths)
    totals = Engine(allowed_pairs_graph(examples.allowed), None).score(frames)
    if len(invalid := sentence_indices[partly_tagged[totals == INF]]):
        problem = Message(
            "the tags break the rules of BIO; correct them, or give ", Option("bio", False)
        )
        raise locate(InputError(problem), index=invalid[0], argument="sentences")


class PerceptronTagger(LinearTagger):
    """A tagger trained as an averaged structured perceptron: as accurate as the CRF, and quicker.

    Make one with `PerceptronTagger.train` or `wfst.read`. The method is that of Collins (2002),
    with a margin.

    Examples
    --------
    >>> corpus = [[("dogs", "N"), ("bark", "V")], [("the", "D"), ("bark", "N")]]
    >>> PerceptronTagger.train(corpus).tag(["the", "dogs", "bark"])
    ['D', 'N', 'V']
    """

    _KIND = "perceptron tagger"

    @classmethod
    def train(
        cls,
        sentences: Iterable[Sentence],
        tags: Iterable[Sentence] | None = None,
        *,
        features: FeatureFunction | None = None,
        iterations: int = 10,
        margin: float = 1.0,
        bio: bool | None = None,
        seed: Seed = 0,
        progress: bool | None = None,
    ) -> Self:
        """Train a perceptron on sentences of (token, tag) pairs, or on sentences and their tags.

        To turn scores into probabilities, a first model is trained with the last sentences held
        out, and a scale for the weights is fitted to those. A corpus of under 100 sentences gets a
        scale by rule of thumb.

        Parameters
        ----------
        sentences, tags, features
            As for `CrfTagger.train`, except that each token must have exactly one tag.
        iterations : int, default 10
            The number of passes over the sentences.
        margin : float, default 1.0
            By how much the true tag has to win, in units of the mean number of a token's features
            (their squared norm, if they have values). With 0 the update is Collins's.
        bio : bool, optional
            Whether the tags mark entities and obey the rules of BIO. By default their names decide.
        seed : int, numpy.random.Generator or None, default 0
            Decides the order of the sentences in each pass.
        progress : bool, optional
            Whether to show a progress bar. By default only on a terminal or in a notebook.

        Returns
        -------
        PerceptronTagger
            The trained tagger.

        Raises
        ------
        InputError
            If the corpus or an option is invalid.
        LimitError
            If there are over 4,096 tags.
        """
        iterations, random = check_count("iterations", iterations, 1), as_generator(seed)
        if check_amount("margin", margin) == INF:
            raise InputError(Message("give a finite ", Option("margin")))
        check_flag("progress", progress)
        training = training_set_of(sentences, tags, bio, partial=False)
        extractor, examples = _examples(training, features)
        history: list[float] = []
        with closing(Progress("training", 2 * iterations, progress)) as bar:

            def report(errors: int) -> None:
                history.append(errors)
                bar.note(f"{errors:,} wrong")
                bar.advance(1)

            train = partial(
                perceptron.train_averaged_perceptron,
                margins=_margins(margin, training, examples),
                iterations=iterations,
                random=random,
                report=report,
            )
            scale = perceptron.calibrate_scale(examples, train)
            bar.advance(iterations - len(history))  # A small corpus skips the first training.
            feature_costs, transition_costs = train(examples)
        feature_costs = feature_costs._replace(costs=scale * feature_costs.costs)
        chain = LinearChain(feature_costs, scale * transition_costs)
        return cls._from_training(training, extractor, chain, history[-iterations:])


def _margins(margin: float, training: TrainingSet, examples: LabelledSequences) -> Floats:
    """Return true x predicted tags: by how much the true one has to win."""
    values = examples.features.values
    squares = np.square(values).sum() if len(values) else len(examples.features.numbers)
    mean_squared_norm = squares / len(training.corpus.tokens)
    margins: Floats = margin * mean_squared_norm * (1 - np.eye(examples.width))
    if training.scheme and "O" in training.tags:
        margins[:, training.tags.index("O")] *= _MARGIN_OVER_O
    return margins


class CrfTagger(LinearTagger):
    """A tagger that is a linear-chain conditional random field.

    Make one with `CrfTagger.train` or `wfst.read`. It can learn from partly tagged sentences.

    Examples
    --------
    >>> corpus = [[("dogs", "N"), ("bark", "V")], [("the", "D"), ("bark", {"N", "V"})]]
    >>> CrfTagger.train(corpus).tag(["dogs", "bark"])
    ['N', 'V']
    """

    _KIND = "crf tagger"

    @classmethod
    def train(
        cls,
        sentences: Iterable[Sentence],
        tags: Iterable[Sentence] | None = None,
        *,
        features: FeatureFunction | None = None,
        l2: float = 0.5,
        iterations: int = 100,
        tolerance: float = 0.01,
        algorithm: Literal["lbfgs", "gis"] = "lbfgs",
        pairs: Pairs = "common",
        bio: bool | None = None,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Self:
        """Train a CRF on sentences of (token, tag) pairs, or on sentences and their tags.

        The loss is the negative log likelihood plus `l2` times the sum of the squared weights.

        Parameters
        ----------
        sentences : iterable of list
            Sentences of (token, tag) pairs, or of tokens if `tags` is given. A token that is a
            word, or a tuple of a word and extra columns, gets the default features. A token may
            also be its own features, as for python-crfsuite: a list of names, or a dict. In a
            dict, a number is a feature's value; a str, a list or a dict makes features named
            `key:item`.
        tags : iterable of list, optional
            The tags of each sentence. Here or in a pair, a tag is a str or an int, a set of
            possible tags, or None for any.
        features : callable, optional
            `features(tokens, position)` returns a token's features as such a list or dict. They
            replace the default ones.
        l2 : float, default 0.5
            The strength of the L2 penalty.
        iterations : int, default 100
            The most iterations.
        tolerance : float, default 0.01
            Stop once ten iterations together lower the loss by less than this fraction of it.
        algorithm : {"lbfgs", "gis"}, default "lbfgs"
            L-BFGS, or generalized iterative scaling, which needs many more iterations.
        pairs : {"common", "seen", "all"}, default "common"
            Which (feature, tag) and (tag, tag) pairs get a weight: "all"; only those "seen" in
            the corpus, as in CRFsuite; or with "common", all but the unseen tags of rare features.
        bio : bool, optional
            Whether the tags mark entities and obey the rules of BIO. By default their names decide.
        workers : int, optional
            The number of threads. By default one for each core.
        executor : dask.distributed.Client, optional
            A cluster to use in place of threads.
        progress : bool, optional
            Whether to show a progress bar. By default only on a terminal or in a notebook.

        Returns
        -------
        CrfTagger
            The trained tagger.

        Raises
        ------
        InputError
            If the corpus or an option is invalid.
        LimitError
            If there are over 4,096 tags.
        """
        check_choice("algorithm", algorithm, ("lbfgs", "gis"))
        check_choice("pairs", pairs, ("common", "seen", "all"))
        iterations, pool = check_count("iterations", iterations, 1), pool_of(workers, executor)
        if check_amount("l2", l2) == INF or check_amount("tolerance", tolerance) == INF:
            raise InputError(Message("give a finite ", Option("l2"), " and ", Option("tolerance")))
        check_flag("progress", progress)
        training = training_set_of(sentences, tags, bio, partial=True)
        extractor, examples = _examples(training, features)
        loss, history = crf.CrfLoss(examples, pairs, float(l2), pool), list[float]()
        optimize = crf.train_lbfgs if algorithm == "lbfgs" else crf.train_iterative_scaling
        with closing(Progress("training", iterations, progress)) as bar:

            def has_converged(value: float) -> bool:
                history.append(value)
                bar.note(f"loss {value:,.2f}")
                bar.advance(1)
                if len(history) <= _PATIENCE:
                    return False
                return history[-1 - _PATIENCE] - value < tolerance * value

            costs = optimize(loss, iterations, has_converged)
            bar.advance(iterations - len(history))
        return cls._from_training(training, extractor, loss.chain(costs), history)
