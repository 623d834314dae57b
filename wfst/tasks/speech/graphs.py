"""The static graph H ∘ C ∘ L ∘ G (Mohri, Pereira and Riley 2002)."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self, TypeAlias

import numpy as np

from wfst.algorithms.compose.driver import compose
from wfst.algorithms.determinize.driver import NotFunctionalError, TooLargeError, determinize
from wfst.algorithms.minimize.driver import minimize
from wfst.core.arrays import INF, LARGEST_ID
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
from wfst.tasks.speech.lexicon import BACK_OFF, Lexicon, is_disambiguation_symbol
from wfst.tasks.speech.topologies import Context

Grammar: TypeAlias = Model | Iterable[Name]

_GRAIN = 1e-9
_PASSED = LARGEST_ID


def word_loop(words: Iterable[Name]) -> Fst:
    """Return G for one or more of `words` in any order, each as likely as another.

    >>> round(word_loop(["yes", "no"]).decode(["no", "no", "yes"]).probability, 9)
    0.125
    """
    table = Symbols(dict.fromkeys(as_sequence_list(words)).keys())
    if not table:
        raise InputError("a word loop needs at least one word")
    size, labels = len(table), np.tile(label_array(table), 2)
    costs, finals = np.full(2 * size, math.log(size)), np.array([INF, 0.0])
    graph = Graph(0, np.arange(3) * size, np.ones_like(labels), labels, labels, costs, finals)
    return make_fst(graph, Naming(NUMBERED, table, table), TROPICAL)


def as_grammar(grammar: Grammar) -> Fst:
    """Return a machine over words, in which back-off is by epsilon."""
    if isinstance(grammar, NGram):
        return grammar.compile(backoff="epsilon")
    machine = grammar.compile() if isinstance(grammar, Model) else word_loop(grammar)
    graph, words = graph_of(machine), machine.input_symbols
    if words is None:
        raise InputError("the grammar's words have no names; give it its symbol table")
    backing = np.isin(graph.inputs, [words.label(n) for n in (FAILURE, BACK_OFF) if n in words])
    outputs = graph.outputs * ~backing
    return with_graph(machine, replace(graph, inputs=graph.inputs * ~backing, outputs=outputs))


def static_graph(
    topology: Fst,
    lexicon: Fst,
    grammar: Grammar,
    *,
    context: Context | Fst | None = None,
    optimize: bool = True,
) -> Fst:
    """Return H ∘ C ∘ L ∘ G, from the machines, without disambiguation symbols.

    With `optimize`, L ∘ G is determinized and minimized in the tropical semiring, unless that fails
    or makes it far larger. That is where words come to share their beginnings; H and C then only
    spell the phones out.
    """
    context = context.machine if isinstance(context, Context) else context
    if not (isinstance(grammar, Fst) and grammar.input_symbols is None):
        grammar = as_grammar(grammar)
    graph, words = graph_of(grammar), grammar.input_symbols
    if words is not None and BACK_OFF in (lexicon.output_symbols or ()):
        words = with_names(words, {BACK_OFF: 0})
        graph = replace(
            graph, inputs=np.where(graph.inputs, graph.inputs, np.int32(words.label(BACK_OFF)))
        )
    graph = compose(
        *match_labels(graph_of(lexicon), lexicon.output_symbols, graph, words, keep_right=True)
    ).graph
    if optimize:
        with suppress(TooLargeError, NotFunctionalError):
            limits = {"max_states": 3 * graph.size + 10_000, "max_bytes": 500 * graph.size + 10**8}
            graph = minimize(determinize(graph, in_log=False, grain=_GRAIN, **limits), _GRAIN).graph
    read = lexicon.input_symbols
    marks = [
        label
        for name, label in names_and_labels(read or Symbols())
        if is_disambiguation_symbol(name)
    ]
    graph = replace(graph, inputs=graph.inputs * ~np.isin(graph.inputs, marks))
    naming = Naming(NUMBERED, topology.input_symbols, grammar.output_symbols)
    return make_fst(spelled_out(topology, context, graph, read), naming, TROPICAL)


def spelled_out(topology: Fst, context: Fst | None, graph: Graph, read: Symbols | None) -> Graph:
    """Return H ∘ C ∘ `graph`, whose input labels have the names `read`."""
    for stage in (topology,) if context is None else (context, topology):
        graph = _after(
            *match_labels(graph_of(stage), stage.output_symbols, graph, read, keep_right=True)
        )
        read = stage.input_symbols
    return graph


def _after(left: Graph, right: Graph) -> Graph:
    """Compose. If `left` has a hub, null arcs pass only there, and so never inside a phone."""
    if np.flatnonzero(left.finals < INF).tolist() != [left.start]:
        return compose(left, right).graph
    looped = build_graph(
        left.start,
        left.finals,
        sources=np.append(left.sources(), left.start),
        targets=np.append(left.targets, left.start),
        inputs=np.append(left.inputs, EPSILON),
        outputs=np.append(left.outputs, _PASSED),
        costs=np.append(left.costs, 0.0),
    ).graph
    inputs = np.where(right.inputs, right.inputs, np.int32(_PASSED))
    return compose(looped, replace(right, inputs=inputs)).graph


class DecodingGraph(Task):
    """A static graph together with its parts, from which a `Decoder` finds where words begin.

    `grammar` is an `NGram`, any acceptor, or a list of words to loop over. Those of its words that
    lack a pronunciation in the phones of `topology`, or of `context`, are left out with a warning,
    and listed in `missing`. `machine` is the graph, from columns of scores to words.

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
        self._pauses: dict[str, Any] = {
            "silence": silence,
            "silence_probability": silence_probability,
        }
        phones = set((context or topology).output_symbols or ())
        if silence is not None and silence not in phones:
            raise InputError(
                f"silence is {silence!r}, but the phones are: {listing(sorted(phones))}"
            )
        words = [w for w in self.grammar.input_symbols or () if w not in (FAILURE, BACK_OFF)]
        ways = [w for word in words for w in lexicon.pronunciations(word) if phones >= {*w.phones}]
        if not ways:
            raise InputError(
                f"no word of the grammar ({listing(words, most=4)}) is in the lexicon with phones "
                f"that the topology has ({listing(sorted(phones), most=6)})"
            )
        self.lexicon, spoken = Lexicon(ways), {way.word for way in ways}
        self.missing = [word for word in words if str(word) not in spoken and word != UNKNOWN]
        if self.missing:
            count = f"{len(self.missing):,} of the grammar's words have"
            warn(f"{count} no pronunciation in known phones: {listing(self.missing)}")
        spelling = self.lexicon.compile(disambiguate=bool(optimize), **self._pauses)
        self.machine = static_graph(
            topology, spelling, self.grammar, context=context, optimize=optimize
        )
        if not self.machine.num_states:
            raise InputError("the grammar accepts no row of the words that have a pronunciation")

    def _facts(self) -> dict[str, object]:
        sizes = {"states": self.machine.num_states, "arcs": self.machine.num_arcs}
        return sizes | {
            "words": len(self.lexicon.words),
            "columns": search_graph_of(self.machine).table.width,
        }

    def _state(self) -> dict[str, Any]:
        names = "machine", "topology", "context", "grammar", "missing", "_pauses"
        return {name: getattr(self, name) for name in names} | {"lexicon": list(self.lexicon)}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        graph = cls.__new__(cls)
        for name in "machine", "topology", "context", "grammar":
            setattr(
                graph,
                name,
                None if name == "context" and not state[name] else state[name].compile(),
            )
        graph.lexicon, graph.missing = Lexicon(state["lexicon"]), list(state["missing"])
        graph._pauses = {
            name: state["_pauses"][name] for name in ("silence", "silence_probability")
        }
        return graph
