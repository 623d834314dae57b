"""Frame-synchronous Viterbi beam search over any machine, for whole utterances or streams.

The search itself is `wfst.search.sparse.streaming`. A lattice comes from a second pass over the
same scores that keeps every token, so decoding pays for one only if it is asked for.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.arrays import INF, Floats
from wfst.core.errors import InputError, warn
from wfst.core.graph import EPSILON, NO_STATE
from wfst.core.messages import Message, Option
from wfst.core.options import check_count, check_flag
from wfst.core.symbols import Name
from wfst.core.threads import take_idle
from wfst.core.validation import check_amount
from wfst.machines.fst import Fst
from wfst.machines.model import Model, search_graph_of
from wfst.search.sparse.beam import EXACT, Beam
from wfst.search.sparse.driver import SparseSearch
from wfst.search.sparse.lattice_generation import generate_lattice
from wfst.search.sparse.pass_state import PassState
from wfst.search.sparse.streaming import BestPathSoFar, OnlineViterbi
from wfst.tasks.speech.arguments import as_transcript, check_finite, check_kind
from wfst.tasks.speech.forced_alignment import Alignment, TranscriptGraph
from wfst.tasks.speech.frame_scores import ScoreCheck, as_score_matrix
from wfst.tasks.speech.graphs import DecodingGraph
from wfst.tasks.speech.hypothesis import Hypothesis
from wfst.tasks.speech.lattice_scores import Scales, register_decoded_scores
from wfst.tasks.speech.lattices import word_lattice
from wfst.tasks.speech.lexicon import Lexicon

FINISHED = "the stream is finished; begin another with decoder.stream()"
_BEAM_SLACK = 0.5  # Added to the beam when `max_active` narrows it, as Kaldi's beam_delta is.
_ALIGNMENT_BEAMS = 10  # Forced alignment first tries a beam this many times as wide as decoding's.


class Decoder:
    """A beam search for the best words, given frames x columns of log scores.

    A path's cost is the sum of its arcs' costs, plus `word_penalty` for each word, minus
    `acoustic_scale` times its scores. Several threads may use one decoder at once.

    Parameters
    ----------
    graph : DecodingGraph or Model
        What to search. Input label k + 1 reads column k of the scores, and outputs are words.
        Only a `DecodingGraph` can give exact word boundaries and forced alignments.
    beam : float, default 16.0
        After each frame, states that cost this much more than the best are pruned. With
        `math.inf` and no `max_active`, the search is exact Viterbi.
    max_active : int, optional
        After each frame, only this many of the best states are kept, and any that tie with them.
    acoustic_scale : float, default 1.0
        The factor on the scores, over 0.
    word_penalty : float, default 0.0
        The cost of each word. A negative one favours more words.
    lattice_beam : float, default 8.0
        A lattice holds the paths that cost at most this much more than the best.

    Raises
    ------
    InputError
        If the graph has no states, or an option is out of range.

    Examples
    --------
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
        self._decoding_graph = graph if isinstance(graph, DecodingGraph) else None
        model = graph.machine if isinstance(graph, DecodingGraph) else graph
        self._search_graph = search_graph_of(model)
        most = EXACT.max_active if max_active is None else check_count("max_active", max_active, 1)
        self._beam = Beam(check_amount("beam", beam), min(most, EXACT.max_active), _BEAM_SLACK)
        self._acoustic_scale = check_amount("acoustic_scale", acoustic_scale)
        self._lattice_beam = check_amount("lattice_beam", lattice_beam)
        if not 0 < self._acoustic_scale < INF:
            raise InputError(Message("give a finite ", Option("acoustic_scale"), " over 0"))
        self._word_penalty = check_finite("word_penalty", word_penalty)
        arcs = self._search_graph.graph
        if arcs.start == NO_STATE:
            raise InputError("the graph has no states, so it can decode nothing")
        if word_penalty:
            arcs = replace(arcs, costs=arcs.costs + self._word_penalty * (arcs.outputs != EPSILON))
        self._num_columns: int = self._search_graph.table.width
        self._sparse: SparseSearch = SparseSearch(
            arcs, self._search_graph.phi_rho, self._num_columns
        )
        # The working arrays of finished searches. They are as large as the graph, so are reused.
        self._free_pass_states: list[PassState | None] = []

    def decode(self, scores: ArrayLike) -> Hypothesis:
        """Return the best words for the scores of a whole utterance.

        Parameters
        ----------
        scores : array_like or torch.Tensor of shape (frames, columns)
            Log probabilities or log densities, with -inf for impossible.

        Returns
        -------
        Hypothesis
            The best path's words and cost, from which come their times and a lattice.

        Raises
        ------
        InputError
            If the scores have the wrong shape, or hold NaN or +inf.

        Warns
        -----
        WfstWarning
            If no surviving path reads all the frames and ends in a final state. The result is
            then the best partial path. Also if the scores look like probabilities or costs.
        """
        stream = self.stream(keep_scores=True)
        stream.feed(scores)
        return stream.finish()

    def stream(self, *, keep_scores: bool = False) -> Stream:
        """Begin a search whose frames are fed in as they arrive.

        Parameters
        ----------
        keep_scores : bool, default False
            Whether to keep all the frames' scores, which lattices and confidences need.

        Returns
        -------
        Stream
            A search that has read no frames.
        """
        return Stream(self, check_flag("keep_scores", keep_scores))

    def align(
        self, scores: ArrayLike, words: str | Iterable[Name], *, lexicon: Lexicon | None = None
    ) -> Alignment:
        """Return the frames of known words and of their phones, by forced alignment.

        Parameters
        ----------
        scores : array_like or torch.Tensor of shape (frames, columns)
            As for `decode`.
        words : str or iterable of str
            The transcript. A str is split at whitespace. The grammar need not accept it.
        lexicon : Lexicon, optional
            The pronunciations to use. By default the graph's, which has only its grammar's words.

        Returns
        -------
        Alignment
            The segments of the words and of the phones.

        Raises
        ------
        InputError
            If the decoder has no `DecodingGraph`, or the scores are invalid.
        UnknownSymbolError
            If a word has no pronunciation in the model's phones.
        NoPathError
            If the frames are too few for the words, or their scores rule the words out.
        """
        graph = self._decoding_graph
        if graph is None:
            raise InputError("alignment needs a DecodingGraph, which knows the words' phones")
        check_kind("lexicon", lexicon, Lexicon | None, "a speech.Lexicon")
        transcript = TranscriptGraph(graph, as_transcript("words", words), lexicon or graph.lexicon)
        costs = self._frame_costs(scores, 0, ScoreCheck())
        return transcript.search(costs, _ALIGNMENT_BEAMS * self._beam.width)

    def _frame_costs(self, scores: Any, first_frame: int, check: ScoreCheck) -> Floats:
        """Check log scores, and return them as scaled costs. Errors count from `first_frame`."""
        matrix = as_score_matrix(scores, self._num_columns)
        costs = self._search_graph.encoder.costs(matrix, first_frame)
        check.look_at(costs)
        if self._acoustic_scale != 1:
            costs *= self._acoustic_scale
        return costs

    def _new_search(self, *, keep_tokens: bool) -> OnlineViterbi:
        pass_state = take_idle(self._free_pass_states, lambda: None)
        return OnlineViterbi(self._sparse, self._beam, pass_state, keep=keep_tokens)

    def _hypothesis(self, best: BestPathSoFar, blocks: list[Floats] | None) -> Hypothesis:
        """Wrap a path. `blocks` has the costs of its frames, if they were kept."""
        make_lattice = None if blocks is None else partial(self._lattice, blocks)
        return Hypothesis(self._search_graph, self._decoding_graph, best, make_lattice)

    def _lattice(self, blocks: list[Floats]) -> Fst:
        """Search the frames again, keeping every token, and return the word lattice."""
        costs = np.concatenate([np.zeros((0, self._num_columns)), *blocks])
        search = self._new_search(keep_tokens=True)
        search.feed(costs)
        graph, cells = generate_lattice(search, costs, self._lattice_beam)
        lattice = word_lattice(graph, cells, self._search_graph.naming.outputs, self._lattice_beam)
        scales = Scales(acoustic=self._acoustic_scale, word_penalty=self._word_penalty)
        register_decoded_scores(lattice, graph, cells, costs, scales)
        return lattice


class Stream:
    """A beam search in progress, which reads frames as they arrive.

    Make one with a decoder's `stream`, and use it from one thread. It frees the traceback of pruned
    paths as it goes.

    Examples
    --------
    >>> stream = Decoder(wfst.speech.ctc_topology(["-", "h", "i"])).stream()
    >>> stream.feed(np.log([[0.1, 0.8, 0.1], [0.6, 0.3, 0.1]]))
    >>> stream.partial().words
    ['h']
    >>> stream.feed(np.log([[0.1, 0.1, 0.8]]))
    >>> stream.finish().words
    ['h', 'i']
    """

    def __init__(self, decoder: Decoder, keep_scores: bool) -> None:
        """Use `Decoder.stream`."""
        self._decoder, self._num_frames, self._check = decoder, 0, ScoreCheck()
        self._blocks: list[Floats] | None = [] if keep_scores else None
        self._search: OnlineViterbi | None = decoder._new_search(keep_tokens=False)

    def feed(self, scores: ArrayLike) -> None:
        """Advance the search by some more frames.

        Parameters
        ----------
        scores : array_like or torch.Tensor of shape (frames, columns)
            The log scores of any number of frames, as for `Decoder.decode`.

        Raises
        ------
        InputError
            If the stream is finished, or the scores are invalid. The search is then unchanged.
        """
        search = self._unfinished_search()
        costs = self._decoder._frame_costs(scores, self._num_frames, self._check)
        search.feed(costs)
        self._num_frames += len(costs)
        if self._blocks is not None:
            self._blocks.append(costs)

    def partial(self) -> Hypothesis:
        """Return the best words so far, which later frames may change.

        Returns
        -------
        Hypothesis
            The best path to any state, final or not.

        Raises
        ------
        InputError
            If the stream is finished.
        """
        best = self._unfinished_search().best(final=False)
        return self._decoder._hypothesis(best, None if self._blocks is None else list(self._blocks))

    def finish(self) -> Hypothesis:
        """End the search, and return what `Decoder.decode` would for all its frames.

        Returns
        -------
        Hypothesis
            The best path that ends in a final state; or with a warning, the best partial path.

        Raises
        ------
        InputError
            If the stream is already finished.
        """
        search = self._unfinished_search()
        best, self._search = search.best(final=True), None
        self._decoder._free_pass_states.append(search.pass_state)
        if not best.complete:
            is_exact = self._decoder._beam._replace(slack=EXACT.slack) == EXACT
            warn_incomplete(search.frames, is_dead=search.is_dead, is_exact=is_exact)
        return self._decoder._hypothesis(best, self._blocks)

    def _unfinished_search(self) -> OnlineViterbi:
        if self._search is None:
            raise InputError(FINISHED)
        return self._search


def warn_incomplete(frames: int, *, is_dead: bool, is_exact: bool) -> None:
    """Warn that a search which read `frames` could read no more, or else could not stop."""
    failure = f"reads frame {frames + 1:,}" if is_dead else "ends in a final state"
    message = f"no path {failure}, so this is the best partial path"
    if not is_exact and frames >= 2:
        message = Message(message, "; a wider ", Option("beam"), " may find one")
    warn(message)


def decoding_graph_of(decoder: Decoder) -> DecodingGraph | None:
    """Return the graph that `decoder` searches; None if it was given a plain machine."""
    return decoder._decoding_graph
