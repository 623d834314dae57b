"""What every tagger does. A model gives a graph over tags and a cost to each tag of each token."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from itertools import chain
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Indices
from wfst.core.errors import InputError, NoPathError, locate, require, warn
from wfst.core.messages import Message, Option, listing
from wfst.core.options import check_choice, check_count
from wfst.core.parallel.shards import pool_of
from wfst.core.symbols import Name, Symbols, object_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.threads import check_workers, thread_map
from wfst.inference.batch_map import map_over_shards
from wfst.inference.minimum_risk import Costs, cost_table, expected_costs, minimum_risk_outputs
from wfst.machines.fst import Fst
from wfst.machines.marginals import Marginals
from wfst.models.linear.chain import AllowedLabels, rules_graph
from wfst.search.engine import Engine
from wfst.search.frames import EmissionTable, Frames, frames_from_rows, full_table, score_frames
from wfst.tasks.base import Task
from wfst.tasks.tagging import lattices
from wfst.tasks.tagging.evaluation import Evaluation, evaluated
from wfst.tasks.tagging.schemes import allowed_pairs, scheme_of
from wfst.tasks.tagging.sentences import (
    Forced,
    Sentence,
    TokenBatch,
    corpus_of,
    forced_labels,
    in_scheme,
    numbered_after,
    tagged,
)

R = TypeVar("R")
Decoder: TypeAlias = Literal["viterbi", "posterior"]

CELLS_A_SHARD = 1 << 19


class Tagging(NamedTuple):
    """Tags, the probability of each by itself, and the log probability of them all."""

    tags: list[Name]
    confidences: list[float]
    log_probability: float


class Tagger(Task):
    """The base of `HmmTagger`, `PerceptronTagger` and `CrfTagger`, which differ only in training.

    A sentence is a list of tokens. Where `forced` is given, a dict by position or a list, a token
    must have its tag, or one of its set of tags; None is any. Probabilities are given the sentence
    and what is forced. `NoPathError` means that no tagging is possible.
    """

    def __init__(self, tags: list[Name], scheme: str | None) -> None:
        self._tags, self._scheme, self._symbols = tags, scheme, Symbols(tags)
        self._columns: dict[str, Any] = {}  # Where the command line found the corpus's columns.
        require(tags and (scheme is None or (scheme_of(tags) and len(scheme) == 4)), "bad tags")

    @abstractmethod
    def _costs(self, corpus: TokenBatch) -> tuple[EmissionTable, Indices]:
        """Return rows of costs by tag, and the row of each token."""

    @abstractmethod
    def _new_engine(self) -> Engine:
        """Return the engine of a graph without null arcs, in which tag k is label k + 1."""

    @abstractmethod
    def _words(self) -> Vocabulary | None:
        """Return the words of the training corpus, if it had words."""

    @property
    def tags(self) -> list[Name]:
        """All the tags, in the order of the columns of `marginals` and of arrays of costs."""
        return list(self._tags)

    def tag(
        self,
        sentence: Sentence,
        *,
        forced: Forced = None,
        decoder: Decoder = "viterbi",
        costs: Costs | None = None,
        pair_costs: Costs | None = None,
    ) -> list[Name]:
        """Return the likeliest sequence of tags; by "posterior", the one with the fewest errors.

        With `costs` or `pair_costs`, as `wfst.decoders.minimum_risk` takes them, it is the one of
        least expected cost. Each of these keeps to the rules of BIO tags.
        """
        each = None if forced is None else [forced]
        return self.tag_batch(
            [sentence], forced=each, decoder=decoder, costs=costs, pair_costs=pair_costs, workers=1
        )[0]

    def tag_batch(
        self,
        sentences: Iterable[Sentence],
        *,
        forced: Iterable[Forced] | None = None,
        decoder: Decoder = "viterbi",
        costs: Costs | None = None,
        pair_costs: Costs | None = None,
        workers: int | None = None,
        executor: Any = None,
    ) -> list[list[Name]]:
        """Return `tag` of each sentence, far faster, using `workers` threads (None: one a core).

        With `executor`, a `dask.distributed.Client`, its workers are used.
        """
        if executor is not None:
            if forced is not None:
                raise InputError(
                    Message(Option("forced"), " cannot be used with ", Option("executor"))
                )
            options = {"decoder": decoder, "costs": costs, "pair_costs": pair_costs}
            return list(
                chain(
                    *map_over_shards(
                        self.tag_batch, sentences, pool_of(workers, executor), **options
                    )
                )
            )
        risks = self._risks(decoder, costs, pair_costs)

        def tag(corpus: TokenBatch, labels: AllowedLabels | None) -> list[list[Name]]:
            if labels is None and all(each is None for each in risks):
                frames = frames_from_rows(
                    *self._costs(corpus), corpus.lengths
                )  # No row for each token.
                chosen = self._best(self._engine, frames, corpus)[1]
            else:
                chosen = self._chosen(self._token_costs(corpus, labels), corpus, labels, *risks)
            return corpus.split(self._names(chosen))

        return list(chain.from_iterable(self._map(tag, sentences, forced, workers)))

    def marginals(self, sentence: Sentence, *, forced: Forced = None) -> Floats:
        """Return tokens x `tags`: the probability that each token has each tag."""
        return self._one(self._marginals, sentence, forced)[1]

    def confidences(self, sentence: Sentence, *, forced: Forced = None) -> list[tuple[Name, float]]:
        """Return each tag that `tag` gives, with its probability."""
        each = None if forced is None else [forced]
        return self.confidences_batch([sentence], forced=each, workers=1)[0]

    def confidences_batch(
        self,
        sentences: Iterable[Sentence],
        *,
        forced: Iterable[Forced] | None = None,
        decoder: Decoder = "viterbi",
        costs: Costs | None = None,
        pair_costs: Costs | None = None,
        workers: int | None = None,
    ) -> list[list[tuple[Name, float]]]:
        """Return each tag that `tag_batch` gives, with its probability."""
        risks = self._risks(decoder, costs, pair_costs)

        def tag(corpus: TokenBatch, labels: AllowedLabels | None) -> list[list[tuple[Name, float]]]:
            own = self._token_costs(corpus, labels)
            chosen = self._chosen(own, corpus, labels, *risks)
            shares = self._posteriors(own, corpus)[1][np.arange(len(chosen)), chosen]
            return corpus.split(list(zip(self._names(chosen), shares.tolist(), strict=True)))

        return list(chain.from_iterable(self._map(tag, sentences, forced, workers)))

    def nbest(self, sentence: Sentence, n: int, *, forced: Forced = None) -> list[Tagging]:
        """Return the `n` likeliest taggings, exactly, best first. There may be fewer."""
        return self._one(partial(self._nbest, check_count("n", n, 1)), sentence, forced)

    def lattice(self, sentence: Sentence, *, forced: Forced = None) -> Fst:
        """Return the machine that reads the words and writes each tagging with its probability.

        `tagger.lattice(words) @ constraint` keeps those that a machine over tags accepts. If the
        tokens are not words, it reads their positions, from 0.
        """

        def lattice(corpus: TokenBatch, labels: AllowedLabels | None) -> Fst:
            costs = self._token_costs(corpus, labels)
            total = self._checked(self._engine.score(self._frames(costs, corpus)), corpus)[0]
            names = lattices.names_of(corpus.tokens)
            return lattices.machine(self._engine, costs, total, names, self._symbols)

        return self._one(lattice, sentence, forced)

    def evaluate(
        self, sentences: Iterable[Sentence], tags: Iterable[Sentence] | None = None, **options: Any
    ) -> Evaluation:
        """Tag a corpus like one for `train`, with the `options` of `tag_batch`, and score that."""
        corpus, truth = tagged(sentences, tags)
        given = {tag for tag in truth if isinstance(tag, str | int)}
        if not given:
            raise InputError("no token has a single tag, so there is nothing to compare with")
        if given.isdisjoint(self._tags):
            warn(f"the corpus has none of the tagger's tags, which are: {listing(self._tags)}")
        guessed = list(chain.from_iterable(self.tag_batch(corpus.split(corpus.tokens), **options)))
        words, is_known = self._words(), None
        if words is not None:
            forms = [str(t[0] if isinstance(t, tuple | list) and t else t) for t in corpus.tokens]
            is_known = numbered_after(words, forms)[0] < len(words)
        return evaluated(corpus, in_scheme(corpus, truth, self._scheme), guessed, is_known)

    @cached_property
    def _engine(self) -> Engine:
        return self._new_engine()

    @cached_property
    def _allowed(self) -> Flags:
        return allowed_pairs(self._tags, self._scheme)

    @cached_property
    def _rules(self) -> Engine:
        return Engine(rules_graph(self._allowed), None)

    def _table(self, costs: Floats) -> EmissionTable:
        return full_table(costs)

    def _map(
        self,
        job: Callable[[TokenBatch, AllowedLabels | None], R],
        sentences: Iterable[Sentence],
        forced: Iterable[Forced] | None,
        workers: int | None,
    ) -> Iterable[R]:
        corpus = corpus_of(sentences)
        labels = None if forced is None else forced_labels(forced, self._tags, corpus)
        parts = [
            (part, labels and labels._replace(kinds=labels.kinds[run]))
            for part, run in corpus.parts(CELLS_A_SHARD // max(16, len(self._tags)))
        ]
        return thread_map(lambda part: job(*part), parts, check_workers(workers))

    def _one(
        self,
        job: Callable[[TokenBatch, AllowedLabels | None], R],
        sentence: Sentence,
        forced: Forced,
    ) -> R:
        return next(iter(self._map(job, [sentence], None if forced is None else [forced], 1)))

    def _token_costs(self, corpus: TokenBatch, labels: AllowedLabels | None) -> Floats:
        table, rows = self._costs(corpus)
        costs = table.matrix()[rows] if table.is_full else table.with_rows(rows).matrix()
        if labels is None:
            return costs
        costs = labels.masked(costs)
        is_overruled = costs.min(axis=1, keepdims=True) == INF  # The model allows no forced tag.
        return labels.masked(np.where(is_overruled, 0.0, costs))

    def _frames(self, costs: Floats, corpus: TokenBatch) -> Frames:
        return frames_from_rows(self._table(costs), np.arange(len(costs)), corpus.lengths)

    def _chosen(
        self,
        costs: Floats,
        corpus: TokenBatch,
        labels: AllowedLabels | None,
        risks: Floats | None,
        gaps: Floats | None,
    ) -> Indices:
        if gaps is not None:
            return self._by_pairs(costs, corpus, labels, risks, gaps)
        if risks is None:
            return self._best(self._engine, self._frames(costs, corpus), corpus)[1]
        expected = expected_costs(self._posteriors(costs, corpus)[1], risks)
        expected = expected if labels is None else labels.masked(expected)
        return self._best(self._rules, score_frames(expected, corpus.lengths), corpus)[1]

    def _best(self, engine: Engine, frames: Frames, corpus: TokenBatch) -> tuple[Floats, Indices]:
        paths = list(engine.best_paths(frames))
        costs = self._checked(np.concatenate([part.costs for part in paths]), corpus)
        arcs = np.concatenate([part.joined() for part in paths])
        return costs, engine.graph.outputs[arcs] - 1

    def _marginals(self, corpus: TokenBatch, labels: AllowedLabels | None) -> tuple[Floats, Floats]:
        return self._posteriors(self._token_costs(corpus, labels), corpus)

    def _posteriors(self, costs: Floats, corpus: TokenBatch) -> tuple[Floats, Floats]:
        frames = self._frames(costs, corpus)
        totals, counts = self._engine.count(frames, entries=True)
        shares = frames.table._replace(costs=np.minimum(counts.entries, 1.0)).matrix()
        return self._checked(totals, corpus), np.where(shares < INF, shares, 0.0)

    def _by_pairs(
        self,
        costs: Floats,
        corpus: TokenBatch,
        labels: AllowedLabels | None,
        risks: Floats | None,
        gaps: Floats,
    ) -> Indices:
        chosen = []
        totals = self._checked(self._engine.score(self._frames(costs, corpus)), corpus)
        for own, total in zip(
            np.split(np.arange(len(costs)), corpus.lengths.cumsum()), totals, strict=False
        ):
            names: list[Name] = list(range(len(own)))
            machine = lattices.machine(self._engine, costs[own], total, names, self._symbols)
            allowed = np.tile(self._allowed, (len(own) + 1, 1, 1))
            if labels is not None:
                allowed[:-1, :, :-1] &= labels.sets[labels.kinds[own], None]
            chosen.append(minimum_risk_outputs(Marginals(machine, names), risks, gaps, allowed)[0])
        return np.concatenate(chosen)

    def _nbest(self, n: int, corpus: TokenBatch, labels: AllowedLabels | None) -> list[Tagging]:
        costs = self._token_costs(corpus, labels)
        (total,), shares = self._posteriors(costs, corpus)
        (least,), best = self._best(self._engine, self._frames(costs, corpus), corpus)
        found = [(best, least)]
        if n > 1 and len(best):
            found = lattices.nbest(self._engine, costs, shares, total, best, least, n)
        places = np.arange(len(best))
        return [
            Tagging(self._names(tags), shares[places, tags].tolist(), min(float(total - cost), 0.0))
            for tags, cost in found
        ]

    def _names(self, tags: Indices) -> list[Name]:
        return list(object_array(self._symbols).take(tags + 1).tolist())

    def _risks(
        self, decoder: Decoder, costs: Costs | None, pair_costs: Costs | None
    ) -> tuple[Floats | None, Floats | None]:
        check_choice("decoder", decoder, ("viterbi", "posterior"))
        if costs is None and pair_costs is None and decoder == "posterior":
            costs = 1 - np.eye(len(self._tags))
        ends = [*self._tags, None]
        return (
            None if costs is None else cost_table("costs", costs, self._tags, 1),
            None if pair_costs is None else cost_table("pair_costs", pair_costs, ends, 2),
        )

    def _checked(self, totals: Floats, corpus: TokenBatch) -> Floats:
        if (is_impossible := totals == INF).any():
            error = NoPathError(
                "no tagging is possible; force fewer tags, or train a model that gives more of "
                "them a probability"
            )
            index = corpus.first + int(is_impossible.argmax())
            raise locate(error, index=index, argument="sentences")
        return totals

    def _facts(self) -> dict[str, object]:
        scheme = {"BIIB": "IOB2", "BIES": "BIOES", "BILU": "BILOU"}.get(self._scheme or "")
        return {"tags": len(self._tags)} | ({"scheme": scheme} if scheme else {})

    def _state(self) -> dict[str, Any]:
        return {"tags": self._tags, "scheme": self._scheme, "columns": self._columns}


def corpus_columns(tagger: Tagger) -> dict[str, Any]:
    """Return the layout and the columns of the file that the command line trained `tagger` on."""
    return tagger._columns


def set_corpus_columns(tagger: Tagger, columns: dict[str, Any]) -> None:
    """Record `corpus_columns` in a new tagger. They are saved with it."""
    tagger._columns = columns
