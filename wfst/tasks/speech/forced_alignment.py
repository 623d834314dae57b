"""Where words and phones begin and end, by a graph of just one transcript.

Determinization moves a word's label away from its first phone, so the static graph cannot tell.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Indices
from wfst.core.errors import UnknownSymbolError
from wfst.core.graph import EPSILON
from wfst.core.messages import listing
from wfst.core.semirings import TROPICAL
from wfst.core.symbols import Name
from wfst.inference.path import Naming, label_names
from wfst.inference.state_names import NUMBERED
from wfst.machines.build.from_strings import acceptor
from wfst.machines.fst import graph_of, make_fst
from wfst.tasks.speech.graphs import DecodingGraph, spelled_out
from wfst.tasks.speech.lexicon import Lexicon


class Segment(NamedTuple):
    """A word or a phone, from frame `begin` up to frame `end`, and perhaps its probability."""

    name: Name
    begin: int
    end: int
    confidence: float | None = None


class Alignment(NamedTuple):
    """Where the words and the phones of a transcript lie, and the cost of that path."""

    words: list[Segment]
    phones: list[Segment]
    cost: float


class Transcript:
    """`machine` reads columns. For a phone it writes twice its label, plus 1 if a word begins.

    Under a context it writes the units, and a second machine turns those into that.
    """

    def __init__(self, graph: DecodingGraph, words: list[Name], lexicon: Lexicon) -> None:
        phones = set((graph.context or graph.topology).output_symbols or ())
        ways = {word: lexicon.pronunciations(word) for word in words}
        if missing := [w for w, own in ways.items() if not any(phones >= {*k.phones} for k in own)]:
            problem = f"the lexicon lacks, in phones that the model has: {listing(missing)}"
            raise UnknownSymbolError(problem, missing[0])
        self.words, self.graph = words, graph
        spelling = lexicon.compile(words, **graph._pauses)
        self.phones, own = spelling.input_symbols, graph_of(spelling @ acceptor(words))
        marked = 2 * own.inputs + (own.outputs != EPSILON)
        own, read = replace(own, outputs=marked), self.phones
        if graph.context is not None:  # C writes a phone before it begins, so its units are timed.
            own, read = spelled_out(graph.context, None, own, read), graph.context.input_symbols
            self._units = make_fst(own, Naming(NUMBERED, None, None), TROPICAL)
            own = replace(own, outputs=own.inputs)
        whole = spelled_out(graph.topology, None, own, read)
        self.machine = make_fst(
            whole, Naming(NUMBERED, graph.topology.input_symbols, None), TROPICAL
        )

    def alignment(self, arcs: Indices, cost: float) -> Alignment:
        """Return the segments of a path. Under CTC, the blanks after a phone are not part of it."""
        graph, topology = graph_of(self.machine), graph_of(self.graph.topology)
        reads, written = graph.inputs[arcs] != EPSILON, graph.outputs[arcs]
        columns, labels = graph.inputs[arcs][reads], written[written != EPSILON]
        begins = (np.cumsum(reads) - reads)[written != EPSILON]
        if self.graph.context is not None:
            labels = np.array(self._units.decode(labels).output, np.int32)
        idles = (topology.sources() == topology.start) & (topology.targets == topology.start)
        is_blank = np.isin(columns, topology.inputs[idles & (topology.outputs == EPSILON)])
        sounded = np.maximum.accumulate(
            np.append(0, np.where(is_blank, 0, np.arange(len(columns)) + 1))
        )
        ends = sounded[np.append(begins, len(columns))[1:]]
        names = label_names(labels >> 1, np.arange(len(labels)), self.phones)
        phones = list(map(Segment, names, begins.tolist(), ends.tolist()))
        words, firsts = [], [*np.flatnonzero(labels & 1).tolist(), len(phones)]
        for word, (first, after) in zip(self.words, pairwise(firsts), strict=True):
            has_pause = (
                after - first > 1 and phones[after - 1].name == self.graph._pauses["silence"]
            )
            words.append(Segment(word, phones[first].begin, phones[after - 1 - has_pause].end))
        return Alignment(words, phones, cost)
