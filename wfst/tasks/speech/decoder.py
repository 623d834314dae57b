"""Frame-synchronous beam search, over any machine."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.arrays import INF, Floats
from wfst.core.atomic_write import FilePath
from wfst.core.errors import InputError, NoPathError, warn
from wfst.core.graph import EPSILON, NO_STATE
from wfst.core.messages import Message, Option
from wfst.core.options import check_count
from wfst.core.semirings import LOG
from wfst.core.symbols import Name, names_of
from wfst.core.text.split import split_words
from wfst.core.validation import check_amount
from wfst.drawing.picture import Picture
from wfst.inference.observations import as_sequence_list
from wfst.inference.path import arc_numbers, label_names
from wfst.machines.fst import Fst, graph_of
from wfst.machines.model import Model, search_graph_of
from wfst.search.sparse.beam import EXACT, Beam
from wfst.search.sparse.driver import SparseSearch
from wfst.search.sparse.kernels import PassState
from wfst.search.sparse.lattice_generation import generate_lattice
from wfst.search.sparse.streaming import BestPathSoFar, OnlineViterbi
from wfst.tasks.speech import lattices
from wfst.tasks.speech.forced_alignment import Alignment, Segment, Transcript
from wfst.tasks.speech.graphs import DecodingGraph
from wfst.tasks.speech.lexicon import Lexicon

_SLACK = 0.5


class Decoder:
    """Finds the best words for frames x columns of log scores, in a `DecodingGraph` or any model.

    A path costs its weights, plus `word_penalty` for each word, less `acoustic_scale` times its
    scores. After each frame the states go on that are within `beam` of the best, and among the best
    `max_active`. With `beam=math.inf` that is exact Viterbi. Any thread may use a decoder.

    >>> decoder = Decoder(wfst.speech.ctc_topology(["-", "h", "i"]))
    >>> decoder.decode(np.log([[0.1, 0.8, 0.1], [0.6, 0.3, 0.1], [0.1, 0.1, 0.8]])).words
    ['h', 'i']
    """

    def __init__(
        self,
        graph: DecodingGraph | Model,
        *,
        beam: float = 16.0,
        max_active: int | None = None,
        acoustic_scale: float = 1.0,
        word_penalty: float = 0.0,
        lattice_beam: float = 8.0,
    ) -> None:
        if not isinstance(graph, DecodingGraph | Model):
            raise InputError(
                f"the graph is a {type(graph).__name__}; give a DecodingGraph or an Fst"
            )
        self._parts = graph if isinstance(graph, DecodingGraph) else None
        self._search_graph = search_graph_of(
            graph.machine if isinstance(graph, DecodingGraph) else graph
        )
        most = EXACT.most if max_active is None else check_count("max_active", max_active, 1)
        self._beam = Beam(check_amount("beam", beam), min(most, EXACT.most), _SLACK)
        self._scale = check_amount("acoustic_scale", acoustic_scale)
        self._lattice_beam = check_amount("lattice_beam", lattice_beam)
        if not (
            0 < self._scale < INF and isinstance(word_penalty, Real) and math.isfinite(word_penalty)
        ):
            raise InputError(
                Message(
                    "give a finite ",
                    Option("acoustic_scale"),
                    " over 0, and a finite ",
                    Option("word_penalty"),
                )
            )
        own = self._search_graph.graph
        if own.start == NO_STATE:
            raise InputError("the graph has no states, so it can decode nothing")
        if word_penalty:
            own = replace(own, costs=own.costs + float(word_penalty) * (own.outputs != EPSILON))
        self._sparse: SparseSearch = SparseSearch(
            own, self._search_graph.special, self._search_graph.table.width
        )
        self._spare: list[PassState] = []

    def decode(self, scores: ArrayLike) -> "Hypothesis":
        """Return the best words. If no path that can stop survives, it warns and gives a part."""
        search = self.stream(keep_scores=True)
        search.feed(scores)
        return search.finish()

    def stream(self, *, keep_scores: bool = False) -> "Stream":
        """Begin a search that is fed in pieces. Lattices and confidences need `keep_scores`."""
        return Stream(self, keep_scores)

    def align(
        self, scores: ArrayLike, words: str | Iterable[Name], *, lexicon: Lexicon | None = None
    ) -> Alignment:
        """Return where `words` and their phones lie. `lexicon` serves for words outside the graph.

        Raises `UnknownSymbolError` for a missing word, and `NoPathError` for too few frames.
        """
        if self._parts is None:
            raise InputError("alignment needs a DecodingGraph, which knows the words' phones")
        if not isinstance(lexicon, Lexicon | None):
            raise InputError(f"the lexicon is a {type(lexicon).__name__}; give a speech.Lexicon")
        said = as_sequence_list(split_words(words) if isinstance(words, str) else words)
        transcript = Transcript(self._parts, said, lexicon or self._parts.lexicon)
        sparse, costs = SparseSearch(graph_of(transcript.machine)), self._costs(scores, 0)
        for width in 10 * self._beam.width, INF:
            search = OnlineViterbi(sparse, Beam(width), None, keep=False)
            search.feed(costs)
            if (best := search.best(final=True)).complete:
                return transcript.alignment(best.arcs, best.cost)
        raise NoPathError(f"{len(costs):,} frames are too few for the words, or rule them out")

    def _costs(self, scores: Any, before: int) -> Floats:
        try:
            scores = np.asarray(
                scores.detach().cpu().double() if hasattr(scores, "detach") else scores
            )
        except ValueError:
            raise InputError("the scores' rows differ in length; give frames x columns") from None
        if scores.ndim != 2 or scores.dtype.kind not in "fiu":
            raise InputError(
                f"the scores are {scores.dtype} of shape {scores.shape}; give frames x "
                f"{self._search_graph.table.width} numbers"
            )
        costs = self._search_graph.encoder.costs(scores, before)
        return costs if self._scale == 1 else np.multiply(costs, self._scale, out=costs)

    def _search(self, *, keep: bool) -> OnlineViterbi:
        try:
            sweep = self._spare.pop()
        except IndexError:
            sweep = None
        return OnlineViterbi(self._sparse, self._beam, sweep, keep=keep)


class Stream:
    """A search in progress, for one thread. It frees what no living path leads back to."""

    def __init__(self, decoder: Decoder, keep_scores: bool) -> None:
        """Use `Decoder.stream`."""
        self._decoder, self._fed = decoder, 0
        self._kept: list[Floats] | None = [] if keep_scores else None
        self._search: OnlineViterbi | None = decoder._search(keep=False)

    def feed(self, scores: ArrayLike) -> None:
        """Read some more frames. If they are refused, the search is as it was."""
        costs = self._decoder._costs(scores, self._fed)
        self._open().feed(costs)
        self._fed += len(costs)
        if self._kept is not None:
            self._kept.append(costs)

    def partial(self) -> "Hypothesis":
        """Return the best words so far. Later frames may change them."""
        return Hypothesis(
            self._decoder, self._open().best(final=False), self._kept and list(self._kept)
        )

    def finish(self) -> "Hypothesis":
        """End the search, and return what `Decoder.decode` would for all its frames."""
        search = self._open()
        best, self._search = search.best(final=True), None
        self._decoder._spare.append(search.sweep)
        if not best.complete:
            problem = (
                f"reads frame {search.frames + 1:,}" if search.is_dead else "ends in a final state"
            )
            is_whole = self._decoder._beam[:2] == EXACT[:2] or search.frames < 2
            cure = "" if is_whole else Message("; a wider ", Option("beam"), " may find one")
            warn(Message(f"no path {problem}, so this is the best partial path", cure))
        return Hypothesis(self._decoder, best, self._kept)

    def _open(self) -> OnlineViterbi:
        if self._search is None:
            raise InputError("the stream is finished; begin another with decoder.stream()")
        return self._search


class Hypothesis:
    """The best `words` and their `cost`. It is `complete` if its path ends in a final state."""

    def __init__(self, decoder: Decoder, best: BestPathSoFar, costs: list[Floats] | None) -> None:
        """Use `Decoder.decode`."""
        self._decoder, self._arcs, self._costs = decoder, best.arcs, costs
        self.words = label_names(
            decoder._search_graph.graph.outputs, best.arcs, decoder._search_graph.naming.outputs
        )
        self.cost, self.complete = best.cost, best.complete

    def __repr__(self) -> str:
        return f"<Hypothesis: {' '.join(map(str, self.words))!r:.200}, cost {self.cost:.6g}>"

    @cached_property
    def segments(self) -> list[Segment]:
        """The words with their frames; and if the scores were kept, with their confidences.

        On a plain machine or a partial path, a word lasts from its label to the next one.
        """
        parts, graph = self._decoder._parts, self._decoder._search_graph.graph
        inputs, outputs = graph.inputs[self._arcs], graph.outputs[self._arcs]
        is_frame, is_word = inputs != EPSILON, outputs != EPSILON
        after = np.cumsum(is_frame)[is_word]
        begins = (after - is_frame[is_word]).tolist()
        found = list(map(Segment, self.words, begins, [*begins[1:], int(is_frame.sum())]))
        if parts is not None and self.complete and self.words and parts.grammar.is_acceptor():
            transcript = Transcript(parts, self.words, parts.lexicon)
            path = transcript.machine.decode(
                names_of(inputs[is_frame], parts.topology.input_symbols)
            )
            found = transcript.alignment(arc_numbers(path), path.cost).words
        if self._costs is None or not found:
            return found
        shares = lattices.confidences(self.lattice(), outputs[is_word], after)
        return [each._replace(confidence=p) for each, p in zip(found, shares, strict=True)]

    def lattice(self) -> Fst:
        """Return an acceptor of the words on paths within `lattice_beam` of the best.

        A state is (frame, number), for the frame of the word's label that leads to it.
        """
        return self._lattice

    def nbest(self, n: int, *, rescore: Model | None = None) -> list[tuple[list[Name], float]]:
        """Return up to `n` distinct rows of words from the lattice, with their costs, best first.

        `rescore` is a language model to take the place of a `DecodingGraph`'s grammar. Under
        `max_active`, the lattice may hold a better path than the search found.
        """
        lattice, parts = self._lattice, self._decoder._parts
        if rescore is not None:
            if parts is None:
                raise InputError("the old grammar is not known; use wfst.speech.rescore(old=)")
            lattice = lattices.rescore(lattice, rescore, old=parts.grammar)
            if not lattice.num_states:
                raise NoPathError("the new language model accepts no words that the lattice has")
        return [(path.output, path.cost) for path in lattice.shortest_paths(n, unique=True)]

    def draw(self, path: FilePath | None = None, *, max_arcs: int = 100) -> Picture:
        """Draw the lattice with one path for each row of words: see `Fst.draw_lattice`."""
        words = self._lattice.determinize(semiring=LOG).minimize(semiring=LOG)
        return words.draw_lattice(path, max_arcs=max_arcs)

    @cached_property
    def _lattice(self) -> Fst:
        if self._costs is None:
            raise InputError("a lattice needs the scores; use decoder.stream(keep_scores=True)")
        decoder, width = self._decoder, self._decoder._search_graph.table.width
        search, costs = (
            decoder._search(keep=True),
            np.concatenate([np.zeros((0, width)), *self._costs]),
        )
        search.feed(costs)
        found = generate_lattice(search, costs, decoder._lattice_beam)
        return lattices.word_lattice(
            *found, decoder._search_graph.naming.outputs, decoder._lattice_beam
        )


def decoding_graph_of(decoder: Decoder) -> DecodingGraph | None:
    """Return the graph that `decoder` searches; None if it was given a plain machine."""
    return decoder._parts
