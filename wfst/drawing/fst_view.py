"""A model as a diagram: which of its states and arcs to show, and the text on each."""

from collections.abc import Hashable
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wfst.algorithms.phi_rho import NO_PHI_RHO, PhiRhoLabels
from wfst.algorithms.shortest_distance import backward_costs, forward_costs
from wfst.core.arrays import INF, Floats, Indices, Longs, probabilities_of, sums_by
from wfst.core.errors import DivergenceError, InputError
from wfst.core.graph import EPSILON, Graph
from wfst.core.messages import listing
from wfst.core.symbols import FAILURE, OTHER, names_of
from wfst.core.validation import as_floats
from wfst.drawing import subgraph
from wfst.drawing.diagram import Diagram, Edge, Node
from wfst.drawing.labels import display_name, weight_text
from wfst.inference.path import Naming, Path, arc_numbers
from wfst.inference.state_names import NUMBERED, StateNames, state_text

_MOST_LINES, _MOST_IN_ALL = 12, 160  # Of text: on an arrow, and on all.
_GREEK = {FAILURE: "φ", OTHER: "ρ"}  # noqa: RUF001


class DrawOptions(NamedTuple):
    """The arguments of `Model.draw`."""

    weights: str | None
    highlight: Any
    widths: Any
    around: Any
    radius: int
    most: int


class ViewOptions(NamedTuple):
    """The same, in the arcs and states of a sketch's graph."""

    as_costs: bool
    most: int
    marked: Indices | None = None
    counts: Floats | None = None
    centre: int | None = None
    radius: int = 0


class FstView:
    """A machine to draw. `parts` names its states by those that they were composed from."""

    _CURE = "give widths=model.trellis(observed)"  # For a machine without posteriors.

    def __init__(
        self,
        graph: Graph,
        naming: Naming,
        special: PhiRhoLabels = NO_PHI_RHO,
        *,
        is_acceptor: bool = False,
        parts: StateNames | None = None,
    ) -> None:
        self.graph, self.naming, self.special = graph, naming, special
        self.is_acceptor, self.parts = is_acceptor, parts
        self.searched = graph  # The graph that the model's paths and counts are in.
        self.own_arcs: Indices | None = None  # By arc of that, if it is another graph; or -1.

    def node(self, state: int, choices: ViewOptions) -> Node:
        """Return how a state looks."""
        at, final = np.array([state]), float(self.graph.finals[state])
        name = display_name(self.naming.states.texts(at)[0]) + _after_slash(final, choices) * (
            final < INF
        )
        return Node(
            name, final < INF, (display_name(self.parts.texts(at)[0]),) if self.parts else ()
        )

    def lines(self, arc: int, choices: ViewOptions) -> list[str]:
        """Return the text of an arc."""
        graph, at = self.graph, slice(arc, arc + 1)
        names = names_of(graph.inputs[at], self.naming.inputs)
        if not self.is_acceptor:
            names += names_of(graph.outputs[at], self.naming.outputs)
        symbols = ":".join(display_name(_GREEK.get(name, name)) for name in names)  # type: ignore[arg-type]
        return [symbols + _after_slash(graph.costs[arc], choices) + count_text(arc, choices)]

    def key(self, choices: ViewOptions) -> list[str]:
        """Return what a reader must be told about the labels."""
        graph = self.graph
        is_weighted = graph.costs.any() or graph.finals[graph.finals < INF].any()
        notes = ["Weights are costs."] * bool(choices.as_costs and is_weighted)
        return notes + ["Widths and [numbers] are expected counts."] * (choices.counts is not None)

    def diagram_for(self, asked: DrawOptions, as_costs: bool) -> Diagram:
        """Return the `diagram` that was asked for, or raise `InputError`."""
        marked = None if asked.highlight is None else self.arcs_on(asked.highlight)
        counts = None if asked.widths is None else self.counts(asked.widths)
        centre = None if asked.around is None else self.state_named(asked.around)
        return self.diagram(ViewOptions(as_costs, asked.most, marked, counts, centre, asked.radius))

    def diagram(self, choices: ViewOptions) -> Diagram:
        """Return the whole machine if it is small enough, and otherwise a part."""
        graph, marked = (
            self.graph,
            np.zeros(0, np.int64) if choices.marked is None else choices.marked,
        )
        if choices.centre is not None:
            part = subgraph.neighbourhood(graph, choices.centre, choices.radius, choices.most // 3)
        else:
            part = subgraph.whole(graph, choices.most) or subgraph.likeliest(
                graph, choices.most // 3, marked, choices.counts
            )
        places = {state: i for i, state in enumerate(part.states.tolist())}
        visited = (
            set() if choices.marked is None else {graph.start, *graph.targets[marked].tolist()}
        )
        drawn = np.bincount(part.states.searchsorted(graph.sources()[part.arcs]), None, len(places))
        missing = (graph.offsets[part.states + 1] - graph.offsets[part.states] - drawn).tolist()
        nodes = []
        for state, more in zip(places, missing, strict=True):
            node = self.node(state, choices)
            notes = node.notes + (f"+{more:,}",) * (more > 0)
            nodes.append(
                node._replace(
                    notes=notes, is_marked=state in visited, is_centre=state == choices.centre
                )
            )
        key = self.key(choices)
        if (len(places), len(part.arcs)) != (graph.num_states, graph.num_arcs):
            key.append(
                f"{part.name}: {len(places):,} of {graph.num_states:,} states and "
                f"{len(part.arcs):,} of {graph.num_arcs:,} arcs."
            )
            key += ["+n: that many arcs from the state are left out."] * any(missing)
        return Diagram(
            nodes, self._edges(part.arcs, marked, places, choices), places.get(graph.start), key
        )

    def state_named(self, name: object) -> int:
        """Return the state with this name, or else the one whose name is written so."""
        if not isinstance(name, Hashable):
            raise InputError(f"{name!r:.60} is no state's name; give a string, a number or a tuple")
        count, text = self.graph.num_states, state_text(name)  # type: ignore[arg-type]
        if (
            self.naming.states is NUMBERED
            and text.isdecimal()
            and len(text) < 12
            and int(text) < count
        ):
            return int(text)
        names = [] if self.naming.states is NUMBERED else self.naming.states.of(np.arange(count))
        for wanted, among in (name, names), (text, map(state_text, names)):
            for state, own in enumerate(among):
                if own == wanted:
                    return state
        some = listing(self.naming.states.texts(np.arange(min(count, 8)))) + ", ..." * (count > 8)
        raise InputError(f"there is no state {name!r}; the states are {some}")

    def arcs_on(self, path: Any) -> Indices:
        """Return the arcs of a `Path`, or of a list of states."""
        if isinstance(path, Path) and getattr(path, "_graph", None) is self.searched:
            return self.own(arc_numbers(path))
        if not isinstance(path, Path | list | tuple):
            raise InputError(f"highlight is {path!r:.60}; give a Path, as from decode, or states")
        names = path.states if isinstance(path, Path) else path
        known = cache(self.state_named)
        unread = list(map(str, reversed(path.input))) if isinstance(path, Path) else []
        states = [
            (known if isinstance(name, Hashable) else self.state_named)(name) for name in names
        ]
        if self.own_arcs is not None and states[:1] != [self.graph.start]:
            states.insert(0, self.graph.start)
        return np.array(
            [arc for ends in pairwise(states) for arc in self._step(*ends, unread)], int
        )

    def own(self, arcs: Indices) -> Indices:
        """Return the sketch's arcs for those that the model searches."""
        arcs = arcs if self.own_arcs is None else self.own_arcs[arcs]
        return arcs[arcs >= 0]

    def counts(self, widths: Any) -> Floats:
        """Return a number for each arc, given one for each of the model's, or "posterior"."""
        if isinstance(widths, str) and widths == "posterior":
            return self._posteriors()
        counts = as_floats(getattr(widths, "arc_counts", widths), "widths")
        if counts.shape != (self.searched.num_arcs,) or not np.all((counts >= 0) & (counts < INF)):
            raise InputError(
                f'widths is "posterior", a trellis of this model, or a count for each of its '
                f"{self.searched.num_arcs:,} arcs()"
            )
        if self.own_arcs is None:
            return counts
        return sums_by(self.own_arcs + 1, counts, self.graph.num_arcs + 1)[1:]

    def _posteriors(self) -> Floats:
        graph, cure = self.graph, self._CURE
        if self.special.failure != NO_PHI_RHO.failure:
            raise InputError(f"the machine has failure arcs; use remove_failures(), or {cure}")
        try:
            before, after = (f(graph, in_log=True) for f in (forward_costs, backward_costs))
        except DivergenceError:
            raise InputError(
                f"the paths' weights have no finite sum to share out; {cure}"
            ) from None
        if not graph.num_states or after[graph.start] == INF:
            return np.zeros(graph.num_arcs)
        through = before[graph.sources()] + graph.costs + after[graph.targets]
        return probabilities_of(through - after[graph.start])

    def _step(self, source: int, target: int, unread: list[str]) -> list[int]:
        """Return an arc between two states, after any failure arcs: if any, one that reads on."""
        graph, taken = self.graph, list[int]()
        while True:
            arcs = np.arange(*graph.offsets[source : source + 2])
            direct, back = (
                arcs[graph.targets[arcs] == target],
                arcs[graph.inputs[arcs] == self.special.failure],
            )
            if len(direct):
                names = list(map(str, names_of(graph.inputs[direct], self.naming.inputs)))
                reads = np.array([[name] == unread[-1:] for name in names])
                arc = direct[np.lexsort((graph.costs[direct], ~reads))[0]]
                if unread and graph.inputs[arc] not in (EPSILON, self.special.failure):
                    unread.pop()
                return [*taken, int(arc)]
            if len(back) == 0:
                ends = self.naming.states.texts(np.array([source, target]))
                raise InputError(
                    f"the path to highlight goes from {ends[0]} to {ends[1]}, and no arc does"
                )
            taken.append(int(back[0]))
            source = int(graph.targets[back[0]])

    def _edges(
        self, arcs: Longs, marked: Indices, places: dict[int, int], choices: ViewOptions
    ) -> list[Edge]:
        graph, counts = self.graph, choices.counts
        is_dashed = np.isin(graph.inputs[arcs], [EPSILON, self.special.failure])
        sources, targets = (
            graph.sources()[arcs].astype(np.int64),
            graph.targets[arcs].astype(np.int64),
        )
        is_loop = (
            sources == targets
        )  # Graphviz draws a state's second loop through the first's text.
        is_dashed &= ~(is_loop & np.isin(sources, sources[is_loop & ~is_dashed]))
        keys = sources << 32 | targets << 1 | is_dashed
        order = np.argsort(keys, kind="stable")
        arrows, firsts = np.unique(keys[order], return_index=True)
        groups = np.split(arcs[order], firsts[1:])[: len(arrows)]
        room = _MOST_LINES
        while room > 3 and sum(min(len(group), room) for group in groups) > _MOST_IN_ALL:
            room -= 1
        widest = (
            0.0 if counts is None else max((counts[group].sum() for group in groups), default=0)
        )
        edges = []
        for key, group in zip(arrows.tolist(), groups, strict=True):
            told, is_on = group, np.isin(group, marked)
            if len(group) > room:
                ranks = graph.costs[group] if counts is None else -counts[group]
                first = np.lexsort((ranks, ~is_on))[: room - 1]
                told, is_on = group[first], is_on[first]
            pairs = zip(told.tolist(), is_on.tolist(), strict=True)
            lines = [(line, on) for arc, on in pairs for line in self.lines(arc, choices)]
            lines += [(f"({len(group) - len(told):,} more)", False)] * (len(told) < len(group))
            share = None if counts is None else counts[group].sum() / (widest or 1)
            ends = places[key >> 32], places[key >> 1 & 0x7FFFFFFF]
            edges.append(Edge(*ends, lines, bool(key & 1), share))
        return edges


class LatticeView(FstView):
    """Arcs show their outputs and posteriors, and states their frames, if they have them."""

    _CURE = "draw the lattice(observed) of one sequence, or use draw()"

    def node(self, state: int, choices: ViewOptions) -> Node:
        (name,) = self.naming.states.of(np.array([state]))
        is_timed = isinstance(name, tuple) and bool(name) and isinstance(name[0], int)
        frame = str(name[0]) if isinstance(name, tuple) and is_timed else ""
        return Node(frame, bool(self.graph.finals[state] < INF), is_small=True)

    def lines(self, arc: int, choices: ViewOptions) -> list[str]:
        (word,) = names_of(self.graph.outputs[arc : arc + 1], self.naming.outputs)
        return [f"{display_name(word)} {count_text(arc, choices)[2:-1]}"]

    def key(self, choices: ViewOptions) -> list[str]:
        return ["Widths and numbers are posteriors. Orange: the best path."]


def count_text(arc: int, choices: ViewOptions) -> str:
    """Return what follows an arc's label if widths stand for counts."""
    if choices.counts is None:
        return ""
    count = choices.counts[arc]
    return f" [{count:,.0f}]" if count >= 999.5 else f" [{count:.3g}]".replace("e-0", "e-")


def _after_slash(cost: float, choices: ViewOptions) -> str:
    return "" if abs(cost) < 1e-12 else "/" + weight_text(-cost, choices.as_costs)
