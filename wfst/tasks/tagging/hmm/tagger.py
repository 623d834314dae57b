"""The bigram and trigram HMM tagger."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any, Self

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, all_finite, owners_of, sums_by
from wfst.core.caching import cached_property
from wfst.core.errors import InputError, LimitError, require
from wfst.core.messages import Message, Option, listing
from wfst.core.options import check_count, check_flag
from wfst.core.progress import Progress
from wfst.core.symbols import EPSILON_NAMES, FAILURE, OTHER, UNKNOWN, Name, Symbols
from wfst.core.text.case import Folding, checked_folding, folding_for
from wfst.core.text.string_array import string_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.threads import check_workers, thread_map
from wfst.core.validation import as_floats, check_amount, check_probabilities
from wfst.models.hmm.higher_order import MAX_TRANSITIONS, decode_history, history_names
from wfst.models.hmm.interpolation import checked_weights, count_tag_ngrams, deleted_interpolation
from wfst.models.hmm.model import Hmm, hmm_from_tables
from wfst.models.hmm.tables import Cells, assemble_tables
from wfst.models.ngram.text_input import (
    dict_if_series,
)
from wfst.search.engine import Engine
from wfst.search.frames import EmissionTable, frames_from_rows, sparse_table
from wfst.tasks.tagging.hmm import transitions
from wfst.tasks.tagging.hmm.emissions import EmissionModel
from wfst.tasks.tagging.hmm.transitions import TransitionCounts, TransitionGraph, transition_counts
from wfst.tasks.tagging.sentences import Sentence, TokenBatch, corpus_of, training_set_of, types_of
from wfst.tasks.tagging.tag_counts import CountMatrix, count_matrix, count_matrix_from_state
from wfst.tasks.tagging.tagger import CELLS_PER_SHARD, Tagger


class HmmTagger(Tagger):
    """A hidden Markov model of tags and words. It trains in one pass, and tags fastest.

    Make one with `HmmTagger.train`, or load one with `wfst.read`. Transitions interpolate the
    unigrams, bigrams and trigrams of tags, and unknown words are guessed from their spelling, much
    as in TnT (Brants 2000).

    Examples
    --------
    >>> corpus = [[("dogs", "N"), ("barked", "V")], [("cats", "N"), ("purred", "V")]]
    >>> HmmTagger.train(corpus).tag(["rats", "squeaked"])
    ['N', 'V']
    """

    _KIND = "hmm tagger"

    def __init__(
        self,
        tags: list[Name],
        scheme: str | None,
        tag_counts: TransitionCounts,
        weights: Floats,
        words: CountMatrix,
        unknown: Floats | None,
        folding: Folding = "lower",
    ) -> None:
        """Not public: use `HmmTagger.train` or `wfst.read`."""
        super().__init__(tags, scheme)
        self._tag_counts = tag_counts
        self._weights = weights
        self._word_counts = words
        self._unknown = unknown
        self._folding = folding

    @classmethod
    def train(
        cls,
        sentences: Iterable[Sentence],
        tags: Iterable[Sentence] | None = None,
        *,
        ngram: int = 3,
        interpolation: Sequence[float] | None = None,
        unknown: Mapping[Name, float] | None = None,
        bio: bool | None = None,
    ) -> Self:
        """Estimate a tagger from the counts in tagged sentences.

        Parameters
        ----------
        sentences : iterable of sequences
            Each sentence as (word, tag) pairs or, if `tags` is given, as words.
        tags : iterable of sequences, optional
            The tags of each sentence, one for each word.
        ngram : {2, 3}, default 3
            Whether a tag depends on the one tag before it (2) or on two (3).
        interpolation : sequence of float, optional
            The `ngram` weights of unigrams, bigrams and trigrams of tags, which sum to 1. By
            default they are estimated by deleted interpolation.
        unknown : dict, optional
            P(`<unk>` | tag) by tag, and 0 for a tag that is left out. Each tag's known words share
            the rest. By default, unknown and rare words are guessed from their suffixes, prefixes
            and shapes.
        bio : bool, optional
            Whether the tags mark entities, so that only valid sequences of them are allowed. By
            default this is decided from the tags' names.

        Returns
        -------
        HmmTagger
            The trained tagger.

        Raises
        ------
        InputError
            If there are no words, a word lacks its one tag, or an option is invalid.
        """
        if check_count("ngram", ngram) not in (2, 3):
            raise InputError(f"ngram is {ngram}; give 2 or 3")
        corpus, (tag_numbers, _), names, scheme = training_set_of(
            sentences, tags, bio, partial=False
        )
        order = int(ngram) - 1
        counts = count_tag_ngrams(tag_numbers, corpus.lengths, len(names), order, with_stop=False)
        if interpolation is None:
            weights = deleted_interpolation(counts, extra_votes=1)  # So that no weight is zero.
        else:
            weights = checked_weights(interpolation, order)
        tag_counts = transition_counts(counts)
        types, word_numbers = types_of(corpus.columns(1)[0])
        words = count_matrix(
            string_array(types), word_numbers, tag_numbers, np.ones(len(tag_numbers)), len(names)
        )
        unknown_by_tag = _checked_unknown(dict_if_series(unknown, "unknown"), names)
        return cls(names, scheme, tag_counts, weights, words, unknown_by_tag, folding_for(types))

    @property
    def interpolation(self) -> list[float]:
        """The weights of unigrams, bigrams and, in a trigram model, trigrams."""
        return list(map(float, self._weights))

    def reestimate(
        self,
        sentences: Iterable[Sentence],
        *,
        iterations: int = 3,
        weight: float = 1.0,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Return a tagger that has also learned from untagged sentences, by EM.

        Each iteration adds the sentences' expected counts under the latest tagger to the counts of
        this one. New words join the vocabulary. A trigram that was never seen counts only as a
        bigram, and the interpolation weights do not change.

        Parameters
        ----------
        sentences : iterable of sequences
            The words of each sentence.
        iterations : int, default 3
            The number of EM iterations.
        weight : float, default 1.0
            How much an untagged word counts, where a tagged word counts 1. Finite and over 0.
        workers : int, optional
            The number of threads. By default, one for each core.
        progress : bool, optional
            Whether to show a progress bar. By default it is shown on a terminal.

        Returns
        -------
        HmmTagger
            The re-estimated tagger. This one keeps its counts.

        Raises
        ------
        InputError
            If a sentence or an option is invalid.
        NoPathError
            If the model allows no tagging of a sentence.
        """
        iterations, workers = check_count("iterations", iterations), check_workers(workers)
        if not 0 < check_amount("weight", weight) < INF:
            raise InputError(f"weight is {weight}; give a finite number over 0")
        check_flag("progress", progress)
        self._warn_if_unsplit(batch := corpus_of(sentences))
        size, tagger = CELLS_PER_SHARD // max(16, len(self._tags)), self
        shards = [shard for shard, _ in batch.parts(size)]
        with closing(Progress("training", iterations * len(shards), progress)) as bar:
            for _ in range(iterations):
                (bigrams, keys, trigrams), word_counts = self._tag_counts, [self._word_counts]
                for tag_counts, words in thread_map(tagger._expected_counts, shards, workers):
                    bigrams = bigrams + weight * tag_counts.bigrams
                    trigrams = trigrams + weight * tag_counts.trigrams
                    word_counts.append(words._replace(counts=weight * words.counts))
                    bar.advance(1)
                tagger = type(self)(
                    tags=self._tags,
                    scheme=self._scheme,
                    tag_counts=TransitionCounts(bigrams, keys, trigrams),
                    weights=self._weights,
                    words=_sum_word_counts(word_counts),
                    unknown=self._unknown,
                    folding=self._folding,
                )
        tagger._columns = self._columns
        return tagger

    def to_hmm(self) -> Hmm:
        """Return the model as an `Hmm`, with `<unk>` in place of the guesses from spelling.

        Returns
        -------
        Hmm
            A model whose symbols are words and whose outputs are tags. The states of a trigram
            model are named like `DT_N`, and write their last tag.

        Raises
        ------
        LimitError
            If a trigram model would have over 20 million transitions.
        """
        num_tags = len(self._tags)
        transition_graph = TransitionGraph(
            self._tag_counts, self._weights, self._allowed, MAX_TRANSITIONS
        )
        if np.any(transition_graph.graph.inputs > num_tags):
            raise LimitError(
                Message(
                    f"the Hmm would have over {MAX_TRANSITIONS:,} transitions; give ",
                    Option("ngram", 2),
                )
            )
        graph, probabilities = transition_graph.graph, np.exp(-transition_graph.graph.costs)
        used = np.unique(graph.targets[probabilities > 0])
        sources, targets = (used.searchsorted(each) for each in (graph.sources(), graph.targets))
        is_transition = np.isin(graph.sources(), used) & (probabilities > 0)
        is_initial = (graph.sources() == graph.start) & (probabilities > 0)
        pairs = [decode_history(pair, 2, num_tags) for pair in transition_graph.pairs.tolist()]
        histories = [(s,) if s < num_tags else pairs[s - num_tags - 1] for s in used.tolist()]
        is_first_order = histories == [(tag,) for tag in range(num_tags)]

        last_tags = transition_graph.last_tags[used].astype(np.int32)
        cells = sources[is_transition], targets[is_transition]
        words, emissions = self._hmm_emissions()
        tables = assemble_tables(
            self._symbols if is_first_order else history_names(histories, self._symbols),
            words,
            start=sums_by(targets[is_initial], probabilities[is_initial], len(used)),
            stop=None,
            transitions=Cells(cells, probabilities[is_transition]),
            nulls=None,
            emissions=emissions,
            silent=np.zeros(len(used), np.bool_),
            start_emits=True,
            outputs=None if is_first_order else (self._symbols, last_tags),
        )
        return hmm_from_tables(tables)

    def _hmm_emissions(self) -> tuple[Symbols, Cells]:
        """Return the words with `<unk>`, and P(word | tag) as the cells of tags x words."""
        num_tags, (strings, word_numbers, tags, counts) = len(self._tags), self._word_counts.state()
        unknown = self._emissions.unknown_probabilities()
        known = counts / self._emissions.totals[tags] * (1 - unknown[tags])
        # A word that a symbol table cannot hold is counted as <unk>.
        reserved = (*EPSILON_NAMES, FAILURE, OTHER)
        names = [UNKNOWN if word in reserved else word for word in strings] + [UNKNOWN]
        table = count_matrix(
            string_array(names),
            np.append(word_numbers, np.full(num_tags, len(strings))),
            np.append(tags, np.arange(num_tags)),
            np.append(known, unknown),
            num_tags,
        )
        indices = table.tags.astype(np.int64), owners_of(table.offsets).astype(np.int64)
        return Symbols(table.strings.strings()), Cells(indices, table.counts)

    @cached_property
    def _emissions(self) -> EmissionModel:
        # Under BIO rules an unlikely tag may be the only one allowed, so none is pruned.
        return EmissionModel(
            self._word_counts, self._unknown, self._folding, prunes=self._scheme is None
        )

    @cached_property
    def _transitions(self) -> TransitionGraph:
        return TransitionGraph(self._tag_counts, self._weights, self._allowed, transitions.MAX_ARCS)

    def _new_engine(self) -> Engine:
        transition_graph, num_tags = self._transitions, len(self._tags)
        is_dense = num_tags <= 64 and len(self._weights) == 2
        return Engine(
            transition_graph.graph,
            None,
            transition_graph.phi_rho,
            num_tags,
            None if is_dense else "sparse",
        )

    def _costs(self, corpus: TokenBatch) -> tuple[EmissionTable, Indices]:
        return self._emissions.table(corpus.columns(1)[0])

    def _table(self, costs: Floats) -> EmissionTable:
        return sparse_table(costs)

    def _expected_counts(self, corpus: TokenBatch) -> tuple[TransitionCounts, CountMatrix]:
        """The E-step: return the expected counts of tag n-grams, and of words with tags."""
        types, word_numbers = types_of(corpus.columns(1)[0])
        frames = frames_from_rows(
            sparse_table(self._emissions.costs(types)), word_numbers, corpus.lengths
        )
        totals, counts = self._engine.count(frames, entries=True)
        self._checked(totals, corpus)
        offsets, labels, _, num_tags = frames.table
        words = count_matrix(
            string_array(types), owners_of(offsets), labels - 1, counts.entries, num_tags
        )
        return self._transitions.ngram_counts(counts.arcs), words

    def _words(self) -> Vocabulary:
        return self._word_counts.strings

    def _facts(self) -> dict[str, object]:
        return super()._facts() | {
            "ngram": len(self._weights),
            "words": len(self._word_counts.strings),
        }

    def _state(self) -> dict[str, Any]:
        own = {
            "weights": self._weights,
            "words": self._word_counts.state(),
            "unknown": self._unknown,
            "folding": self._folding,
        }
        return super()._state() | self._tag_counts._asdict() | own

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        tags, unknown, weights = state["tags"], state["unknown"], state["weights"]
        bigrams, keys, trigrams = state["bigrams"], state["keys"], state["trigrams"]
        num_tags = len(tags)
        steps = np.diff(keys, prepend=-1, append=num_tags * (num_tags + 1) ** 2)
        require(keys.dtype == np.int64 and np.all(steps > 0), "the trigrams are out of order")
        require(bigrams.shape == (num_tags + 1, num_tags) and bigrams.any(), "bad bigrams")
        require(trigrams.shape == keys.shape and len(weights) in (2, 3), "bad trigrams")
        is_finite = all_finite(bigrams) and all_finite(trigrams)
        require(is_finite and np.all(bigrams >= 0) and np.all(trigrams > 0), "bad count")
        if unknown is not None:
            unknown = dict(zip(tags, unknown, strict=True))
        tagger = cls(
            tags,
            state["scheme"],
            TransitionCounts(bigrams, keys, trigrams),
            checked_weights(weights, len(weights) - 1),
            count_matrix_from_state(state["words"], num_tags),
            _checked_unknown(unknown, tags),
            checked_folding(state.get("folding", "lower")),
        )
        tagger._columns = dict(state["columns"])
        return tagger


def _checked_unknown(given: Mapping[Name, float] | None, tags: list[Name]) -> Floats | None:
    """Return P(<unk> | tag) in the order of `tags`."""
    if given is None:
        return None
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            Message("give ", Option("unknown"), " as a dict with P(<unk> | tag) for some tags")
        )
    if missing := [name for name in given if name not in tags]:
        raise InputError(
            Message(Option("unknown"), f" has tags that the corpus lacks: {listing(missing)}")
        )
    probabilities = as_floats([given.get(tag, 0.0) for tag in tags], "unknown")
    check_probabilities(probabilities, lambda i: f"unknown[{tags[i]!r}]", most=1.0)
    return probabilities


def _sum_word_counts(tallies: list[CountMatrix]) -> CountMatrix:
    strings, owners, tags, counts = zip(*(each.state() for each in tallies), strict=True)
    offsets = np.cumsum([0, *map(len, strings)])
    word_numbers = np.concatenate(
        [each + first for each, first in zip(owners, offsets, strict=False)]
    )
    joined = [string for each in strings for string in each]
    return count_matrix(
        string_array(joined),
        word_numbers,
        np.concatenate(tags),
        np.concatenate(counts),
        tallies[0].width,
    )
