"""Forced alignment: where words and phones begin and end, by the graph of a single transcript.

The static graph cannot tell, because determinization moves a word's label off its first phone.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfst.algorithms.shortest_distance import forward_costs
from wfst.core.arrays import INF, Floats, Indices
from wfst.core.errors import NoPathError, UnknownSymbolError
from wfst.core.graph import EPSILON, Graph
from wfst.core.messages import listing
from wfst.core.semirings import TROPICAL
from wfst.core.symbols import Name
from wfst.inference.path import Naming, label_names
from wfst.inference.state_names import NUMBERED
from wfst.machines.builders.from_strings import acceptor
from wfst.machines.fst import graph_of, make_fst
from wfst.search.sparse.beam import Beam
from wfst.search.sparse.driver import SparseSearch
from wfst.search.sparse.streaming import BestPathSoFar, OnlineViterbi
from wfst.tasks.speech.graphs import DecodingGraph, expand_phones
from wfst.tasks.speech.lexicon import Lexicon, pronunciations_in

_MOST_DOUBLINGS = 8  # Of the beam, before it is given up.


class Segment(NamedTuple):
    """A word or a phone, with the frames that it covers.

    Attributes
    ----------
    name : str or int
        The word or the phone.
    begin : int
        Its first frame, counting from 0.
    end : int
        The frame after its last.
    confidence : float or None
        Its posterior probability in the lattice, if that was computed.
    """

    name: Name
    begin: int
    end: int
    confidence: float | None = None


class Alignment(NamedTuple):
    """The result of forced alignment: the frames of a transcript's words and phones.

    Attributes
    ----------
    words : list of Segment
        The words, in order, without the silences between them.
    phones : list of Segment
        The phones, in order, with any silences.
    cost : float
        The cost of the path, which has no cost from a grammar.
    """

    words: list[Segment]
    phones: list[Segment]
    cost: float


class TranscriptGraph:
    """H ∘ C ∘ L ∘ the words of one transcript, with outputs that show where phones begin.

    `machine` reads the columns of the scores. For each phone it writes a code: twice the phone's
    label, plus 1 if the phone begins a word. With a context C it writes the context-dependent
    units instead, because C writes each phone early; a second machine turns units into codes.
    """

    def __init__(self, graph: DecodingGraph, words: list[Name], lexicon: Lexicon) -> None:
        known_phones = (graph.context or graph.topology).output_symbols or ()
        if missing := [
            w for w in dict.fromkeys(words) if not pronunciations_in(lexicon, w, known_phones)
        ]:
            problem = f"no pronunciation uses only phones that the model has: {listing(missing)}"
            raise UnknownSymbolError(problem, missing[0])
        self.words, self.graph = words, graph
        options = graph._silence_options if graph._silence_options["silence"] else {}
        lexicon_fst = lexicon.compile(words, **options)
        self.phones = unit_symbols = lexicon_fst.input_symbols
        arcs = graph_of(lexicon_fst @ acceptor(words))
        arcs = replace(arcs, outputs=2 * arcs.inputs + (arcs.outputs != EPSILON))
        if graph.context is not None:
            arcs = expand_phones(graph.context, None, arcs, self.phones)
            self._units_to_codes = make_fst(arcs, Naming(NUMBERED, None, None), TROPICAL)
            arcs, unit_symbols = replace(arcs, outputs=arcs.inputs), graph.context.input_symbols
        arcs = expand_phones(graph.topology, None, arcs, unit_symbols)
        naming = Naming(NUMBERED, graph.topology.input_symbols, None)
        self.machine = make_fst(arcs, naming, TROPICAL)

    def search(self, costs: Floats, width: float) -> Alignment:
        """Align frames x columns of costs, within a beam of `width` if that lets a path finish.

        If none does, as when some words were not spoken, the beam is doubled until two searches
        agree. Time grows with the beam, where without one it would be frames x words.
        """
        graph = graph_of(self.machine)
        sparse = SparseSearch(graph)

        def best_within(width: float) -> BestPathSoFar:
            search = OnlineViterbi(sparse, Beam(width), None, keep=False)
            search.feed(costs)
            return search.best(final=True)

        best = best_within(width)
        if not best.complete and width < INF and _fewest_frames(graph) <= len(costs):
            for wider in *(max(width, 1.0) * 2.0 ** np.arange(1, _MOST_DOUBLINGS + 1)), INF:
                last, best = best, best_within(wider)
                if last.complete and last.cost == best.cost:
                    break
        if not best.complete:
            raise NoPathError(f"{len(costs):,} frames are too few for the words, or rule them out")
        return self.alignment(best.arcs, best.cost)

    def alignment(self, arcs: Indices, cost: float) -> Alignment:
        """Return the segments of the path of `machine` that takes these `arcs`."""
        graph = graph_of(self.machine)
        inputs, outputs = graph.inputs[arcs], graph.outputs[arcs]
        reads_frame, writes_phone = inputs != EPSILON, outputs != EPSILON
        codes = outputs[writes_phone]
        if self.graph.context is not None:
            codes = np.array(self._units_to_codes.decode(codes).output, np.int32)
        begins = (np.cumsum(reads_frame) - reads_frame)[writes_phone]
        ends = self._phone_ends(inputs[reads_frame], begins)
        names = label_names(codes >> 1, np.arange(len(codes)), self.phones)
        phones = list(map(Segment, names, begins.tolist(), ends.tolist()))

        words, silence = [], self.graph._silence_options["silence"]
        first_phones = [*np.flatnonzero(codes & 1).tolist(), len(phones)]
        for word, (first, next_first) in zip(self.words, pairwise(first_phones), strict=True):
            last = next_first - 1
            if last > first and phones[last].name == silence:
                last -= 1
            words.append(Segment(word, phones[first].begin, phones[last].end))
        return Alignment(words, phones, cost)

    def _phone_ends(self, frame_labels: Indices, begins: Indices) -> Indices:
        """Return where each phone ends: where the next begins, or before any CTC blanks there."""
        topology = graph_of(self.graph.topology)
        is_start_loop = (topology.sources() == topology.start) & (
            topology.targets == topology.start
        )
        blanks = topology.inputs[is_start_loop & (topology.outputs == EPSILON)]
        frame_ends = np.where(np.isin(frame_labels, blanks), 0, np.arange(len(frame_labels)) + 1)
        # At index t: the end of the last frame before frame t that is not a blank.
        non_blank_ends = np.maximum.accumulate(np.append(0, frame_ends))
        return np.asarray(non_blank_ends[np.append(begins, len(frame_labels))[1:]])


def _fewest_frames(graph: Graph) -> float:
    """Return the number of frames that the shortest accepting path reads."""
    frames = forward_costs(replace(graph, costs=1.0 * (graph.inputs != EPSILON)), in_log=False)
    return float(frames[graph.finals < INF].min(initial=INF))
