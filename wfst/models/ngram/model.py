"""N-gram language models."""

import math
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, Ints, Longs, probabilities_of, sums_by
from wfst.core.errors import InputError, UnknownSymbolError, locate, warn
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice, check_count
from wfst.core.parallel.shards import pool_of
from wfst.core.symbols import Name
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.threads import check_workers, thread_map
from wfst.core.validation import check_amount
from wfst.drawing.fst_view import FstView
from wfst.inference.batch_map import needs_sharding
from wfst.inference.observations import Observed, as_observation, as_sequence_list, is_scores
from wfst.inference.path import Path
from wfst.inference.search_graph import SearchGraph
from wfst.inference.text_batches import MissingSymbolError, TextBatch, Words, lines_of, text_batches
from wfst.machines.fst import Fst
from wfst.machines.model import Model, search_graph_of, view_of
from wfst.models.ngram import pruning, sampling
from wfst.models.ngram.counting import counted, with_stops, without_marks
from wfst.models.ngram.smoothing import SMOOTHINGS, Method, Smoothing, smoothed
from wfst.models.ngram.to_fst import Contexts, machine_of
from wfst.models.ngram.trie import MARKS, ROOT, START, STOP, UNSEEN, Trie, backed_off, hashed, walk
from wfst.training.parameters import Parameters, parameters_of


class Perplexity(NamedTuple):
    """How well a model predicts a text. Each sentence's stop is one more event to predict.

    `known_perplexity` leaves out the `unknown` words, which the other two score as `<unk>`.
    """

    sentences: int
    words: int
    unknown: int
    log_probability: float
    perplexity: float
    known_perplexity: float


class NGram(Model):
    """A back-off language model over words or characters, from `NGram.train` or an ARPA file.

    A sentence begins in the context `<s>` and ends by predicting `</s>`; the input may show those
    two at its ends, or not. An unseen word is `<unk>`, if the model gives that any probability.

    >>> lm = NGram.train(wfst.Words(["a b", "a c"]), order=2, smoothing="maximum-likelihood")
    >>> lm.next_symbols(["a"]), round(math.exp(lm.score(["a", "b"])), 9)
    ({'b': 0.5, 'c': 0.5}, 0.5)
    """

    _trie: Trie
    _vocabulary: Vocabulary
    _has_parameters = False

    def __init__(self, *_: object, **__: object) -> None:
        raise InputError("make an NGram with NGram.train(sequences, order=3) or wfst.read(path)")

    @classmethod
    def _of(cls, trie: Trie, vocabulary: Vocabulary) -> "NGram":
        model = cls.__new__(cls)
        model._trie, model._vocabulary = trie, vocabulary
        return model

    @classmethod
    def train(
        cls,
        sequences: Iterable[Observed],
        *,
        order: int = 3,
        smoothing: Smoothing = "kneser-ney",
        add: float | None = None,
        discount: float | None = None,
        cutoffs: int | Sequence[int] = 0,
        min_count: int = 1,
        vocabulary: Iterable[Name] | None = None,
        unknown: bool = True,
        workers: int | None = None,
        executor: Any = None,
    ) -> "NGram":
        """Estimate a model in one pass over `sequences`, which need not fit in memory.

        - `smoothing`: "kneser-ney" (interpolated, modified), "witten-bell", "absolute", "katz",
          "add-k" or "maximum-likelihood". `add` is the k, by default 1. `discount` replaces the
          estimated discounts of "absolute" and "kneser-ney".
        - `cutoffs`: an n-gram seen this often or less is dropped. A list gives one for each order
          from 2, and its last serves for the rest.
        - `min_count`, `vocabulary`: a word that is rarer, or is not listed, is counted as `<unk>`.
        - `unknown`: whether `<unk>` shares in what smoothing sets aside even if it was never seen.
        - `workers`, `executor`: as for `wfst.train`.
        """
        order, min_count = check_count("order", order, 1), check_count("min_count", min_count, 1)
        if vocabulary is not None and min_count > 1:
            raise InputError(
                Message(
                    Option("vocabulary"),
                    " already fixes the words; leave ",
                    Option("min_count"),
                    " out",
                )
            )
        method = _method(smoothing, add, discount, cutoffs, order)
        words, trie, counts = counted(
            sequences, order, min_count, vocabulary, pool_of(workers, executor)
        )
        is_open = bool(unknown or counts[UNSEEN + 1])
        return cls._of(smoothed(trie, counts, method._replace(is_open=is_open)), words)

    @property
    def order(self) -> int:
        return self._trie.order

    @property
    def vocabulary(self) -> list[str]:
        """The words, with `<unk>` first if the model has it, and without `<s>` and `</s>`."""
        return self._words[UNSEEN if self._trie.has(UNSEEN) else UNSEEN + 1 :]

    @property
    def num_ngrams(self) -> list[int]:
        """How many n-grams there are of each order from 1, with `<s>` and `</s>`."""
        counts: list[int] = np.diff(self._trie.firsts)[1:].tolist()
        counts[0] -= sum(not self._trie.has(mark) for mark in (STOP, UNSEEN))
        return counts

    def score(
        self,
        observed: Observed,
        *,
        beam: float | None = None,
        start: bool = True,
        stop: bool = True,
    ) -> float:
        """Return the natural log of the probability; without `start` or `stop`, of a fragment."""
        tokens = as_observation(observed)
        if start and stop and (is_scores(tokens) or any(token is None for token in tokens)):
            return super().score(tokens, beam=beam)
        return 0.0 - float(self._walked(self._one(tokens), start, stop)[0].sum())

    def score_batch(
        self, sequences: Iterable[Observed], *, workers: int | None = None, executor: Any = None
    ) -> Floats:
        """Return the `score` of each sequence. `Words` is the quickest way to give text."""
        if needs_sharding(sequences, pool_of(workers, executor)):
            return super().score_batch(sequences, workers=workers, executor=executor)
        workers = check_workers(workers)
        sequences = (
            Words(list(lines_of(sequences)))
            if isinstance(sequences, Words)
            else as_sequence_list(sequences)
        )

        def scores(batch: TextBatch) -> Floats:
            costs, _, _, bounds = self._walked(batch, True, True)
            sums = np.add.reduceat(np.append(costs, 0.0), bounds[:-1])
            return 0.0 - np.where(bounds[1:] > bounds[:-1], sums, 0.0)

        try:
            return np.concatenate(
                [[], *thread_map(scores, list(self._batches(sequences)), workers)]
            )
        except MissingSymbolError:
            return super().score_batch(sequences, workers=workers)

    def evaluate(self, sequences: Iterable[Observed]) -> Perplexity:
        """Return the perplexity of `sequences` and its parts. An unknown word is never an error."""
        sentences = events = unknown = 0
        known_cost = unknown_cost = 0.0
        for batch in self._batches(sequences):
            costs, _, words, bounds = self._walked(batch, True, True, strict=False)
            is_unknown = words == UNSEEN
            sentences, events = sentences + len(bounds) - 1, events + len(words)
            unknown += int(np.count_nonzero(is_unknown))
            known_cost += float(costs[~is_unknown].sum())
            unknown_cost += float(costs[is_unknown].sum())
        if not sentences:
            raise InputError("there are no sequences")
        cost, stops = known_cost + unknown_cost, sentences * self._trie.has(STOP)
        means = np.array([cost / max(1, events), known_cost / max(1, events - unknown)])
        return Perplexity(
            sentences, events - stops, unknown, -cost, *probabilities_of(-means).tolist()
        )

    def perplexity(self, sequences: Iterable[Observed]) -> float:
        """Return e to the mean cost of a word or a stop in `sequences`."""
        return self.evaluate(sequences).perplexity

    def next_symbols(
        self, history: Observed = (), *, top: int | None = None, start: bool = True
    ) -> dict[str, float]:
        """Return the probability of each word and of `</s>` after `history`, likeliest first."""
        nodes = self._walked(self._one(history), start, False)[1]
        context = self._trie.contexts_after(nodes[-1]) if len(nodes) else self._trie.start * start
        costs = self._trie.costs_after(int(context))[0]
        costs[START] = INF
        best = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < INF)]
        best = best[: None if top is None else check_count("top", top)]
        names = map(self._words.__getitem__, best.tolist())
        return dict(zip(names, probabilities_of(costs[best]).tolist(), strict=True))

    def choose(
        self,
        candidates: Iterable[Any],
        *,
        before: Observed | None = None,
        after: Observed | None = None,
    ) -> list[tuple[Any, float]]:
        """Return each candidate with its share of their probability, likeliest first.

        A candidate is a sentence, or what goes between `before` and `after`. Between lists of
        words, a str is split. If only `before` is given, the sentence need not end there.

        >>> lm = NGram.train(wfst.Words(["over there", "their cat"]), smoothing="witten-bell")
        >>> lm.choose(["their", "there"], before=["over"])[0][0]
        'there'
        """
        given, sides = (
            as_sequence_list(candidates),
            [() if s is None else as_observation(s) for s in (before, after)],
        )
        has_words = any(not isinstance(side, str | None) for side in (before, after))
        stop, logs = before is None or after is not None, np.zeros(len(given))
        for i, candidate in enumerate(given):
            is_word = isinstance(candidate, int) or (has_words and isinstance(candidate, str))
            parts: list[Any] = [
                sides[0],
                next(iter(Words([str(candidate)]))) if is_word else as_observation(candidate),
                sides[1],
            ]
            is_text = isinstance(candidate, str) and not has_words
            whole = "".join(map("".join, parts)) if is_text else [t for part in parts for t in part]
            logs[i] = self.score(whole, stop=stop)
        best = logs.max(initial=-INF)
        shares = np.exp(logs - best) if best > -INF else np.zeros(len(logs))
        shares /= shares.sum() or 1.0
        return [(given[i], float(shares[i])) for i in np.argsort(-logs, kind="stable")]

    def prune(self, threshold: float | None = None, *, size: int | None = None) -> "NGram":
        """Drop the n-grams that each raise the perplexity by a share under `threshold`, say 1e-7.

        Or keep at most `size` n-grams. All words stay, and so do the parts of what stays.
        """
        if (threshold is None) == (size is None):
            raise InputError(Message("give either ", Option("threshold"), " or ", Option("size")))
        rises = pruning.losses(self._trie)
        if size is None:
            least = math.log1p(check_amount("threshold", threshold))
        else:
            longer = np.sort(rises[self._trie.firsts[2] :])[::-1]
            room = check_count("size", size, self.num_ngrams[0]) - self.num_ngrams[0]
            least = np.nextafter(longer[room], INF) if room < len(longer) else 0.0
        return self._of(pruning.pruned(self._trie, rises, least), self._vocabulary)

    def compile(self, *, backoff: Literal["failure", "epsilon"] = "failure") -> Fst:
        """Return the model as an acceptor whose states are contexts.

        With failure arcs it is exact. Epsilon arcs suit a static graph, but let a path back off
        for a word that the context has, which adds paths and can give a better one.
        """
        check_choice("backoff", backoff, ("failure", "epsilon"))
        if backoff == "failure":
            return self._machine
        return machine_of(self._trie, self._words, exact=False)

    def check(self) -> list[str]:
        """Report the contexts whose probabilities do not sum to 1, within a file's rounding."""
        trie, sums = self._trie, np.ones(len(self._trie.backoffs))
        own = probabilities_of(trie.costs) * (trie.words != START)
        sums[ROOT] = own[trie.level(1)].sum()
        weights = probabilities_of(trie.backoffs)
        for order, (level, parents, costs, _) in enumerate(backed_off(trie), 1):
            above, lower = trie.level(order), probabilities_of(costs) * (trie.words[level] != START)
            seen, shadowed = (sums_by(parents, p, above.stop)[above] for p in (own[level], lower))
            sums[above] = seen + weights[above] * (sums[trie.suffixes[above]] - shadowed)
        wrong = np.flatnonzero((np.abs(sums - 1) > 1e-3) & (trie.words[: len(sums)] != STOP))
        names = Contexts(trie, self._words, wrong).texts(np.arange(min(10, len(wrong))))
        found = [
            f"the words after {n} sum to {s:.6g}" for n, s in zip(names, sums[wrong], strict=False)
        ]
        return found + [f"... and {len(wrong) - 10:,} more contexts"] * (len(wrong) > 10)

    def __repr__(self) -> str:
        return f"<NGram: order {self.order}, {sum(self.num_ngrams):,} n-grams>"

    def __getstate__(self) -> dict[str, Any]:
        return {"_trie": self._trie, "_vocabulary": self._vocabulary}

    @cached_property
    def _words(self) -> list[str]:
        return self._vocabulary.strings()

    @cached_property
    def _table(self) -> Ints:
        return hashed(self._trie)

    @cached_property
    def _composes(self) -> bool:
        """Input has its accents composed, unless the model tells the two forms apart."""
        return unicodedata.is_normalized("NFC", " ".join(self._vocabulary.strings()))

    @cached_property
    def _reads_characters(self) -> bool:
        return all(len(word) == 1 for word in self._vocabulary.strings()[len(MARKS) :])

    @cached_property
    def _spells(self) -> bool:
        return self._reads_characters and " " in self._words

    @cached_property
    def _machine(self) -> Fst:
        return machine_of(self._trie, self._words, exact=True)

    def _build_search_graph(self) -> SearchGraph:
        return search_graph_of(self._machine)

    def _view(self) -> FstView:
        return view_of(self._machine)

    def _sample(
        self, count: int, length: int | None, random: np.random.Generator, max_arcs: int
    ) -> list[Path]:
        if length is None and not self._trie.has(STOP):
            raise InputError("the model has no </s>, so give a length to sample")
        drawn = sampling.sentences(self._trie, count, length, random, max_arcs)
        return self.decode_batch([list(map(self._words.__getitem__, words)) for words in drawn])

    def _batches(self, sequences: Iterable[Observed]) -> Iterator[TextBatch]:
        return text_batches(sequences, compose=self._composes)

    def _one(self, observed: Observed) -> TextBatch:
        return next(self._batches([as_observation(observed)]))._replace(first=-1)

    def _walked(
        self, batch: TextBatch, start: bool, stop: bool, *, strict: bool = True
    ) -> tuple[Floats, Indices, Indices, Longs]:
        """Return the cost, the node and the word of each event, and each sequence's bounds."""
        trie, words = self._trie, self._vocabulary.find(batch.fields)
        words, bounds = without_marks(words, batch.bounds)
        if len(unseen := np.flatnonzero(words <= UNSEEN)):
            if strict and not trie.has(UNSEEN):
                self._refuse(batch, batch._replace(bounds=bounds).place(int(unseen[0]))[0])
            if (
                not batch.has_lines
                and isinstance(batch.given[0], str)
                and not self._reads_characters
            ):
                warn(
                    "the model is over words, but a str is read as characters; give text.split(), "
                    "or wfst.Words(lines) for many"
                )
            if batch.has_lines and self._spells:
                warn("the model is over characters; give the lines as they are, without Words")
            words[unseen] = UNSEEN
        events, bounds = with_stops(words, bounds) if stop and trie.has(STOP) else (words, bounds)
        contexts = np.full(len(bounds) - 1, trie.start if start else ROOT)
        return *walk(trie, self._table, contexts, bounds, events), events, bounds

    def _refuse(self, batch: TextBatch, i: int) -> None:
        tokens = batch.sequences()[i - batch.first]
        tokens = tokens[1:] if len(tokens) and tokens[0] == MARKS[START] else tokens
        try:
            self._encoder.alphabet.rows(tokens)
        except UnknownSymbolError as error:
            if batch.first >= 0:
                locate(error, index=i)
            raise


@parameters_of.register
def _(model: NGram) -> Parameters:
    raise InputError(
        Message('EM does not train an NGram; make its stage "fixed" in ', Option("normalize"))
    )


def _method(
    name: Smoothing, add: float | None, discount: float | None, cutoffs: Any, order: int
) -> Method:
    check_choice("smoothing", name, SMOOTHINGS)
    if add is not None and not (name == "add-k" and 0 < check_amount("add", add) < INF):
        raise InputError(
            Message(
                Option("add"),
                " takes a finite number over 0, and needs ",
                Option("smoothing", "add-k"),
            )
        )
    if discount is not None and not (
        name in ("absolute", "kneser-ney") and 0 < check_amount("discount", discount) <= 1
    ):
        raise InputError(
            Message(
                Option("discount"),
                " takes a number over 0 and at most 1, and needs absolute or Kneser-Ney smoothing",
            )
        )
    given = [
        check_count("cutoffs", c) for c in (cutoffs if isinstance(cutoffs, Iterable) else [cutoffs])
    ]
    if not 0 < len(given) <= max(1, order - 1):
        raise InputError(
            f"cutoffs has {len(given)} items; give one for each order from 2 to {order}"
        )
    return Method(name, add or 1.0, discount, (given + given[-1:] * order)[: order - 1], True)


def ngram_from_trie(trie: Trie, vocabulary: Vocabulary) -> NGram:
    """Return the model of a valid `trie`, whose words are numbered by `vocabulary`."""
    return NGram._of(trie, vocabulary)


def trie_of(model: NGram) -> Trie:
    """Return the n-grams of `model` with their costs."""
    return model._trie


def vocabulary_of(model: NGram) -> Vocabulary:
    """Return the numbering of the words of `model`, sentence marks first."""
    return model._vocabulary


def is_over_characters(model: NGram) -> bool:
    """Say whether every word of `model` is a single character."""
    return model._reads_characters


def is_over_spaced_characters(model: NGram) -> bool:
    """Say whether `model` is over characters, one of which is a space."""
    return model._spells
