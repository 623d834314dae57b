"""Taggers that weigh features: the structured perceptron and the conditional random field."""

from collections.abc import Callable, Iterable
from contextlib import closing
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, all_finite
from wfst.core.errors import InputError, LimitError, locate, require
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice, check_count
from wfst.core.parallel.shards import pool_of
from wfst.core.progress import Progress
from wfst.core.symbols import Name
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.validation import check_amount
from wfst.inference.sampling import Seed, as_generator
from wfst.models.linear import crf, perceptron
from wfst.models.linear.chain import LabelledSequences, LinearChain, Pairs, chain_graph, rules_graph
from wfst.models.linear.features import SPARE, zero_feature_costs
from wfst.search.engine import Engine
from wfst.search.frames import EmissionTable, frames_from_rows, full_table
from wfst.tasks.tagging.schemes import allowed_pairs
from wfst.tasks.tagging.sentences import Sentence, TokenBatch, TrainingSet, for_training, types_of
from wfst.tasks.tagging.tagger import Tagger
from wfst.tasks.tagging.template_scorer import Scorer
from wfst.tasks.tagging.templates import Templates
from wfst.tasks.tagging.user_features import Attributes, FeatureFunction, forgotten

_MOST_TAGS = 4096
_MISSED = 6.0  # The margin over O of an entity's tag is this many times the usual one.
_PATIENCE = 10


class LinearTagger(Tagger):
    """A linear-chain model over features of one of three kinds.

    - Tokens that are words, or tuples of a word and further columns, get the default templates.
    - `features(tokens, position)` returns a token's own: a list of names, or a dict.
    - A token may itself be such a list or dict, as for python-crfsuite. In a dict, a number is a
      feature's value; a string, a list or a dict makes features named `key:item`.
    """

    def __init__(
        self,
        tags: list[Name],
        scheme: str | None,
        features: Templates | Attributes,
        words: Vocabulary | None,
        chain: LinearChain,
        history: list[float],
    ) -> None:
        """Use `train` or `wfst.read`."""
        super().__init__(tags, scheme)
        self._features, self._known, self._chain, self._history = features, words, chain, history

    @property
    def history(self) -> list[float]:
        """After each iteration of training: the CRF's loss, or the perceptron's wrong tags."""
        return list(self._history)

    def with_features(self, function: FeatureFunction | None) -> Self:
        """Return the tagger with its feature function, which a file cannot hold; or with none."""
        if isinstance(self._features, Templates):
            raise InputError(
                Message("this tagger has the default features; train one with ", Option("features"))
            )
        features = Attributes(self._features.names, function)
        return type(self)(
            self._tags, self._scheme, features, self._known, self._chain, self.history
        )

    @classmethod
    def _of(
        cls,
        training: TrainingSet,
        features: Templates | Attributes,
        chain: LinearChain,
        history: list[float],
    ) -> Self:
        rows, kept = chain.rows.without_zeros()
        tokens, words = training.corpus.tokens, None
        if isinstance(features, Templates):
            words = features.lexicon.strings
        elif set(map(type, tokens)) == {str}:
            words = Vocabulary(types_of(tokens)[0])
        features = features.with_only(kept)
        return cls(
            training.tags, training.scheme, features, words, LinearChain(rows, chain.pairs), history
        )

    def _costs(self, corpus: TokenBatch) -> tuple[EmissionTable, Indices]:
        return full_table(self._scorer(corpus)), np.arange(len(corpus.tokens))

    @cached_property
    def _scorer(self) -> Callable[[TokenBatch], Floats]:
        features, rows = self._features, self._chain.rows
        if isinstance(features, Templates):
            return Scorer(features, rows)
        return lambda corpus: rows.frame_costs(features(corpus))

    def _new_engine(self) -> Engine:
        return Engine(chain_graph(self._chain.pairs), None)

    def _words(self) -> Vocabulary | None:
        return self._known

    def _facts(self) -> dict[str, object]:
        weights = int(np.count_nonzero(self._chain.rows.costs))
        return super()._facts() | {"features": len(self._features), "weights": weights}

    def _state(self) -> dict[str, Any]:
        (rows, pairs), features = self._chain, self._features
        used = np.flatnonzero(rows.costs[:-SPARE])
        own = {"keys": rows.keys()[used], "costs": rows.costs[used], "pairs": pairs}
        if isinstance(features, Templates):
            return (
                super()._state() | own | {"history": self._history, "templates": features.state()}
            )
        names = {
            "names": features.names.strings(),
            "had_function": features.function is not None,
            "words": self._known and self._known.strings(),
        }
        return super()._state() | own | {"history": self._history} | names

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        tags, keys, pairs = state["tags"], state["keys"], state["pairs"]
        features: Templates | Attributes
        if "templates" in state:
            features = Templates.from_state(state["templates"], len(tags))
            words: Vocabulary | None = features.lexicon.strings
        else:
            features = Attributes(
                Vocabulary(state["names"]), forgotten if state["had_function"] else None
            )
            words = Vocabulary(state["words"]) if state["words"] else None
        steps = np.diff(keys, prepend=-1, append=len(features) * len(tags))
        require(keys.dtype == np.int64 and np.all(steps > 0), "a weight is misplaced")
        require(pairs.shape == (len(tags) + 1,) * 2 and pairs.dtype == np.float64, "bad pairs")
        require(all_finite(state["costs"]) and np.all(pairs > -INF), "a weight is not a number")
        rows, places = zero_feature_costs(keys, np.zeros(len(features), np.bool_), len(tags))
        rows.costs[places] = state["costs"]
        tagger = cls(
            tags, state["scheme"], features, words, LinearChain(rows, pairs), state["history"]
        )
        tagger._columns = dict(state["columns"])
        return tagger

    def __reduce__(self) -> tuple[Any, ...]:
        function = self._features.function if isinstance(self._features, Attributes) else None
        return _unpickled, (type(self), self._state(), function)


def _unpickled(kind: type[LinearTagger], state: dict[str, Any], function: Any) -> LinearTagger:
    tagger = kind._from_state(state)
    return tagger if function is None else tagger.with_features(function)


def _examples(
    training: TrainingSet, function: FeatureFunction | None
) -> tuple[Templates | Attributes, LabelledSequences]:
    corpus, labels, tags, scheme = training
    if len(tags) > _MOST_TAGS:
        raise LimitError(f"there are {len(tags):,} tags, and the limit is {_MOST_TAGS:,}")
    source: Templates | Attributes
    if function is None and isinstance(corpus.tokens[0], str | tuple):
        source, features = Templates.learned(training)
    else:
        source = Attributes(Vocabulary(), function)
        features = source(corpus, add=True)
    allowed, filled = allowed_pairs(tags, scheme), np.flatnonzero(corpus.lengths)
    examples = LabelledSequences(features, corpus.lengths[filled], labels, len(source), allowed)
    if scheme and len(open_ := np.flatnonzero(examples.is_partial())):
        some = examples.of(open_)
        frames = frames_from_rows(
            full_table(np.where(labels.sets, 0.0, INF)), some.labels.kinds, some.lengths
        )
        totals = Engine(rules_graph(allowed), None).score(frames)
        if len(invalid := filled[open_[totals == INF]]):
            problem = Message(
                "the tags break the rules of BIO; correct them, or give ", Option("bio", False)
            )
            raise locate(InputError(problem), index=invalid[0], argument="sentences")
    return source, examples


class PerceptronTagger(LinearTagger):
    """The averaged structured perceptron. It is as accurate as the CRF, and trains faster.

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
        """Learn from sentences of (token, tag) pairs, or from sentences and their `tags`.

        Each of `iterations` goes through them in an order that `seed` settles. A true tag has to
        win by `margin` times the mean number of a token's features; with 0 it is Collins's rule.
        Scores become probabilities by a scale that fits the last sentences when they are held out.
        `bio` says whether tags mark entities and obey those rules; by default their names tell.
        """
        iterations, random = check_count("iterations", iterations, 1), as_generator(seed)
        if check_amount("margin", margin) == INF:
            raise InputError(Message("give a finite ", Option("margin")))
        training = for_training(sentences, tags, bio, partial=False)
        source, examples = _examples(training, features)
        values, count = examples.features.values, len(training.corpus.tokens)
        size = (np.square(values).sum() if len(values) else len(examples.features.numbers)) / count
        margins = margin * size * (1 - np.eye(examples.width))
        if training.scheme and "O" in training.tags:
            margins[:, training.tags.index("O")] *= _MISSED
        history: list[float] = []
        with closing(Progress("training", 2 * iterations, progress)) as bar:

            def report(wrong: int) -> None:
                history.append(wrong)
                bar.note(f"{wrong:,} wrong")
                bar.advance(1)

            train = partial(
                perceptron.train_averaged_perceptron,
                margins=margins,
                iterations=iterations,
                random=random,
                report=report,
            )
            scale = perceptron.calibration(examples, train)
            bar.advance(iterations - len(history))
            rows, pairs = train(examples)
        chain = LinearChain(rows._replace(costs=scale * rows.costs), scale * pairs)
        return cls._of(training, source, chain, history[-iterations:])


class CrfTagger(LinearTagger):
    """A linear-chain conditional random field.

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
        """Learn from sentences of (token, tag) pairs, or from sentences and their `tags`.

        A tag may be a set of tags, or None for any. The loss is the negative log likelihood plus
        `l2` times the sum of squared weights. It stops after `iterations`, or once ten in a row
        lower the loss by a share under `tolerance`. "gis", iterative scaling, needs many more.

        `pairs` says which get a weight, of a feature and a tag or of two tags: "all"; "common",
        which gives rare features only the tags that they were seen with; or those "seen", as in
        CRFsuite. `bio` says whether tags mark entities; by default their names tell. `workers` and
        `executor` are as for `wfst.train`.
        """
        check_choice("algorithm", algorithm, ("lbfgs", "gis"))
        check_choice("pairs", pairs, ("common", "seen", "all"))
        iterations, pool = check_count("iterations", iterations, 1), pool_of(workers, executor)
        if check_amount("l2", l2) == INF or check_amount("tolerance", tolerance) == INF:
            raise InputError(Message("give a finite ", Option("l2"), " and ", Option("tolerance")))
        training = for_training(sentences, tags, bio, partial=True)
        source, examples = _examples(training, features)
        loss, history = crf.Loss(examples, pairs, float(l2), pool), list[float]()
        with closing(Progress("training", iterations, progress)) as bar:

            def is_done(value: float) -> bool:
                history.append(value)
                bar.note(f"loss {value:,.2f}")
                bar.advance(1)
                return (
                    len(history) > _PATIENCE and history[-1 - _PATIENCE] - value < tolerance * value
                )

            costs = (crf.train_lbfgs if algorithm == "lbfgs" else crf.train_iterative_scaling)(
                loss, iterations, is_done
            )
            bar.advance(iterations - len(history))
        return cls._of(training, source, loss.chain(costs), history)
