"""The bigram and trigram HMM tagger."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from functools import cached_property
from typing import Any, Self

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, all_finite, owners_of, sums_by
from wfst.core.errors import InputError, LimitError, require
from wfst.core.messages import Message, Option, listing
from wfst.core.options import check_count
from wfst.core.progress import Progress
from wfst.core.symbols import EPSILON_NAMES, FAILURE, OTHER, UNKNOWN, Name, Symbols
from wfst.core.text.string_array import string_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.threads import check_workers, thread_map
from wfst.core.validation import as_floats, check_amount, check_probabilities
from wfst.models.hmm.higher_order import BEFORE, MOST_MOVES, history_names
from wfst.models.hmm.model import Hmm, hmm_from_tables
from wfst.models.hmm.supervised import interpolation_weights
from wfst.models.hmm.tables import Cells, assemble
from wfst.search.engine import Engine
from wfst.search.frames import EmissionTable, frames_from_rows, sparse_table
from wfst.tasks.tagging.hmm import transitions
from wfst.tasks.tagging.hmm.emissions import EmissionModel
from wfst.tasks.tagging.hmm.transitions import Grams, Transitions, estimated_weights, grams_of
from wfst.tasks.tagging.sentences import Sentence, TokenBatch, corpus_of, for_training, types_of
from wfst.tasks.tagging.tagger import CELLS_A_SHARD, Tagger
from wfst.tasks.tagging.word_shapes import Tallies, tallies_in, tallies_of


class HmmTagger(Tagger):
    """A hidden Markov model of tags and words. It trains in one pass, and tags fastest.

    >>> corpus = [[("dogs", "N"), ("barked", "V")], [("cats", "N"), ("purred", "V")]]
    >>> HmmTagger.train(corpus).tag(["rats", "squeaked"])
    ['N', 'V']
    """

    _KIND = "hmm tagger"

    def __init__(
        self,
        tags: list[Name],
        scheme: str | None,
        grams: Grams,
        weights: Floats,
        words: Tallies,
        unknown: Floats | None,
    ) -> None:
        """Use `HmmTagger.train` or `wfst.read`."""
        super().__init__(tags, scheme)
        self._grams, self._weights, self._counts, self._unknown = grams, weights, words, unknown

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
        """Count sentences of (word, tag) pairs, or sentences and their `tags`.

        - `ngram`: 2 or 3. `interpolation` weighs unigrams, bigrams and trigrams of tags; by default
          the weights come from deleted interpolation.
        - `unknown`: P(`<unk>` | tag), by tag. Each tag's known words share the rest. Without it,
          new and rare words are guessed from their suffixes, prefixes and shapes.
        - `bio`: whether tags mark entities and obey those rules; by default their names tell.
        """
        if check_count("ngram", ngram) not in (2, 3):
            raise InputError(f"ngram is {ngram}; give 2 or 3")
        corpus, (kinds, _), names, scheme = for_training(sentences, tags, bio, partial=False)
        grams = grams_of(kinds, corpus.lengths, len(names), ngram)
        weights = (
            estimated_weights(grams, ngram)
            if interpolation is None
            else interpolation_weights(interpolation, ngram - 1)
        )
        types, which = types_of(corpus.columns(1)[0])
        words = tallies_of(string_array(types), which, kinds, np.ones(len(kinds)), len(names))
        return cls(names, scheme, grams, weights, words, _unknown_table(unknown, names))

    @property
    def interpolation(self) -> list[float]:
        """The weights of unigrams, bigrams and perhaps trigrams."""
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
        """Return a tagger that has also learned from untagged `sentences`, by EM.

        Each iteration adds their expected counts, times `weight`, to the counts that this tagger
        has. New words join the lexicon; a trigram that was never seen counts only as a bigram.
        """
        iterations, workers = check_count("iterations", iterations), check_workers(workers)
        if not 0 < check_amount("weight", weight) < INF:
            raise InputError(f"weight is {weight}; give a finite number over 0")
        size, tagger = CELLS_A_SHARD // max(16, len(self._tags)), self
        parts = [part for part, _ in corpus_of(sentences).parts(size)]
        with closing(Progress("training", iterations * len(parts), progress)) as bar:
            for _ in range(iterations):
                (bigrams, keys, trigrams), tallies = self._grams, [self._counts]
                for grams, words in thread_map(tagger._expected, parts, workers):
                    bigrams = bigrams + weight * grams.bigrams
                    trigrams = trigrams + weight * grams.trigrams
                    tallies.append(words._replace(counts=weight * words.counts))
                    bar.advance(1)
                counts = Grams(bigrams, keys, trigrams), self._weights, _joined(tallies)
                tagger = type(self)(self._tags, self._scheme, *counts, self._unknown)
        tagger._columns = self._columns
        return tagger

    def to_hmm(self) -> Hmm:
        """Return the model as an `Hmm`, with `<unk>` in place of the guesses from spelling.

        A trigram's states are named like `DT_N`, and write their last tag.
        """
        width, (strings, owners, tags, counts) = len(self._tags), self._counts.state()
        moves = Transitions(self._grams, self._weights, self._allowed, MOST_MOVES)
        if np.any(moves.graph.inputs > width):
            raise LimitError(
                Message(
                    f"the Hmm would have over {MOST_MOVES:,} transitions; give ", Option("ngram", 2)
                )
            )
        graph, chances = moves.graph, np.exp(-moves.graph.costs)
        used = np.unique(graph.targets[chances > 0])
        sources, targets = (used.searchsorted(each) for each in (graph.sources(), graph.targets))
        inner = np.isin(graph.sources(), used) & (chances > 0)
        opens = (graph.sources() == graph.start) & (chances > 0)
        pairs = [divmod(pair, width + 1) for pair in moves.pairs.tolist()]
        histories = [(s,) if s < width else pairs[s - width - 1] for s in used.tolist()]
        histories = [tuple(BEFORE if tag == width else tag for tag in each) for each in histories]
        is_plain = histories == [(tag,) for tag in range(width)]

        unseen, unfit = self._lexicon.unseen(), (*EPSILON_NAMES, FAILURE, OTHER)
        names = [UNKNOWN if word in unfit else word for word in strings] + [UNKNOWN]
        emitted = np.append(counts / self._lexicon.totals[tags] * (1 - unseen[tags]), unseen)
        which = np.append(owners, np.full(width, len(strings)))
        table = tallies_of(
            string_array(names), which, np.append(tags, np.arange(width)), emitted, width
        )
        places = table.tags.astype(np.int64), owners_of(table.offsets).astype(np.int64)
        tables = assemble(
            self._symbols if is_plain else history_names(histories, self._symbols),
            Symbols(table.strings.strings()),
            start=sums_by(targets[opens], chances[opens], len(used)),
            stop=None,
            transitions=Cells((sources[inner], targets[inner]), chances[inner]),
            nulls=None,
            emissions=Cells(places, table.counts),
            silent=np.zeros(len(used), np.bool_),
            start_emits=True,
            outputs=None if is_plain else (self._symbols, moves.lasts[used].astype(np.int32)),
        )
        return hmm_from_tables(tables)

    @cached_property
    def _lexicon(self) -> EmissionModel:
        # Under the rules of BIO, any tag may be the only way on.
        return EmissionModel(self._counts, self._unknown, prunes=self._scheme is None)

    @cached_property
    def _transitions(self) -> Transitions:
        return Transitions(self._grams, self._weights, self._allowed, transitions.MOST_ARCS)

    def _new_engine(self) -> Engine:
        moves, width = self._transitions, len(self._tags)
        is_dense = width <= 64 and len(self._weights) == 2
        return Engine(moves.graph, None, moves.special, width, None if is_dense else "sparse")

    def _costs(self, corpus: TokenBatch) -> tuple[EmissionTable, Indices]:
        return self._lexicon.table(corpus.columns(1)[0])

    def _table(self, costs: Floats) -> EmissionTable:
        return sparse_table(costs)

    def _expected(self, corpus: TokenBatch) -> tuple[Grams, Tallies]:
        types, which = types_of(corpus.columns(1)[0])
        frames = frames_from_rows(sparse_table(self._lexicon.costs(types)), which, corpus.lengths)
        totals, counts = self._engine.count(frames, entries=True)
        self._checked(totals, corpus)
        offsets, labels, _, width = frames.table
        words = tallies_of(
            string_array(types), owners_of(offsets), labels - 1, counts.entries, width
        )
        return self._transitions.counted(counts.arcs), words

    def _words(self) -> Vocabulary:
        return self._counts.strings

    def _facts(self) -> dict[str, object]:
        return super()._facts() | {"ngram": len(self._weights), "words": len(self._counts.strings)}

    def _state(self) -> dict[str, Any]:
        own = {"weights": self._weights, "words": self._counts.state(), "unknown": self._unknown}
        return super()._state() | self._grams._asdict() | own

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        grams, tags = Grams(*map(state.__getitem__, Grams._fields)), state["tags"]
        width, unknown, given = len(tags), state["unknown"], state["weights"]
        steps = np.diff(grams.keys, prepend=-1, append=width * (width + 1) ** 2)
        require(grams.keys.dtype == np.int64 and np.all(steps > 0), "a trigram is misplaced")
        require(grams.bigrams.shape == (width + 1, width) and grams.bigrams.any(), "bad bigrams")
        require(grams.trigrams.shape == grams.keys.shape and len(given) in (2, 3), "bad trigrams")
        is_sound = all_finite(grams.bigrams) and all_finite(grams.trigrams)
        require(is_sound and np.all(grams.bigrams >= 0) and np.all(grams.trigrams > 0), "bad count")
        tagger = cls(
            tags,
            state["scheme"],
            grams,
            interpolation_weights(given, len(given) - 1),
            tallies_in(state["words"], width),
            None
            if unknown is None
            else _unknown_table(dict(zip(tags, unknown, strict=True)), tags),
        )
        tagger._columns = dict(state["columns"])
        return tagger


def _unknown_table(given: Mapping[Name, float] | None, tags: list[Name]) -> Floats | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            Message("give ", Option("unknown"), " as a dict with P(<unk> | tag) for some tags")
        )
    if strange := [name for name in given if name not in tags]:
        raise InputError(
            Message(Option("unknown"), f" has tags that the corpus lacks: {listing(strange)}")
        )
    chances = as_floats([given.get(tag, 0.0) for tag in tags], "unknown")
    check_probabilities(chances, lambda i: f"unknown[{tags[i]!r}]", most=1.0)
    return chances


def _joined(tallies: list[Tallies]) -> Tallies:
    strings, owners, tags, counts = zip(*(each.state() for each in tallies), strict=True)
    firsts = np.cumsum([0, *map(len, strings)])
    which = np.concatenate([each + first for each, first in zip(owners, firsts, strict=False)])
    joined = [string for each in strings for string in each]
    return tallies_of(
        string_array(joined), which, np.concatenate(tags), np.concatenate(counts), tallies[0].width
    )
