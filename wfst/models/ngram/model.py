"""The public `NGram` class: a back-off language model over a `trie`."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from typing import Any, Literal, NamedTuple

import numpy as np

from wfst.algorithms.ngram_trie import ROOT, START, STOP, UNSEEN, Trie
from wfst.core.arrays import INF, Floats, Indices, Ints, Longs, probabilities_of, sums_by
from wfst.core.caching import cached_property
from wfst.core.containers.cost_array import plain_costs
from wfst.core.errors import InputError, UnknownSymbolError, locate, warn
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice, check_count, check_flag
from wfst.core.parallel.shards import pool_of
from wfst.core.symbols import Name
from wfst.core.text.split import split_words
from wfst.core.text.string_array import StringArray, string_array, unpack_strings
from wfst.core.text.unsplit import is_line, warn_if_unsplit
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.threads import check_workers, thread_map
from wfst.core.validation import check_amount
from wfst.drawing.fst_view import FstView
from wfst.inference.batch_map import needs_sharding
from wfst.inference.cascade_graph import StoredNGram
from wfst.inference.observations import Observed, as_observation, as_sequence_list, is_scores
from wfst.inference.path import Path
from wfst.inference.search_graph import SearchGraph
from wfst.inference.text_batches import (
    MissingSymbolError,
    TextBatch,
    Words,
    lines_of,
    nfc_strings,
    text_batches,
)
from wfst.machines.fst import Fst
from wfst.machines.model import Model, search_graph_of, view_of
from wfst.models.ngram import pruning, sampling
from wfst.models.ngram.counting import append_stops, count_ngrams, strip_sentence_marks
from wfst.models.ngram.smoothing import SMOOTHINGS, Smoothing, SmoothingOptions, smooth
from wfst.models.ngram.to_fst import ContextStates, to_fst, word_loops
from wfst.models.ngram.trie import MARKS, NO_TABLE, backoff_costs, child_hash_table, score_sequences
from wfst.search.sparse.beam import as_beam
from wfst.training.parameters import Parameters, has_parameters, parameters_of

# A hash table takes up to 7 bytes an n-gram, so is built only once binary search has cost as much
# time. It saves on each word about what it takes to hash this many nodes.
_NODES_HASHED_PER_WORD = 8
# Combining accents, the vowels of Hangul, and the voicing marks of kana.
_DECOMPOSED_PART = re.compile("[\u0300-\u036f\u1161-\u1175\u3099\u309a]")
_READ_AS_CHARACTERS = (
    "the model is over words, but a str is read as characters; give text.split(), or "
    "wfst.Words(lines) for many. In a command, leave out --chars"
)


class Perplexity(NamedTuple):
    """How well a language model predicts a text: the result of `NGram.evaluate`.

    The events that are predicted are the words and, if the model has `</s>`, each sentence's end.

    Attributes
    ----------
    sentences : int
        The number of sentences.
    words : int
        The number of words, including unknown ones but not `</s>`.
    unknown : int
        How many of the words are not in the vocabulary, and are scored as `<unk>`.
    log_probability : float
        The natural log of the probability of the whole text.
    perplexity : float
        The exponential of the mean negative log probability of an event.
    known_perplexity : float
        The perplexity when the events of unknown words are left out.
    """

    sentences: int
    words: int
    unknown: int
    log_probability: float
    perplexity: float
    known_perplexity: float


class NGram(Model):
    """A back-off n-gram language model over words or characters.

    Make one with `NGram.train`, or load an ARPA or .wfst file with `wfst.read`.

    A sentence is a list of words, or a str of characters. It begins in the context `<s>` and ends
    by predicting `</s>`; the input may have those two marks at its ends, but need not. An unknown
    word is read as `<unk>`, if the model gives that any probability.

    See Also
    --------
    Words : Lines of text as sentences of words.
    class_ngram : A model over classes of words.

    Examples
    --------
    >>> lm = NGram.train(wfst.Words(["a b", "a c"]), order=2, smoothing="maximum-likelihood")
    >>> lm.next_symbols(["a"]), round(math.exp(lm.score(["a", "b"])), 9)
    ({'b': 0.5, 'c': 0.5}, 0.5)
    """

    _trie: Trie
    _vocabulary: Vocabulary
    _words_scored = 0

    def __init__(self, *_: object, **__: object) -> None:
        raise InputError("make an NGram with NGram.train(sequences) or wfst.read(path)")

    @classmethod
    def _of(cls, trie: Trie, vocabulary: Vocabulary) -> NGram:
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
    ) -> NGram:
        """Estimate a model in one pass over `sequences`, which need not fit in memory.

        Parameters
        ----------
        sequences : iterable of sequences
            The sentences. A str is a sequence of characters; for lines of words, give
            `Words(lines)`. A `Corpus` is read in parallel.
        order : int, default 3
            The length of the longest n-grams: 3 for a trigram model.
        smoothing : str, default "kneser-ney"
            One of "kneser-ney" (interpolated and modified), "witten-bell", "absolute", "katz",
            "add-k" and "maximum-likelihood". For little text, "witten-bell" is the safe choice.
        add : float, optional
            The k of "add-k", over 0. By default 1.
        discount : float, optional
            A fixed discount for "absolute" or "kneser-ney", over 0 and at most 1. By default the
            discounts are estimated from the counts.
        cutoffs : int or sequence of int, default 0
            An n-gram of order 2 or more that is seen this often or less is dropped. A list gives a
            cutoff for each order from 2, and its last item applies to any higher orders.
        min_count : int, default 1
            A word seen fewer times is counted as `<unk>`. It cannot be combined with `vocabulary`.
        vocabulary : iterable of str or int, optional
            The model's words, or an open file with one on each line. Any other word is counted as
            `<unk>`.
        unknown : bool, default True
            Whether smoothing gives `<unk>` some probability even if it was never counted.
        workers : int, optional
            The number of threads. By default, one for each core.
        executor : dask.distributed.Client, optional
            A cluster whose workers do the work in place of threads.

        Returns
        -------
        NGram
            The estimated model.

        Raises
        ------
        InputError
            If there are no sequences, a sentence has `<s>` or `</s>` inside it or a reserved name
            such as `<eps>`, or an option is invalid.

        Warns
        -----
        WfstWarning
            If the counts are too few to estimate the discounts, so that fixed ones are used; or if
            `vocabulary` has no word of the sentences.

        Examples
        --------
        >>> text = wfst.Words(["the cat sat", "the dog sat"])
        >>> lm = NGram.train(text, order=2, smoothing="witten-bell")
        >>> lm.vocabulary
        ['<unk>', 'the', 'cat', 'sat', 'dog']
        >>> lm.score(["the", "cat", "sat"]) > lm.score(["sat", "cat", "the"])
        True
        """
        order, min_count = check_count("order", order, 1), check_count("min_count", min_count, 1)
        unknown = check_flag("unknown", unknown)
        if vocabulary is not None and min_count > 1:
            raise InputError(
                Message(
                    Option("vocabulary"),
                    " already fixes the words; leave ",
                    Option("min_count"),
                    " out",
                )
            )
        options = _checked_smoothing(smoothing, add, discount, cutoffs, order)
        words, trie, counts = count_ngrams(
            sequences, order, min_count, vocabulary, pool_of(workers, executor)
        )
        is_open = bool(unknown or counts[UNSEEN + 1])
        return cls._of(smooth(trie, counts, options._replace(is_open=is_open)), words)

    @property
    def order(self) -> int:
        """The length of the longest n-grams."""
        return self._trie.order

    @property
    def vocabulary(self) -> list[str]:
        """The words, with `<unk>` first if the model has it, and without `<s>` and `</s>`."""
        return self._words[UNSEEN if self._trie.has(UNSEEN) else UNSEEN + 1 :]

    @property
    def num_ngrams(self) -> list[int]:
        """How many n-grams there are of each order from 1, with `<s>` and `</s>`."""
        counts: list[int] = np.diff(self._trie.firsts)[1:].tolist()
        counts[0] -= [self._has_stop, self._trie.has(UNSEEN)].count(False)
        return counts

    def score(
        self,
        observed: Observed,
        *,
        beam: float | None = None,
        start: bool = True,
        stop: bool = True,
    ) -> float:
        """Return the natural log of the probability of a sentence, or of a fragment of one.

        Parameters
        ----------
        observed : sequence
            A list of words, or a str of characters. In a whole sentence, None is a missing word,
            which is summed over.
        beam : float, optional
            The beam of the search over missing words or frame scores, as a cost. Other input has
            one path, which no beam prunes.
        start : bool, default True
            Whether the first word comes after `<s>`. If not, it has no context.
        stop : bool, default True
            Whether to include the probability of `</s>` after the last word.

        Returns
        -------
        float
            The log probability, which is -inf if the sentence is impossible.

        Raises
        ------
        UnknownSymbolError
            If a word is unknown and the model has no `<unk>`.
        """
        start, stop = check_flag("start", start), check_flag("stop", stop)
        if beam is not None:
            as_beam(beam)
        observation = as_observation(observed)
        if (
            start
            and stop
            and (is_scores(observation) or any(token is None for token in observation))
        ):
            # Frame scores and missing words need a search of the whole acceptor.
            return super().score(observation, beam=beam)
        return 0.0 - float(
            self._score_events(self._batch_of_one(observation), start, stop)[0].sum()
        )

    def score_batch(
        self, sequences: Iterable[Observed], *, workers: int | None = None, executor: Any = None
    ) -> Floats:
        """Return the `score` of each sentence.

        Parameters
        ----------
        sequences : iterable of sequences
            The sentences. `Words(lines)` is the fastest way to give text.
        workers : int, optional
            The number of threads. By default, one for each core.
        executor : dask.distributed.Client, optional
            A cluster whose workers do the work in place of threads.

        Returns
        -------
        ndarray of shape (sentences,)
            The natural log of each probability.

        Raises
        ------
        UnknownSymbolError
            If a word is unknown and the model has no `<unk>`.
        """
        if needs_sharding(sequences, pool_of(workers, executor)):
            return super().score_batch(sequences, workers=workers, executor=executor)
        workers = check_workers(workers)
        sequences = (
            Words(list(lines_of(sequences)))
            if isinstance(sequences, Words)
            else as_sequence_list(sequences)
        )

        def scores(batch: TextBatch) -> Floats:
            costs, _, _, bounds = self._score_events(batch, start=True, stop=True)
            sums = np.add.reduceat(np.append(costs, 0.0), bounds[:-1])
            return 0.0 - np.where(bounds[1:] > bounds[:-1], sums, 0.0)

        try:
            return np.concatenate(
                [[], *thread_map(scores, list(self._batches(sequences)), workers)]
            )
        except MissingSymbolError:
            return super().score_batch(sequences, workers=workers)

    def evaluate(self, sequences: Iterable[Observed]) -> Perplexity:
        """Return the perplexity of `sequences`, with the counts that it rests on.

        An unknown word is never an error. If the model has no `<unk>`, it makes `perplexity`
        infinite, but not `known_perplexity`.

        Parameters
        ----------
        sequences : iterable of sequences
            The sentences. A str is a sequence of characters; for lines of words, give
            `Words(lines)`.

        Returns
        -------
        Perplexity
            The counts, the log probability, and the perplexity with and without unknown words.

        Raises
        ------
        InputError
            If there are no sequences.
        """
        sentences = events = unknown = 0
        known_cost = unknown_cost = 0.0
        for batch in self._batches(sequences):
            costs, _, words, bounds = self._score_events(batch, start=True, stop=True, strict=False)
            is_unknown = words == UNSEEN
            sentences, events = sentences + len(bounds) - 1, events + len(words)
            unknown += int(np.count_nonzero(is_unknown))
            known_cost += float(costs[~is_unknown].sum())
            unknown_cost += float(costs[is_unknown].sum())
        if not sentences:
            raise InputError("there are no sequences")
        cost, stops = known_cost + unknown_cost, sentences * self._has_stop
        means = np.array([cost / max(1, events), known_cost / max(1, events - unknown)])
        perplexity, known_perplexity = probabilities_of(-means).tolist()
        return Perplexity(
            sentences=sentences,
            words=events - stops,
            unknown=unknown,
            log_probability=-cost,
            perplexity=perplexity,
            known_perplexity=known_perplexity,
        )

    def perplexity(self, sequences: Iterable[Observed]) -> float:
        """Return the perplexity of `sequences`, in which each word and each `</s>` is an event.

        Parameters
        ----------
        sequences : iterable of sequences
            The sentences. A str is a sequence of characters; for lines of words, give
            `Words(lines)`.

        Returns
        -------
        float
            The exponential of the mean negative log probability of an event. See also `evaluate`.

        Raises
        ------
        InputError
            If there are no sequences.
        """
        return self.evaluate(sequences).perplexity

    def next_symbols(
        self, history: Observed = (), *, top: int | None = None, start: bool = True
    ) -> dict[str, float]:
        """Return the probability of each word, and of `</s>`, after `history`.

        Parameters
        ----------
        history : sequence, default ()
            The words so far, or a str of characters.
        top : int, optional
            How many of the likeliest words to return. By default, all that are possible.
        start : bool, default True
            Whether `history` is the beginning of a sentence.

        Returns
        -------
        dict of str to float
            The probabilities, likeliest first.

        Raises
        ------
        UnknownSymbolError
            If a word is unknown and the model has no `<unk>`.
        """
        start = check_flag("start", start)
        nodes = self._score_events(self._batch_of_one(history), start, stop=False)[1]
        initial = self._trie.start if start else ROOT
        context = self._trie.contexts_after(nodes[-1]) if len(nodes) else initial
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
        """Rank candidates by their probability, each as a sentence or in a given context.

        Parameters
        ----------
        candidates : iterable
            Sentences, or what may go between `before` and `after`. If either of those is a list of
            words, a candidate that is a str is split into words.
        before : sequence, optional
            The beginning of the sentence. If it is given without `after`, the sentence need not end
            after the candidate.
        after : sequence, optional
            The rest of the sentence.

        Returns
        -------
        list of (candidate, float)
            Each candidate with its share of their total probability, likeliest first. If all are
            impossible, every share is 0.

        Raises
        ------
        UnknownSymbolError
            If a word is unknown and the model has no `<unk>`.

        Examples
        --------
        >>> lm = NGram.train(wfst.Words(["over there", "their cat"]), smoothing="witten-bell")
        >>> lm.choose(["their", "there"], before=["over"])[0][0]
        'there'
        """
        given = as_sequence_list(candidates)
        left, right = (() if side is None else as_observation(side) for side in (before, after))
        has_words = any(not isinstance(side, str | None) for side in (before, after))
        is_mixed = has_words or not all(isinstance(candidate, str) for candidate in given)
        has_text = any(isinstance(side, str) and len(side) > 1 for side in (before, after))
        if is_mixed and has_text and not self._is_over_characters:
            warn(_READ_AS_CHARACTERS)
        stop, logs = before is None or after is not None, np.zeros(len(given))
        for i, candidate in enumerate(given):
            is_word = isinstance(candidate, int | np.integer) or (
                has_words and isinstance(candidate, str)
            )
            middle = next(iter(Words([str(candidate)]))) if is_word else as_observation(candidate)
            parts: list[Any] = [left, middle, right]
            is_text = isinstance(candidate, str) and not has_words
            whole = "".join(map("".join, parts)) if is_text else [t for part in parts for t in part]
            logs[i] = self.score(whole, stop=stop)
        best = logs.max(initial=-INF)
        shares = np.exp(logs - best) if best > -INF else np.zeros(len(logs))
        shares /= shares.sum() or 1.0
        return [(given[i], float(shares[i])) for i in np.argsort(-logs, kind="stable")]

    def prune(self, threshold: float | None = None, *, size: int | None = None) -> NGram:
        """Return a smaller model, by entropy pruning (Stolcke 1998).

        All unigrams are kept, and so are the prefix and the suffix of each n-gram that is kept.
        Give either `threshold` or `size`.

        Parameters
        ----------
        threshold : float, optional
            Drop each n-gram whose removal raises the perplexity by a smaller fraction, such as
            1e-7.
        size : int, optional
            Keep at most this many n-grams in all. It is at least the number of unigrams.

        Returns
        -------
        NGram
            The pruned model, with its back-off weights renormalised.

        Raises
        ------
        InputError
            Unless exactly one of `threshold` and `size` is given, and is valid.
        """
        if (threshold is None) == (size is None):
            raise InputError(Message("give either ", Option("threshold"), " or ", Option("size")))
        increases = pruning.entropy_increases(self._trie)
        if size is None:
            min_increase = math.log1p(check_amount("threshold", threshold))
        else:
            longer = np.sort(increases[self._trie.firsts[2] :])[::-1]
            num_longer = check_count("size", size, self.num_ngrams[0]) - self.num_ngrams[0]
            min_increase = (
                np.nextafter(longer[num_longer], INF) if num_longer < len(longer) else 0.0
            )
        return self._of(pruning.prune(self._trie, increases, min_increase), self._vocabulary)

    def compile(self, *, backoff: Literal["failure", "epsilon"] = "failure") -> Fst:
        """Return the model as an acceptor whose states are contexts.

        Parameters
        ----------
        backoff : {"failure", "epsilon"}, default "failure"
            The kind of the back-off arcs. With failure arcs the acceptor is exact. Epsilon arcs
            suit a static decoding graph, but let a path back off for a word that the context has.
            That adds paths, and one of them may score better than the true one.

        Returns
        -------
        Fst
            The acceptor, in the log semiring.

        Raises
        ------
        InputError
            If `backoff` is invalid, or a word is a reserved name such as `<eps>`.
        """
        check_choice("backoff", backoff, ("failure", "epsilon"))
        if backoff == "failure":
            return self._machine
        return to_fst(self._trie, self._words, exact=False)

    def check(self) -> list[str]:
        """Report the contexts after which the probabilities do not sum to 1.

        Returns
        -------
        list of str
            A sentence for each of the first ten, and a count of the rest. An error of up to 0.001
            is allowed, since files round their numbers.
        """
        trie, sums = self._trie, np.ones(self._trie.num_contexts)
        probabilities = probabilities_of(trie.costs.unpacked()) * (trie.words != START)
        sums[ROOT] = probabilities[trie.level(1)].sum()
        backoff_weights = probabilities_of(trie.backoffs.unpacked())
        for order, (level, parents, costs, _) in enumerate(backoff_costs(trie), 1):
            context_level = trie.level(order)
            lower_order = probabilities_of(costs) * (trie.words[level] != START)
            seen, replaced = (
                sums_by(parents, p, context_level.stop)[context_level]
                for p in (probabilities[level], lower_order)
            )
            unseen = sums[trie.suffixes[context_level]] - replaced
            sums[context_level] = seen + backoff_weights[context_level] * unseen
        wrong = np.flatnonzero((np.abs(sums - 1) > 1e-3) & (trie.words[: len(sums)] != STOP))
        names = ContextStates(trie, self._words, wrong).texts(np.arange(min(10, len(wrong))))
        problems = [
            f"the words after {n} sum to {s:.6g}" for n, s in zip(names, sums[wrong], strict=False)
        ]
        if len(wrong) > 10:
            problems.append(f"... and {len(wrong) - 10:,} more contexts")
        return problems

    def __repr__(self) -> str:
        return f"<NGram: order {self.order}, {sum(self.num_ngrams):,} n-grams>"

    def __getstate__(self) -> dict[str, Any]:
        return {"_trie": self._trie, "_vocabulary": self._vocabulary}

    def __setstate__(self, state: dict[str, Any]) -> None:
        trie, self._vocabulary = state["_trie"], state["_vocabulary"]
        if isinstance(trie.costs, np.ndarray):  # As version 0.1 pickled them.
            trie = trie._replace(costs=plain_costs(trie.costs), backoffs=plain_costs(trie.backoffs))
        self._trie = trie

    @cached_property
    def _words(self) -> list[str]:
        return self._vocabulary.strings()

    @cached_property
    def _has_stop(self) -> bool:
        return self._trie.has_stop()

    @cached_property
    def _hash_table(self) -> Ints:
        return child_hash_table(self._trie)

    @cached_property
    def _normal_form(self) -> Literal["NFC", "NFD"] | None:
        """The Unicode normal form in which input is put, or None if the words have neither."""
        text = "\0".join(self._vocabulary.strings())
        if not unicodedata.is_normalized("NFC", text):
            return None
        if text.isascii() or not (
            self._is_over_characters and unicodedata.is_normalized("NFD", text)
        ):
            return "NFC"
        # Characters are decomposed if they include accents or jamo, and nothing composed of those.
        return "NFD" if _DECOMPOSED_PART.search(text) else "NFC"

    @cached_property
    def _numbers_by_nfc(self) -> dict[str, int]:
        """The number of each word that is not ASCII, by its NFC."""
        words = enumerate(self._words)
        return {unicodedata.normalize("NFC", w): i for i, w in words if not w.isascii()}

    @cached_property
    def _is_in_capitals(self) -> bool:
        return " ".join(self._vocabulary.strings()[len(MARKS) :]).isupper()

    @cached_property
    def _is_over_characters(self) -> bool:
        return all(len(word) == 1 for word in self._vocabulary.strings()[len(MARKS) :])

    @cached_property
    def _is_over_spaced_characters(self) -> bool:
        return self._is_over_characters and " " in self._words

    @cached_property
    def _machine(self) -> Fst:
        return to_fst(self._trie, self._words, exact=True)

    def _build_search_graph(self) -> SearchGraph:
        return search_graph_of(self._machine)

    def _as_stored(self) -> StoredNGram:
        return StoredNGram(self._trie, search_graph_of(self._word_loops))

    @cached_property
    def _word_loops(self) -> Fst:
        return word_loops(self._trie, self._words)

    def _view(self) -> FstView:
        return view_of(self._machine)

    def _sample(
        self, count: int, length: int | None, random: np.random.Generator, max_arcs: int
    ) -> list[Path]:
        if length is None and not self._has_stop:
            raise InputError("the model has no </s>, so give a length to sample")
        drawn = sampling.sample_sentences(self._trie, count, length, random, max_arcs)
        return self.decode_batch([list(map(self._words.__getitem__, words)) for words in drawn])

    def _batches(self, sequences: Iterable[Observed]) -> Iterator[TextBatch]:
        batches = text_batches(sequences, compose=self._normal_form == "NFC")
        return map(_decomposed, batches) if self._normal_form == "NFD" else batches

    def _find(self, tokens: StringArray) -> Ints:
        """Return the number of each token, or -1."""
        words = self._vocabulary.find(tokens)
        if self._normal_form is None and len(missed := np.flatnonzero(words < 0)):
            composed = nfc_strings(unpack_strings(tokens.take(missed).packed()))
            words[missed] = [self._numbers_by_nfc.get(word, -1) for word in composed]
        return words

    def _batch_of_one(self, observed: Observed) -> TextBatch:
        """Return a batch whose errors name no index, which `first=-1` stands for."""
        return next(self._batches([as_observation(observed)]))._replace(first=-1)

    def _score_events(
        self, batch: TextBatch, start: bool, stop: bool, *, strict: bool = True
    ) -> tuple[Floats, Indices, Indices, Longs]:
        """Return the cost, the node and the word of each event, and each sequence's bounds.

        With `strict`, an unknown word is an error unless the model has `<unk>`.
        """
        trie, words = self._trie, self._find(batch.fields)
        words, bounds = strip_sentence_marks(words, batch.bounds)
        if len(unseen := np.flatnonzero(words <= UNSEEN)):
            if strict and not trie.has(UNSEEN):
                self._raise_unknown_symbol(
                    batch, batch._replace(bounds=bounds).place(int(unseen[0]))[0]
                )
            self._warn_if_misread(batch)
            words[unseen] = UNSEEN
        events, bounds = append_stops(words, bounds) if stop and self._has_stop else (words, bounds)
        contexts = np.full(len(bounds) - 1, trie.start if start else ROOT)
        self._words_scored += len(events)
        is_worth_hashing = self._words_scored * _NODES_HASHED_PER_WORD > len(trie.words)
        table = self._hash_table if is_worth_hashing else NO_TABLE
        return *score_sequences(trie, table, contexts, bounds, events), events, bounds

    def _warn_if_misread(self, batch: TextBatch) -> None:
        """Warn if a batch with unknown symbols was split in another way than the training text."""
        first = batch.given[0]
        if isinstance(first, bytes):
            if not self._words[-1].isdecimal():
                warn("the model is over text, but bytes are read as numbers; decode them")
        elif isinstance(first, str) and not batch.has_lines:
            if not self._is_over_characters:
                warn(_READ_AS_CHARACTERS)
            elif is_line(first) and not self._knows("\n"):
                warn("a line ending is read as an unknown character; give text.splitlines()")
        elif self._is_over_characters:
            tokens = split_words(first) if batch.has_lines else first
            words = [t for t in tokens if isinstance(t, str) and len(t) > 1 and t not in MARKS]
            is_spelled = bool(words) and all(map(self._knows, set("".join(words))))
            if is_spelled or ((words or batch.has_lines) and self._is_over_spaced_characters):
                warn(
                    "the model is over characters; give the lines as they are, without Words or "
                    "split(). A command takes --chars"
                )
        elif not batch.has_lines:
            warn_if_unsplit(batch.given, self._knows)

    def _knows(self, word: str) -> bool:
        return bool(self._find(string_array([word]))[0] > UNSEEN)

    def _raise_unknown_symbol(self, batch: TextBatch, i: int) -> None:
        tokens = batch.sequences()[i - batch.first]
        tokens = tokens[1:] if len(tokens) and tokens[0] == MARKS[START] else tokens
        try:
            self._encoder.alphabet.rows(tokens)
        except UnknownSymbolError as error:
            if batch.first >= 0:
                locate(error, index=i)
            raise


def _decomposed(batch: TextBatch) -> TextBatch:
    """Return `batch` with each sequence that is a str in Unicode NFD."""
    if batch.has_lines:
        return batch
    given = [unicodedata.normalize("NFD", s) if isinstance(s, str) else s for s in batch.given]
    return next(text_batches(given, compose=False))._replace(first=batch.first)


@has_parameters.register(NGram)
def _has_no_parameters(model: NGram) -> bool:
    return False


@parameters_of.register(NGram)
def _refuse_training(model: NGram) -> Parameters:
    raise InputError(
        Message('EM does not train an NGram; make its stage "fixed" in ', Option("normalize"))
    )


def _checked_smoothing(
    name: Smoothing, add: float | None, discount: float | None, cutoffs: Any, order: int
) -> SmoothingOptions:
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
    is_list = isinstance(cutoffs, Iterable) and not isinstance(cutoffs, str | bytes | Mapping | Set)
    given = [check_count("cutoffs", cutoff) for cutoff in (cutoffs if is_list else [cutoffs])]
    if order == 1 and is_list and any(given):  # One number is for any orders that there are.
        problem = " is for orders from 2, and is not used; to drop rare words, give "
        warn(Message(Option("cutoffs"), problem, Option("min_count")))
    if not 0 < len(given) <= max(1, order - 1):
        raise InputError(
            f"cutoffs has {len(given)} items; give one for each order from 2 to {order}"
        )
    by_order = (given + given[-1:] * order)[: order - 1]  # The last one is repeated.
    return SmoothingOptions(
        name=name, add=add or 1.0, discount=discount, cutoffs=by_order, is_open=True
    )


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
    return model._is_over_characters


def is_in_capitals(model: NGram) -> bool:
    """Say whether the words of `model` have capitals and no small letters."""
    return model._is_in_capitals


def is_over_spaced_characters(model: NGram) -> bool:
    """Say whether `model` is over characters, one of which is a space."""
    return model._is_over_spaced_characters
