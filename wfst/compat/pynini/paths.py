"""The strings of a machine: that of its only path, or those of all its paths."""

from collections.abc import Iterator

from wfst.algorithms.scc import cyclic_arcs
from wfst.algorithms.small.arc_lists import ArcLists, ListedArc, as_lists
from wfst.compat.pynini.errors import FstOpError
from wfst.compat.pynini.properties import is_string
from wfst.compat.pynini.tokens import TokenType, resolved, text_of
from wfst.compat.pynini.weights import Weight
from wfst.core.arrays import INF
from wfst.core.graph import NO_STATE, Graph
from wfst.machines.deferred.machine import as_listed
from wfst.machines.named_graph import NamedGraph


def only_path(lists: ArcLists) -> list[ListedArc] | None:
    """Return the arcs of a machine that offers no choice from its start to its end, or None."""
    (state, rows, finals), arcs = lists, list[ListedArc]()
    if state == NO_STATE:
        return None
    while finals[state] == INF and len(rows[state]) == 1 and len(arcs) < len(rows):
        arcs += rows[state]
        state = arcs[-1][0]
    return arcs if finals[state] < INF and not rows[state] else None


def only_output(machine: NamedGraph) -> list[int]:
    """Return the output labels of a machine that is one path, or raise `FstOpError`."""
    listed = as_listed(machine) if "graph" not in vars(machine) else None
    if listed is None and machine.graph.num_states and is_string(machine.graph):
        labels: list[int] = machine.graph.outputs.tolist()
        return labels
    lists = listed.lists if listed else as_lists(machine.graph)
    if lists.start == NO_STATE:
        raise FstOpError("Operation failed: the machine has no path, and so no string")
    if (arcs := only_path(lists)) is None:
        raise FstOpError("Operation failed: the machine is not one path; use shortestpath() first")
    return [arc[2] for arc in arcs]


class StringPathIterator:
    """A cursor over the paths of an acyclic machine, depth first in the order of its arcs."""

    def __init__(
        self, graph: Graph, weight_type: str, inputs: TokenType | None, outputs: TokenType | None
    ) -> None:
        if cyclic_arcs(graph).any():
            raise FstOpError("Operation failed: the machine has a cycle; use shortestpath() first")
        self._lists, self._weight_type = as_lists(graph), weight_type
        self._inputs, self._outputs = resolved(inputs), resolved(outputs)
        self.reset()

    def _walk(self) -> Iterator[float]:
        """Yield each path's cost, with its arcs in `_arcs`."""
        start, rows, finals = self._lists
        if start == NO_STATE:
            return
        if finals[start] < INF:
            yield finals[start]
        pending = [iter(rows[start])]
        while pending:
            if (arc := next(pending[-1], None)) is None:
                pending.pop()
                del self._arcs[-1:]
                continue
            self._arcs.append(arc)
            pending.append(iter(rows[arc[0]]))
            if finals[arc[0]] < INF:
                yield sum(step[3] for step in self._arcs) + finals[arc[0]]

    def reset(self) -> None:
        """Go back to the first path."""
        self._arcs: list[ListedArc] = []
        self._costs = self._walk()
        self.next()

    def next(self) -> None:
        """Go on to the next path."""
        self._cost = next(self._costs, None)

    def done(self) -> bool:
        """Say whether the cursor is past the last path."""
        return self._cost is None

    def error(self) -> bool:
        """Return False, since errors are raised."""
        return False

    def ilabels(self) -> list[int]:
        """Return this path's input labels, with its epsilons."""
        return [arc[1] for arc in self._arcs]

    def olabels(self) -> list[int]:
        """Return this path's output labels, with its epsilons."""
        return [arc[2] for arc in self._arcs]

    def istring(self) -> str:
        """Return this path's input string."""
        return text_of(self.ilabels(), self._inputs)

    def ostring(self) -> str:
        """Return this path's output string."""
        return text_of(self.olabels(), self._outputs)

    def weight(self) -> Weight:
        """Return this path's weight."""
        return Weight(self._weight_type, INF if self._cost is None else self._cost)

    def _remaining(self) -> Iterator[None]:
        while not self.done():
            yield
            self.next()

    def istrings(self) -> Iterator[str]:
        """Yield the input string of each remaining path."""
        return (self.istring() for _ in self._remaining())

    def ostrings(self) -> Iterator[str]:
        """Yield the output string of each remaining path."""
        return (self.ostring() for _ in self._remaining())

    def weights(self) -> Iterator[Weight]:
        """Yield the weight of each remaining path."""
        return (self.weight() for _ in self._remaining())

    def items(self) -> Iterator[tuple[str, str, Weight]]:
        """Yield the input string, output string and weight of each remaining path."""
        return ((self.istring(), self.ostring(), self.weight()) for _ in self._remaining())
