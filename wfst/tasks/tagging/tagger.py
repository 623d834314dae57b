"""The base class of the taggers: Viterbi, posterior and minimum-risk decoding, n-best and lattices.

A subclass supplies a graph of transitions between tags, and a cost for each tag of each token.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Indices
from wfst.core.caching import cached_property
from wfst.core.errors import InputError, NoPathError, locate, require, warn
from wfst.core.messages import Message, Option, listing
from wfst.core.options import check_choice, check_count
from wfst.core.parallel.shards import pool_of
from wfst.core.symbols import Name, Symbols, object_array
from wfst.core.text.string_array import string_array
from wfst.core.text.unsplit import warn_if_unsplit
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.threads import check_workers, thread_map
from wfst.inference.batch_map import map_over_shards
from wfst.inference.minimum_risk import Costs, cost_table, expected_costs, minimum_risk_outputs
from wfst.machines.fst import Fst
from wfst.machines.marginals import Marginals
from wfst.models.linear_chain.chain import AllowedLabels, allowed_pairs_graph
from wfst.search.engine import Engine
from wfst.search.frames import (
    EmissionTable,
    Frames,
    frames_from_rows,
    full_table,
    score_frames,
    tape_of,
)
from wfst.tasks.base import Task
from wfst.tasks.tagging.evaluation import Evaluation, evaluate_tags
from wfst.tasks.tagging.lattices import input_names, lattice_fst, nbest_taggings
from wfst.tasks.tagging.schemes import SCHEME_NAMES, allowed_pairs, scheme_of
from wfst.tasks.tagging.sentences import (
    Forced,
    Sentence,
    TokenBatch,
    corpus_of,
    extend_vocabulary,
    forced_labels,
    tags_in_scheme,
    tokens_and_tags,
)

R = TypeVar("R")
# Work on one shard of sentences, given the tags that its tokens may have (None: any).
_Job: TypeAlias = Callable[[TokenBatch, AllowedLabels | None], R]

CELLS_PER_SHARD = 1 << 19  # Tokens x tags.


class Tagging(NamedTuple):
    """One tagging of a sentence with its probabilities, as `Tagger.nbest` returns it.

    Attributes
    ----------
    tags : list of str or int
        The tag of each token.
    confidences : list of float
        The posterior probability of each of those tags by itself.
    log_probability : float
        The natural log of the probability of the whole tagging, given the sentence.
    """

    tags: list[Name]
    confidences: list[float]
    log_probability: float


class _Losses(NamedTuple):
    """The user's `costs` and `pair_costs` as tables of true x predicted. Viterbi has neither."""

    of_tags: Floats | None
    of_pairs: Floats | None


class Tagger(Task):
    """The base of `HmmTagger`, `PerceptronTagger` and `CrfTagger`, which differ only in training.

    A sentence is a list of tokens, of the kind that the tagger was trained on: usually words. All
    probabilities are conditional on the sentence and on any `forced` tags. If the tags follow an
    entity scheme such as BIO, every result obeys its rules.

    Examples
    --------
    >>> corpus = [[("dogs", "N"), ("bark", "V")], [("the", "D"), ("bark", "N")]]
    >>> tagger = wfst.CrfTagger.train(corpus)
    >>> tagger.tags, tagger.tag(["dogs", "bark"])
    (['D', 'N', 'V'], ['N', 'V'])
    """

    def __init__(self, tags: list[Name], scheme: str | None) -> None:
        self._tags, self._scheme, self._symbols = tags, scheme, Symbols(tags)
        self._columns: dict[str, Any] = {}  # See `corpus_columns`.
        is_valid = tags and (scheme is None or (scheme_of(tags) and len(scheme) == 4))
        require(is_valid, "the tags are missing, or do not fit their scheme")

    @abstractmethod
    def _costs(self, corpus: TokenBatch) -> tuple[EmissionTable, Indices]:
        """Return a table of costs with a column for each tag, and each token's row in it."""

    @abstractmethod
    def _new_engine(self) -> Engine:
        """Return the engine of the transition graph: no epsilon arcs, and tag k is label k + 1."""

    @abstractmethod
    def _words(self) -> Vocabulary | None:
        """Return the words of the training corpus, or None if its tokens were not words."""

    @property
    def tags(self) -> list[Name]:
        """All the tags, in the order of the columns of `marginals` and of arrays of costs."""
        return list(self._tags)

    def tag(
        self,
        sentence: Sentence,
        *,
        forced: Forced = None,
        decoder: Literal["viterbi", "posterior"] = "viterbi",
        costs: Costs | None = None,
        pair_costs: Costs | None = None,
    ) -> list[Name]:
        """Return the tags of a sentence: by default the likeliest sequence of them.

        Parameters
        ----------
        sentence : list
            The tokens.
        forced : dict or list, optional
            Tags that tokens must have: a dict by position (from 0, or negative from the end), or
            a list with an item for each token. An item is a tag, a set of tags, or None for any.
        decoder : {"viterbi", "posterior"}, default "viterbi"
            "viterbi" gives the likeliest sequence, and "posterior" the one with the fewest
            expected errors. With `costs` or `pair_costs`, the result is instead the sequence of
            least expected cost.
        costs : array of shape (tags, tags), dict or callable, optional
            The cost of each (true tag, predicted tag), as for `wfst.decoders.minimum_risk`.
        pair_costs : array of shape (tags + 1,) * 4, dict or callable, optional
            The cost of each (true pair, predicted pair) of adjacent tags, likewise.
            `wfst.decoders.bio_costs` makes one for entities.

        Returns
        -------
        list of str or int
            A tag for each token.

        Raises
        ------
        InputError
            If a token is of the wrong kind, or `forced` does not fit the sentence or the tags.
        NoPathError
            If no tagging is possible.

        Examples
        --------
        >>> corpus = [[("dogs", "N"), ("bark", "V")], [("the", "D"), ("bark", "N")]]
        >>> wfst.CrfTagger.train(corpus).tag(["dogs", "bark"], forced={0: "D"})[0]
        'D'
        """
        is_plain = forced is None and costs is None and pair_costs is None
        if is_plain and isinstance(decoder, str) and decoder == "viterbi":
            return self._best_tags(sentence)
        return self.tag_batch(
            [sentence],
            forced=None if forced is None else [forced],
            decoder=decoder,
            costs=costs,
            pair_costs=pair_costs,
            workers=1,
        )[0]

    def tag_batch(
        self,
        sentences: Iterable[Sentence],
        *,
        forced: Iterable[Forced] | None = None,
        decoder: Literal["viterbi", "posterior"] = "viterbi",
        costs: Costs | None = None,
        pair_costs: Costs | None = None,
        workers: int | None = None,
        executor: Any = None,
    ) -> list[list[Name]]:
        """Return the tags of each sentence, faster than a loop over `tag`.

        Parameters
        ----------
        sentences : iterable of list
            The tokens of each sentence.
        forced : iterable, optional
            For each sentence, None or its forced tags, as for `tag`.
        decoder, costs, pair_costs
            As for `tag`.
        workers : int, optional
            The number of threads. By default one for each core.
        executor : dask.distributed.Client, optional
            A cluster to use in place of threads. It cannot be combined with `forced`.

        Returns
        -------
        list of list
            The tags of each sentence, in order.

        Raises
        ------
        InputError, NoPathError
            As for `tag`. The error's `index` is that of the sentence at fault.
        """
        if executor is not None:
            if forced is not None:
                raise InputError(
                    Message(Option("forced"), " cannot be used with ", Option("executor"))
                )
            pool = pool_of(workers, executor)
            by_shard = map_over_shards(
                self.tag_batch, sentences, pool, decoder=decoder, costs=costs, pair_costs=pair_costs
            )
            return list(chain.from_iterable(by_shard))
        losses = self._losses(decoder, costs, pair_costs)

        def tag(batch: TokenBatch, labels: AllowedLabels | None) -> list[list[Name]]:
            if labels is None and losses.of_tags is None and losses.of_pairs is None:
                # Plain Viterbi reads the model's table in place, with no copied row for each token.
                frames = frames_from_rows(*self._costs(batch), batch.lengths)
                tag_ids = self._viterbi(self._engine, frames, batch)[1]
            else:
                tag_ids = self._decode(self._token_costs(batch, labels), batch, labels, losses)
            return batch.split(self._tag_names(tag_ids))

        return list(chain.from_iterable(self._map_shards(tag, sentences, forced, workers)))

    def marginals(self, sentence: Sentence, *, forced: Forced = None) -> Floats:
        """Return the posterior probability of each tag at each token, by forward-backward.

        Parameters
        ----------
        sentence, forced
            As for `tag`.

        Returns
        -------
        ndarray of shape (tokens, tags)
            The columns are in the order of `tags`, and each row sums to 1.

        Raises
        ------
        InputError, NoPathError
            As for `tag`.
        """

        def marginals(batch: TokenBatch, labels: AllowedLabels | None) -> Floats:
            return self._forward_backward(self._token_costs(batch, labels), batch)[1]

        return self._on_sentence(marginals, sentence, forced)

    def confidences(self, sentence: Sentence, *, forced: Forced = None) -> list[tuple[Name, float]]:
        """Return the likeliest sequence of tags, each with its posterior probability.

        Parameters
        ----------
        sentence, forced
            As for `tag`.

        Returns
        -------
        list of tuple
            (tag, probability) for each token.

        Raises
        ------
        InputError, NoPathError
            As for `tag`.
        """
        by_sentence = None if forced is None else [forced]
        return self.confidences_batch([sentence], forced=by_sentence, workers=1)[0]

    def confidences_batch(
        self,
        sentences: Iterable[Sentence],
        *,
        forced: Iterable[Forced] | None = None,
        decoder: Literal["viterbi", "posterior"] = "viterbi",
        costs: Costs | None = None,
        pair_costs: Costs | None = None,
        workers: int | None = None,
    ) -> list[list[tuple[Name, float]]]:
        """Return the tags that `tag_batch` gives, each with its posterior probability.

        Parameters
        ----------
        sentences, forced, decoder, costs, pair_costs, workers
            As for `tag_batch`.

        Returns
        -------
        list of list of tuple
            For each sentence, (tag, probability) for each token.

        Raises
        ------
        InputError, NoPathError
            As for `tag_batch`.
        """
        losses = self._losses(decoder, costs, pair_costs)

        def tag(batch: TokenBatch, labels: AllowedLabels | None) -> list[list[tuple[Name, float]]]:
            token_costs = self._token_costs(batch, labels)
            tag_ids = self._decode(token_costs, batch, labels, losses)
            posteriors = self._forward_backward(token_costs, batch)[1]
            confidences = posteriors[np.arange(len(tag_ids)), tag_ids].tolist()
            return batch.split(list(zip(self._tag_names(tag_ids), confidences, strict=True)))

        return list(chain.from_iterable(self._map_shards(tag, sentences, forced, workers)))

    def nbest(self, sentence: Sentence, n: int, *, forced: Forced = None) -> list[Tagging]:
        """Return the `n` likeliest taggings of a sentence, exactly.

        Parameters
        ----------
        sentence : list
            The tokens.
        n : int
            How many taggings to return, 1 or more.
        forced : dict or list, optional
            As for `tag`.

        Returns
        -------
        list of Tagging
            The best first. There are fewer than `n` if no more are possible.

        Raises
        ------
        InputError, NoPathError
            As for `tag`.
        """
        return self._on_sentence(partial(self._nbest, check_count("n", n, 1)), sentence, forced)

    def lattice(self, sentence: Sentence, *, forced: Forced = None) -> Fst:
        """Return the machine that reads the words and writes each tagging with its probability.

        `tagger.lattice(words) @ constraint` keeps the taggings that a machine over tags accepts.

        Parameters
        ----------
        sentence, forced
            As for `tag`.

        Returns
        -------
        Fst
            An acyclic machine in the log semiring, whose paths' probabilities sum to 1. If the
            tokens are not words, it reads their positions, from 0.

        Raises
        ------
        InputError, NoPathError
            As for `tag`.
        """

        def lattice(batch: TokenBatch, labels: AllowedLabels | None) -> Fst:
            costs = self._token_costs(batch, labels)
            total = self._total_costs(costs, batch)[0]
            return lattice_fst(self._engine, costs, total, input_names(batch.tokens), self._symbols)

        return self._on_sentence(lattice, sentence, forced)

    def evaluate(
        self, sentences: Iterable[Sentence], tags: Iterable[Sentence] | None = None, **options: Any
    ) -> Evaluation:
        """Tag a corpus whose true tags are known, and score the result.

        Parameters
        ----------
        sentences : iterable of list
            Sentences of (token, tag) pairs, or of tokens if `tags` is given. A token whose tag is
            None or a set of several is not scored.
        tags : iterable of list, optional
            The true tags of each sentence.
        **options
            The keyword arguments of `tag_batch`.

        Returns
        -------
        Evaluation
            Accuracy, entity scores and confusions.

        Raises
        ------
        InputError
            If the corpus is malformed, or no token has a single tag.
        NoPathError
            If a sentence has no possible tagging.

        Warns
        -----
        WfstWarning
            If the corpus has none of the tagger's tags.
        """
        batch, true_tags = tokens_and_tags(sentences, tags)
        single_tags = {tag for tag in true_tags if isinstance(tag, str | int)}
        if not single_tags:
            raise InputError("no token has a single tag, so there is nothing to compare with")
        if single_tags.isdisjoint(self._tags):
            warn(f"the corpus has none of the tagger's tags, which are: {listing(self._tags)}")
        predicted = list(chain.from_iterable(self.tag_batch(batch.split(batch.tokens), **options)))
        known, is_known = self._words(), None
        if known is not None:
            words = [str(t[0] if isinstance(t, tuple | list) and t else t) for t in batch.tokens]
            is_known = extend_vocabulary(known, words)[0] < len(known)
        true_tags = tags_in_scheme(batch, true_tags, self._scheme)
        return evaluate_tags(batch, true_tags, predicted, is_known)

    @cached_property
    def _engine(self) -> Engine:
        return self._new_engine()

    @cached_property
    def _allowed(self) -> Flags:
        """Which tag may follow which under the entity scheme: see `allowed_pairs`."""
        return allowed_pairs(self._tags, self._scheme)

    @cached_property
    def _scheme_engine(self) -> Engine:
        """The engine of a graph that accepts, at no cost, the taggings that obey the scheme."""
        return Engine(allowed_pairs_graph(self._allowed), None)

    def _table(self, costs: Floats) -> EmissionTable:
        """Return tokens x tags `costs` as the kind of table that suits the model's engine."""
        return full_table(costs)

    def _best_tags(self, sentence: Sentence) -> list[Name]:
        """Return the Viterbi tags of one sentence, which needs no shards."""
        if type(sentence) is list:
            batch = TokenBatch(sentence.copy(), np.array([len(sentence)], np.int64))
        else:
            batch = corpus_of([sentence])
        self._warn_if_unsplit(batch)
        table, rows = self._costs(batch)
        cost, arcs = self._engine.best_path(table, tape_of(rows))
        if cost == INF:
            self._checked(np.array([cost]), batch)
        labels = self._engine.graph.outputs.take(arcs)
        return list(object_array(self._symbols).take(labels).tolist())

    def _map_shards(
        self,
        job: _Job[R],
        sentences: Iterable[Sentence],
        forced: Iterable[Forced] | None,
        workers: int | None,
    ) -> Iterable[R]:
        """Check the input, cut it into shards, and yield the result of `job` on each, in order."""
        batch = corpus_of(sentences)
        self._warn_if_unsplit(batch)
        labels = None if forced is None else forced_labels(forced, self._tags, batch)
        shards = [
            (shard, None if labels is None else labels._replace(kinds=labels.kinds[tokens]))
            for shard, tokens in batch.parts(CELLS_PER_SHARD // max(16, len(self._tags)))
        ]
        return thread_map(lambda shard: job(*shard), shards, check_workers(workers))

    def _warn_if_unsplit(self, batch: TokenBatch) -> None:
        if (known := self._words()) is not None:
            warn_if_unsplit(
                batch.first_sentences(), lambda w: known.find(string_array([w]))[0] >= 0
            )

    def _on_sentence(self, job: _Job[R], sentence: Sentence, forced: Forced) -> R:
        by_sentence = None if forced is None else [forced]
        return next(iter(self._map_shards(job, [sentence], by_sentence, 1)))

    def _token_costs(self, batch: TokenBatch, labels: AllowedLabels | None) -> Floats:
        """Return tokens x tags costs, which are infinite for the tags that `labels` rule out."""
        table, rows = self._costs(batch)
        costs = table.matrix()[rows] if table.is_full else table.with_rows(rows).matrix()
        if labels is None:
            return costs
        costs = labels.masked(costs)
        # Where the model gives all of a token's forced tags probability 0, the user overrules it.
        is_overruled = costs.min(axis=1, keepdims=True) == INF
        return labels.masked(np.where(is_overruled, 0.0, costs))

    def _frames(self, costs: Floats, batch: TokenBatch) -> Frames:
        return frames_from_rows(self._table(costs), np.arange(len(costs)), batch.lengths)

    def _decode(
        self, costs: Floats, batch: TokenBatch, labels: AllowedLabels | None, losses: _Losses
    ) -> Indices:
        """Return each token's tag id: by Viterbi, or with `losses`, by minimum-risk decoding."""
        if losses.of_pairs is not None:
            return self._minimum_pair_risk(costs, batch, labels, losses)
        if losses.of_tags is None:
            return self._viterbi(self._engine, self._frames(costs, batch), batch)[1]
        risks = expected_costs(self._forward_backward(costs, batch)[1], losses.of_tags)
        if labels is not None:
            risks = labels.masked(risks)
        return self._viterbi(self._scheme_engine, score_frames(risks, batch.lengths), batch)[1]

    def _viterbi(self, engine: Engine, frames: Frames, batch: TokenBatch) -> tuple[Floats, Indices]:
        """Return the cost of each sentence's best path, and each token's tag id on it."""
        paths = list(engine.best_paths(frames))
        costs = self._checked(np.concatenate([block.costs for block in paths]), batch)
        arcs = np.concatenate([block.joined() for block in paths])
        return costs, engine.graph.outputs[arcs] - 1

    def _total_costs(self, costs: Floats, batch: TokenBatch) -> Floats:
        """Return each sentence's cost summed over all its taggings, by the forward algorithm."""
        return self._checked(self._engine.score(self._frames(costs, batch)), batch)

    def _forward_backward(self, costs: Floats, batch: TokenBatch) -> tuple[Floats, Floats]:
        """Return each sentence's total cost, and the tokens x tags posteriors."""
        frames = self._frames(costs, batch)
        totals, counts = self._engine.count(frames, entries=True)
        # The counts are laid out like the table's costs; `matrix` gives inf for an absent entry.
        posteriors = frames.table._replace(costs=np.minimum(counts.entries, 1.0)).matrix()
        return self._checked(totals, batch), np.where(posteriors < INF, posteriors, 0.0)

    def _minimum_pair_risk(
        self, costs: Floats, batch: TokenBatch, labels: AllowedLabels | None, losses: _Losses
    ) -> Indices:
        """Decode under losses on pairs of tags, whose posteriors come from each lattice."""
        tag_ids = []
        totals = self._total_costs(costs, batch)
        by_sentence = np.split(np.arange(len(costs)), batch.lengths.cumsum())
        for tokens, total in zip(by_sentence, totals, strict=False):
            positions: list[Name] = list(range(len(tokens)))
            lattice = lattice_fst(self._engine, costs[tokens], total, positions, self._symbols)
            allowed = np.tile(self._allowed, (len(tokens) + 1, 1, 1))
            if labels is not None:
                allowed[:-1, :, :-1] &= labels.sets[labels.kinds[tokens], None]
            tag_ids.append(minimum_risk_outputs(Marginals(lattice, positions), *losses, allowed)[0])
        return np.concatenate(tag_ids)

    def _nbest(self, n: int, batch: TokenBatch, labels: AllowedLabels | None) -> list[Tagging]:
        costs = self._token_costs(batch, labels)
        (total_cost,), posteriors = self._forward_backward(costs, batch)
        (best_cost,), best_tags = self._viterbi(self._engine, self._frames(costs, batch), batch)
        taggings = [(best_tags, best_cost)]
        if n > 1 and len(best_tags):
            taggings = nbest_taggings(
                self._engine,
                costs,
                n,
                posteriors=posteriors,
                total_cost=total_cost,
                best_tags=best_tags,
                best_cost=best_cost,
            )
        positions = np.arange(len(best_tags))
        return [
            Tagging(
                tags=self._tag_names(tag_ids),
                confidences=posteriors[positions, tag_ids].tolist(),
                log_probability=min(float(total_cost - cost), 0.0),
            )
            for tag_ids, cost in taggings
        ]

    def _tag_names(self, tag_ids: Indices) -> list[Name]:
        return list(object_array(self._symbols).take(tag_ids + 1).tolist())

    def _losses(self, decoder: str, costs: Costs | None, pair_costs: Costs | None) -> _Losses:
        """Check the options of decoding. Posterior decoding is minimum risk under 0-1 loss."""
        check_choice("decoder", decoder, ("viterbi", "posterior"))
        if costs is None and pair_costs is None and decoder == "posterior":
            costs = 1 - np.eye(len(self._tags))
        of_tags = of_pairs = None
        if costs is not None:
            of_tags = cost_table("costs", costs, self._tags, 1)
        if pair_costs is not None:
            of_pairs = cost_table("pair_costs", pair_costs, [*self._tags, None], 2)
        return _Losses(of_tags, of_pairs)

    def _checked(self, totals: Floats, batch: TokenBatch) -> Floats:
        """Return the sentences' costs, or raise `NoPathError` for the first that is infinite."""
        if (is_impossible := totals == INF).any():
            error = NoPathError(
                "no tagging is possible; force fewer tags, or train a model that gives more of "
                "them a probability"
            )
            index = batch.first + int(is_impossible.argmax())
            raise locate(error, index=index, argument="sentences")
        return totals

    def _facts(self) -> dict[str, object]:
        scheme = SCHEME_NAMES.get(self._scheme or "")
        return {"tags": len(self._tags)} | ({"scheme": scheme} if scheme else {})

    def _state(self) -> dict[str, Any]:
        return {"tags": self._tags, "scheme": self._scheme, "columns": self._columns}


def corpus_columns(tagger: Tagger) -> dict[str, Any]:
    """Return the layout and the columns of the file that the command line trained `tagger` on."""
    return tagger._columns


def set_corpus_columns(tagger: Tagger, columns: dict[str, Any]) -> None:
    """Record `corpus_columns` in a new tagger. They are saved with it."""
    tagger._columns = columns
