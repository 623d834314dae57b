"""Builds the static decoding graph H ∘ C ∘ L ∘ G (Mohri, Pereira and Riley 2002).

G is a grammar over words, L the lexicon, C the phones' context dependency, and H their topology.
Only L ∘ G is determinized and minimized, so its disambiguation symbols are removed before C and H.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self, TypeAlias

import numpy as np

from wfst.algorithms.compose.driver import compose
from wfst.algorithms.determinize.driver import NotFunctionalError, TooLargeError, determinize
from wfst.algorithms.minimize.driver import minimize
from wfst.core.arrays import INF, LARGEST_ID, Ints
from wfst.core.errors import InputError, warn
from wfst.core.graph import EPSILON, Graph, build_graph
from wfst.core.messages import listing
from wfst.core.semirings import TROPICAL
from wfst.core.symbols import (
    FAILURE,
    UNKNOWN,
    Name,
    Symbols,
    label_array,
    names_and_labels,
    with_names,
)
from wfst.inference.observations import as_sequence_list
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.inference.symbol_matching import match_labels
from wfst.machines.fst import Fst, graph_of, make_fst, with_graph
from wfst.machines.model import Model, search_graph_of
from wfst.models.ngram.model import NGram
from wfst.tasks.base import Task
from wfst.tasks.speech.lexicon import (
    BACK_OFF,
    Lexicon,
    is_disambiguation_symbol,
    pronunciations_in,
)
from wfst.tasks.speech.topologies import Context

Grammar: TypeAlias = Model | Iterable[Name]

_DELTA = 1e-9  # Determinization and minimization quantize costs to this step.
_EPSILON_STAND_IN = LARGEST_ID  # A label that no machine uses.


def word_loop(words: Iterable[Name]) -> Fst:
    """Return a grammar G that accepts one or more of `words` in any order, all equally likely.

    Parameters
    ----------
    words : iterable of str or int
        The vocabulary. Repeats are ignored.

    Returns
    -------
    Fst
        An acceptor in the tropical semiring, in which each word costs log(number of words).

    Raises
    ------
    InputError
        If there are no words.

    Examples
    --------
    >>> round(word_loop(["yes", "no"]).decode(["no", "no", "yes"]).probability, 9)
    0.125
    """
    table = Symbols(dict.fromkeys(as_sequence_list(words)).keys())
    if not table:
        raise InputError("a word loop needs at least one word")
    size, labels = len(table), np.tile(label_array(table), 2)
    graph = Graph(  # Every word leads from both states, 0 and 1, to the final state 1.
        start=0,
        offsets=np.arange(3) * size,
        targets=np.ones_like(labels),
        inputs=labels,
        outputs=labels,
        costs=np.full(2 * size, math.log(size)),
        finals=np.array([INF, 0.0]),
    )
    return make_fst(graph, Naming(NUMBERED, table, table), TROPICAL)


def as_grammar(grammar: Grammar) -> Fst:
    """Return G as a machine over words, whose back-off arcs are epsilons."""
    if isinstance(grammar, NGram):
        return grammar.compile(backoff="epsilon")
    machine = grammar.compile() if isinstance(grammar, Model) else word_loop(grammar)
    graph, words = graph_of(machine), machine.input_symbols
    if words is None:
        raise InputError("the grammar's words have no names; give it its symbol table")
    is_backoff = np.isin(graph.inputs, [words.label(n) for n in (FAILURE, BACK_OFF) if n in words])
    inputs = np.where(is_backoff, EPSILON, graph.inputs)
    outputs = np.where(is_backoff, EPSILON, graph.outputs)
    return with_graph(machine, replace(graph, inputs=inputs, outputs=outputs))


def static_graph(
    topology: Fst,
    lexicon: Fst,
    grammar: Grammar,
    *,
    context: Context | Fst | None = None,
    optimize: bool = True,
) -> Fst:
    """Compose the machines H, C, L and G into a decoding graph.

    `DecodingGraph` does this from a `Lexicon`, and keeps the parts that word boundaries need.

    Parameters
    ----------
    topology : Fst
        H, such as `hmm_topology` or `ctc_topology` returns.
    lexicon : Fst
        L, such as `Lexicon.compile` returns. To be determinized it needs `disambiguate=True`.
    grammar : Model or iterable of str
        G: an `NGram`, any acceptor, or the words for a `word_loop`.
    context : Context or Fst, optional
        C, such as `triphone_context` returns. Without it, H writes plain phones.
    optimize : bool, default True
        Whether to determinize and minimize L ∘ G in the tropical semiring, so that words share
        their prefixes. It is skipped if it fails, or makes the graph far larger.

    Returns
    -------
    Fst
        H ∘ C ∘ L ∘ G, from the columns of scores to words, without disambiguation symbols.
    """
    context = context.machine if isinstance(context, Context) else context
    if not (isinstance(grammar, Fst) and grammar.input_symbols is None):
        grammar = as_grammar(grammar)
    graph, words = graph_of(grammar), grammar.input_symbols
    if words is not None and BACK_OFF in (lexicon.output_symbols or ()):
        words = with_names(words, {BACK_OFF: 0})
        graph = replace(graph, inputs=_epsilons_as(words.label(BACK_OFF), graph.inputs))
    graph = compose(*_match(lexicon, graph, words)).graph
    if optimize:
        graph = _optimize(graph)
    phones = lexicon.input_symbols
    disambiguation_labels = [
        label
        for name, label in names_and_labels(phones or Symbols())
        if is_disambiguation_symbol(name)
    ]
    inputs = np.where(np.isin(graph.inputs, disambiguation_labels), EPSILON, graph.inputs)
    graph = expand_phones(topology, context, replace(graph, inputs=inputs), phones)
    naming = Naming(NUMBERED, topology.input_symbols, grammar.output_symbols)
    return make_fst(graph, naming, TROPICAL)


def expand_phones(
    topology: Fst, context: Fst | None, graph: Graph, phones: Symbols | None
) -> Graph:
    """Return H ∘ C ∘ `graph`, where `phones` names the input labels of `graph`."""
    input_symbols = phones
    for stage in (topology,) if context is None else (context, topology):
        graph = _compose_between_phones(*_match(stage, graph, input_symbols))
        input_symbols = stage.input_symbols
    return graph


def _match(left: Fst, right: Graph, right_inputs: Symbols | None) -> tuple[Graph, Graph]:
    """Return both graphs, relabelled so that the left's outputs match the right's inputs."""
    return match_labels(graph_of(left), left.output_symbols, right, right_inputs, keep_right=True)


def _epsilons_as(label: int, labels: Ints) -> Ints:
    return np.where(labels == EPSILON, np.int32(label), labels)


def _optimize(graph: Graph) -> Graph:
    """Determinize and minimize `graph`, or return it unchanged if that fails or is too large."""
    try:
        deterministic = determinize(
            graph,
            in_log=False,
            tolerance=_DELTA,
            max_states=3 * graph.size + 10_000,
            max_bytes=500 * graph.size + 10**8,
        )
        return minimize(deterministic, _DELTA).graph
    except (TooLargeError, NotFunctionalError):
        return graph


def _compose_between_phones(left: Graph, right: Graph) -> Graph:
    """Compose, taking the epsilon arcs of `right` only between phones if `left` allows that.

    If the start of `left` is its only final state, then that state lies between phones. The
    epsilons become a label that only a loop at that state writes, so no phone is split by one.
    """
    if np.flatnonzero(left.finals < INF).tolist() != [left.start]:
        return compose(left, right).graph
    with_loop = build_graph(
        left.start,
        left.finals,
        sources=np.append(left.sources(), left.start),
        targets=np.append(left.targets, left.start),
        inputs=np.append(left.inputs, EPSILON),
        outputs=np.append(left.outputs, _EPSILON_STAND_IN),
        costs=np.append(left.costs, 0.0),
    ).graph
    inputs = _epsilons_as(_EPSILON_STAND_IN, right.inputs)
    return compose(with_loop, replace(right, inputs=inputs)).graph


class DecodingGraph(Task):
    """The graph H ∘ C ∘ L ∘ G together with its parts, from which a `Decoder` finds word times.

    Parameters
    ----------
    topology : Fst
        H, such as `hmm_topology` or `ctc_topology` returns.
    lexicon : Lexicon
        The pronunciations. Only those whose phones `topology` has, or `context` if it is given,
        are used. A word of the grammar that has none is left out with a warning.
    grammar : Model or iterable of str
        G: an `NGram`, any acceptor, or the words for a `word_loop`.
    context : Context or Fst, optional
        C, such as `triphone_context` returns. Without it, H writes plain phones.
    silence : str, optional
        A phone that may come before, between and after the words.
    silence_probability : float, default 0.5
        The probability of silence at each of those places, strictly between 0 and 1.
    optimize : bool, default True
        Whether to determinize and minimize L ∘ G, as for `static_graph`.

    Attributes
    ----------
    machine : Fst
        The graph, from the columns of scores to words.
    topology, grammar : Fst
        H and G.
    context : Fst or None
        C.
    lexicon : Lexicon
        The pronunciations that the graph uses.
    missing : list
        The words of the grammar that were left out.

    Raises
    ------
    InputError
        If `silence` is not a known phone, or the grammar accepts nothing that can be pronounced.

    Examples
    --------
    >>> phones, lexicon = wfst.speech.hmm_topology("a b".split()), Lexicon({"ab": "a b", "b": "b"})
    >>> DecodingGraph(phones, lexicon, ["ab", "b"]).machine.decode([3, 4, 5] * 2).output
    ['b', 'b']
    """

    _KIND = "decoding graph"

    def __init__(
        self,
        topology: Fst,
        lexicon: Lexicon,
        grammar: Grammar,
        *,
        context: Context | Fst | None = None,
        silence: str | None = None,
        silence_probability: float = 0.5,
        optimize: bool = True,
    ) -> None:
        context = context.machine if isinstance(context, Context) else context
        if not (
            isinstance(topology, Fst)
            and isinstance(lexicon, Lexicon)
            and isinstance(context, Fst | None)
        ):
            raise InputError("give an Fst for the topology and for any context, and a Lexicon")
        self.topology, self.context, self.grammar = topology, context, as_grammar(grammar)
        self._silence_options: dict[str, Any] = {
            "silence": silence,
            "silence_probability": silence_probability,
        }
        phones = set((context or topology).output_symbols or ())
        if silence is not None and silence not in phones:
            raise InputError(
                f"silence is {silence!r}, but the phones are: {listing(sorted(phones))}"
            )
        words = [w for w in self.grammar.input_symbols or () if w not in (FAILURE, BACK_OFF)]
        entries = [entry for word in words for entry in pronunciations_in(lexicon, word, phones)]
        if not entries:
            raise InputError(
                f"no word of the grammar ({listing(words, most=4)}) is in the lexicon with phones "
                f"that the topology has ({listing(sorted(phones), most=6)})"
            )
        self.lexicon, pronounced = Lexicon(entries), {entry.word for entry in entries}
        self.missing = [word for word in words if str(word) not in pronounced and word != UNKNOWN]
        if self.missing:
            warn(
                f"{len(self.missing):,} of the grammar's words have no pronunciation in known "
                f"phones: {listing(self.missing)}"
            )
        lexicon_fst = self.lexicon.compile(disambiguate=bool(optimize), **self._silence_options)
        self.machine = static_graph(
            topology, lexicon_fst, self.grammar, context=context, optimize=optimize
        )
        if not self.machine.num_states:
            raise InputError("the grammar accepts no sequence of words that have a pronunciation")

    def _facts(self) -> dict[str, object]:
        return {
            "states": self.machine.num_states,
            "arcs": self.machine.num_arcs,
            "words": len(self.lexicon.words),
            "columns": search_graph_of(self.machine).table.width,
        }

    def _state(self) -> dict[str, Any]:
        return {
            "machine": self.machine,
            "topology": self.topology,
            "context": self.context,
            "grammar": self.grammar,
            "missing": self.missing,
            "_pauses": self._silence_options,
            "lexicon": list(self.lexicon),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        graph = cls.__new__(cls)  # The constructor would build the machine again.
        graph.machine, graph.topology = state["machine"].compile(), state["topology"].compile()
        graph.context = state["context"].compile() if state["context"] else None
        graph.grammar = state["grammar"].compile()
        graph.lexicon, graph.missing = Lexicon(state["lexicon"]), list(state["missing"])
        graph._silence_options = {
            name: state["_pauses"][name] for name in ("silence", "silence_probability")
        }
        return graph
