"""Builds the static decoding graph H ∘ C ∘ L ∘ G (Mohri, Pereira and Riley 2002).

G is a grammar over words, L the lexicon, C the phones' context dependency, and H their topology.
Only L ∘ G is determinized and minimized, so its disambiguation symbols are removed before C and H.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Self, TypeAlias

import numpy as np

from wfst.algorithms.compose.driver import compose
from wfst.algorithms.determinize.driver import NotFunctionalError, TooLargeError, determinize
from wfst.algorithms.minimize.driver import minimize
from wfst.core.arrays import INF, LARGEST_ID, Ints
from wfst.core.errors import InputError, locate, warn
from wfst.core.graph import EPSILON, Graph, build_graph
from wfst.core.messages import Message, Option, listing
from wfst.core.options import check_flag
from wfst.core.semirings import TROPICAL
from wfst.core.symbols import (
    FAILURE,
    OTHER,
    SENTENCE_MARKS,
    UNKNOWN,
    Name,
    Symbols,
    label_array,
    names_and_labels,
    names_of,
    with_names,
)
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.inference.symbol_matching import match_labels
from wfst.machines.fst import Fst, graph_of, make_fst, with_graph
from wfst.machines.model import Model, search_graph_of
from wfst.models.ngram.model import NGram
from wfst.tasks.base import Task
from wfst.tasks.speech.arguments import as_names, check_kind
from wfst.tasks.speech.lexicon import (
    BACK_OFF,
    Lexicon,
    check_silence,
    is_disambiguation_symbol,
    pronunciations_in,
)
from wfst.tasks.speech.topologies import Context

Grammar: TypeAlias = Model | Iterable[Name]

_DELTA = 1e-9  # Determinization and minimization quantize costs to this step.
_NOT_SPOKEN = SENTENCE_MARKS | {UNKNOWN, FAILURE, OTHER}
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
    table = Symbols(dict.fromkeys(as_names("words", words)).keys())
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


def as_grammar(grammar: Grammar, argument: str = "grammar") -> Fst:
    """Return G as a machine over words, whose back-off arcs are epsilons."""
    if isinstance(grammar, NGram):
        return grammar.compile(backoff="epsilon")
    if isinstance(grammar, str) or not isinstance(grammar, Model | Iterable):
        raise InputError(
            f"{argument} is {grammar!r:.60}; give a list of words, or a model from wfst.read"
        )
    machine = grammar.compile().remove_flags() if isinstance(grammar, Model) else word_loop(grammar)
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
        their prefixes. It is skipped with a warning if it fails, or makes the graph far larger.

    Returns
    -------
    Fst
        H ∘ C ∘ L ∘ G, from the columns of scores to words, without disambiguation symbols.

    Warns
    -----
    WfstWarning
        If L lacks words of G, if H or C lacks phones of L, or if L ∘ G is not optimized after all.
    """
    context = _checked_context(topology, context)
    check_kind("lexicon", lexicon, Fst, "an Fst, such as Lexicon.compile(disambiguate=True)")
    optimize = check_flag("optimize", optimize)
    if not (isinstance(grammar, Fst) and grammar.input_symbols is None):
        grammar = as_grammar(grammar)
    topology, lexicon = topology.remove_flags(), lexicon.remove_flags()
    context = None if context is None else context.remove_flags()
    _warn_if_unwritten(lexicon, grammar, "the lexicon lacks words of the grammar")
    if context is None:
        _warn_if_unwritten(topology, lexicon, "the topology lacks phones of the lexicon")
    else:
        _warn_if_unwritten(context, lexicon, "the context lacks phones of the lexicon")
    return _compose_parts(topology, context, lexicon, grammar, optimize)


def _checked_context(topology: object, context: Context | Fst | None) -> Fst | None:
    """Check the types of H and C, and return the machine of C."""
    check_kind("topology", topology, Fst, "an Fst, such as hmm_topology or ctc_topology returns")
    check_kind("context", context, Context | Fst | None, "an Fst, or what triphone_context returns")
    return context.machine if isinstance(context, Context) else context


def _warn_if_unwritten(left: Fst, right: Fst, problem: str) -> None:
    """Warn of the symbols that `right` reads and `left` cannot write, whose paths are lost."""
    written, labels = left.output_symbols, np.unique(graph_of(right).inputs)
    if written is None or right.input_symbols is None:
        return
    lacking = [
        name
        for name in names_of(labels[labels != EPSILON], right.input_symbols)
        if not (name in written or name in _NOT_SPOKEN or is_disambiguation_symbol(name))
    ]
    if lacking:
        warn(f"{problem}, so their paths are left out: {listing(lacking)}")


def _compose_parts(
    topology: Fst, context: Fst | None, lexicon: Fst, grammar: Fst, optimize: bool
) -> Fst:
    if context is not None:
        _warn_if_unwritten(topology, context, "the topology lacks units of the context")
    graph, words = graph_of(grammar), grammar.input_symbols
    if words is not None and BACK_OFF in (lexicon.output_symbols or ()):
        words = with_names(words, {BACK_OFF: 0})
        graph = replace(graph, inputs=_epsilons_as(words.label(BACK_OFF), graph.inputs))
    graph = compose(*_match(lexicon, graph, words)).graph
    if optimize:
        graph = _optimize(graph, is_disambiguated=BACK_OFF in (lexicon.input_symbols or ()))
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


def _optimize(graph: Graph, is_disambiguated: bool) -> Graph:
    """Determinize and minimize `graph`, or warn and return it if that fails or is too large."""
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
        cure = (
            "Use a deterministic grammar"
            if is_disambiguated
            else Message("Compile the lexicon with ", Option("disambiguate", True))
        )
        problem = "L ∘ G cannot be determinized, so decoding may be many times slower. "
        warn(Message(problem, cure, ", or accept that with ", Option("optimize", False)))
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


def _why_missing(words: list[Name], lexicon: Lexicon, phones: Symbols) -> Iterator[InputError]:
    """Yield what the lexicon and the topology lack for `words`, with that as the `argument`."""
    if unlisted := lexicon.missing(words):
        problem = (
            f"{len(unlisted):,} of the grammar's words have no pronunciation in the lexicon: "
            f"{listing(unlisted)}"
        )
        yield locate(InputError(problem), argument="lexicon")
    if listed := [word for word in words if lexicon.pronunciations(word)]:
        used = {
            phone for w in listed for entry in lexicon.pronunciations(w) for phone in entry.phones
        }
        lacking = sorted(phone for phone in used if phone not in phones)
        problem = (
            f"{len(listed):,} of the grammar's words have no pronunciation in known phones: "
            f"{listing(listed)}. The phones lack {listing(lacking)}"
        )
        yield locate(InputError(problem), argument="topology")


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
        context = _checked_context(topology, context)
        check_kind("lexicon", lexicon, Lexicon, "a Lexicon, such as read_lexicon returns")
        check_silence(silence, silence_probability)
        optimize = check_flag("optimize", optimize)
        self.topology, self.context, self.grammar = topology, context, as_grammar(grammar)
        self._silence_options: dict[str, Any] = {
            "silence": silence,
            "silence_probability": silence_probability,
        }
        phones = (context or topology).output_symbols or Symbols()
        if silence is not None and silence not in phones:
            raise InputError(
                f"silence is {silence!r}, but the phones are: {listing(sorted(map(str, phones)))}"
            )
        words = [w for w in self.grammar.input_symbols or () if w not in (FAILURE, BACK_OFF)]
        entries = [entry for word in words for entry in pronunciations_in(lexicon, word, phones)]
        pronounced = {entry.word for entry in entries}
        self.missing = [word for word in words if str(word) not in pronounced and word != UNKNOWN]
        problems = list(_why_missing(self.missing, lexicon, phones))
        if not entries:
            problem = (
                f"no word of the grammar ({listing(words, most=4)}) is in the lexicon with phones "
                f"that the topology has ({listing(sorted(map(str, phones)), most=6)})"
            )
            raise locate(InputError(problem), argument=problems[-1].argument if problems else None)
        for error in problems:
            warn(error)
        self.lexicon = Lexicon(entries)
        lexicon_fst = self.lexicon.compile(disambiguate=optimize, **self._silence_options)
        self.machine = _compose_parts(topology, context, lexicon_fst, self.grammar, optimize)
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
