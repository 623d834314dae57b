"""The result of decoding: the best words, their times and confidences, and the alternatives."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wfst.core.atomic_write import FilePath
from wfst.core.caching import cached_property
from wfst.core.errors import InputError, LimitError, NoPathError, warn
from wfst.core.graph import EPSILON
from wfst.core.options import check_count
from wfst.core.semirings import LOG
from wfst.core.symbols import Name, names_of
from wfst.drawing.picture import Picture
from wfst.inference.path import arc_numbers, label_names
from wfst.inference.search_graph import SearchGraph
from wfst.machines.fst import Fst
from wfst.machines.model import Model
from wfst.search.sparse.streaming import BestPathSoFar
from wfst.tasks.speech import lattices
from wfst.tasks.speech.arguments import check_kind
from wfst.tasks.speech.forced_alignment import Segment, TranscriptGraph
from wfst.tasks.speech.graphs import DecodingGraph
from wfst.tasks.speech.printed import joined

_LARGEST_PRECISE_COST = 1e12  # Rounding a larger cost changes a posterior by 0.01% or more.
_TOO_LARGE = "the costs are so large that rounding swamps {}; scale the weights or the scores down"


class Hypothesis:
    """The best words that a decoder found, with their times, confidences and lattice.

    Attributes
    ----------
    words : list of str or int
        The output of the best path.
    cost : float
        The path's cost, with the scaled scores and the word penalties.
    complete : bool
        Whether the path reads every frame and ends in a final state.
    rejected : bool
        Whether a `CtcDecoder` found the speech to be outside its grammar. It then has no words.

    Examples
    --------
    >>> decoder = wfst.speech.Decoder(wfst.speech.word_loop(["yes", "no"]))
    >>> found = decoder.decode(np.log([[0.8, 0.2], [0.1, 0.9]]))
    >>> [(word.name, word.begin, round(word.confidence, 2)) for word in found.segments]
    [('yes', 0, 0.8), ('no', 1, 0.9)]
    >>> [words for words, cost in found.nbest(2)]
    [['yes', 'no'], ['no', 'no']]
    """

    words: list[Name]
    rejected: bool = False

    def __init__(
        self,
        search_graph: SearchGraph,
        decoding_graph: DecodingGraph | None,
        best: BestPathSoFar,
        make_lattice: Callable[[], Fst] | None,
    ) -> None:
        """Use `Decoder.decode`."""
        self._graph, self._decoding_graph = search_graph.graph, decoding_graph
        self._arcs, self._make_lattice = best.arcs, make_lattice
        self.words = label_names(self._graph.outputs, best.arcs, search_graph.naming.outputs)
        self.cost, self.complete = best.cost, best.complete

    def __repr__(self) -> str:
        if self.rejected:
            return "<Hypothesis: rejected>"
        return f"<Hypothesis: {self.text!r:.200}, cost {self.cost:.6g}>"

    @property
    def text(self) -> str:
        """The words with spaces between them, but for those of Chinese and Japanese."""
        return joined(list(map(str, self.words)))

    @cached_property
    def segments(self) -> list[Segment]:
        """The words with their frames, and with their confidences if the scores were kept.

        On a plain machine or a partial path, a word lasts from its output label to the next one.
        """
        inputs, outputs = self._graph.inputs[self._arcs], self._graph.outputs[self._arcs]
        reads_frame, writes_word = inputs != EPSILON, outputs != EPSILON
        label_frames = np.cumsum(reads_frame)[writes_word]  # Frames read after each word's arc.
        graph = self._decoding_graph
        if graph is not None and self.complete and self.words and graph.grammar.is_acceptor():
            # Determinization moved the labels, so align the path's own columns with its words.
            transcript = TranscriptGraph(graph, self.words, graph.lexicon)
            columns = names_of(inputs[reads_frame], graph.topology.input_symbols)
            path = transcript.machine.decode(columns)
            segments = transcript.alignment(arc_numbers(path), path.cost).words
        else:
            begins = (label_frames - reads_frame[writes_word]).tolist()
            ends = [*begins[1:], int(reads_frame.sum())]
            segments = list(map(Segment, self.words, begins, ends))
        if self._make_lattice is None or not segments:
            return segments
        if not (abs(self.cost) < _LARGEST_PRECISE_COST and self._lattice.num_states):
            warn(_TOO_LARGE.format("the confidences, which are left out"))
            return segments
        confidences = lattices.word_confidences(self._lattice, outputs[writes_word], label_frames)
        return [s._replace(confidence=p) for s, p in zip(segments, confidences, strict=True)]

    def lattice(self) -> Fst:
        """Return an acceptor of the words on the paths within `lattice_beam` of the best.

        Returns
        -------
        Fst
            The word lattice, in the tropical semiring. A state is (frame, number), with the frame
            of the word label that leads to it.

        Raises
        ------
        InputError
            If the hypothesis is from a stream that did not keep its scores.
        LimitError
            If the costs are so large that rounding leaves the lattice without a path.
        """
        if not self._lattice.num_states:
            raise LimitError(_TOO_LARGE.format("the lattice"))
        return self._lattice

    def nbest(self, n: int, *, rescore: Model | None = None) -> list[tuple[list[Name], float]]:
        """Return the `n` best distinct word sequences in the lattice, with their costs.

        Under `max_active`, the lattice may hold a better path than the search found.

        Parameters
        ----------
        n : int
            The most sequences to return.
        rescore : Model, optional
            A language model whose costs replace those of the `DecodingGraph`'s grammar. A
            `CtcDecoder` has none, since it can search under a large model directly.

        Returns
        -------
        list of tuple
            (words, cost) for each sequence, the best first.

        Raises
        ------
        InputError
            If the scores were not kept, or `rescore` is given without a `DecodingGraph`.
        NoPathError
            If `rescore` accepts none of the lattice's sequences.
        """
        check_count("n", n)
        check_kind("rescore", rescore, Model | None, "a language model, such as an NGram")
        lattice = self.lattice()
        if rescore is not None:
            if self._decoding_graph is None:
                raise InputError("the old grammar is not known; use wfst.speech.rescore(old=)")
            lattice = lattices.rescore(lattice, rescore, old=self._decoding_graph.grammar)
            if not lattice.num_states:
                raise NoPathError("the new language model accepts no word sequence of the lattice")
        return [(path.output, path.cost) for path in lattice.shortest_paths(n, unique=True)]

    def draw(self, path: FilePath | None = None, *, max_arcs: int = 100) -> Picture:
        """Draw the lattice, with one path for each word sequence.

        Parameters
        ----------
        path : str or path-like, optional
            A file to save the picture in, as for `Fst.draw_lattice`.
        max_arcs : int, default 100
            The most arcs to show.

        Returns
        -------
        Picture
            The words with their posterior probabilities, and the best path highlighted.

        Raises
        ------
        InputError
            If the hypothesis is from a stream that did not keep its scores.
        """
        minimal = self.lattice().determinize(semiring=LOG).minimize(semiring=LOG)
        return minimal.draw_lattice(path, max_arcs=max_arcs)

    @cached_property
    def _lattice(self) -> Fst:
        if self._make_lattice is None:
            raise InputError("a lattice needs the scores; use decoder.stream(keep_scores=True)")
        return self._make_lattice()
