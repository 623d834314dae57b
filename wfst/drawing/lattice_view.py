"""A machine drawn as a lattice: small states, and on each arc its output and its posterior."""

import numpy as np

from wfst.algorithms.path_sum import shortest_path
from wfst.core.arrays import INF
from wfst.core.graph import Graph
from wfst.drawing.diagram import Node, diagram_picture
from wfst.drawing.fst_view import FstView, ViewOptions, format_count
from wfst.drawing.labels import display_name
from wfst.drawing.picture import Picture
from wfst.inference.path import Naming


class LatticeView(FstView):
    """Arcs show their outputs and posteriors. States show their frame, if their names have one."""

    no_posteriors_advice = "draw the lattice(observed) of one sequence, or use draw()"

    def node(self, state: int, options: ViewOptions) -> Node:
        (name,) = self.naming.states.of(np.array([state]))
        frame = name[0] if isinstance(name, tuple) and name else None
        text = str(frame) if isinstance(frame, int) else ""
        return Node(text, is_final=bool(self.graph.finals[state] < INF), is_small=True)

    def lines(self, arc: int, options: ViewOptions) -> list[str]:
        output = self.symbol(arc, "output")
        assert options.counts is not None
        return [f"{display_name(output)} {format_count(options.counts[arc])}"]

    def legend(self, options: ViewOptions) -> list[str]:
        return ["Widths and numbers are posteriors. Orange: the best path."]


def lattice_picture(graph: Graph, naming: Naming, max_arcs: int) -> Picture:
    """Draw a trimmed graph without failure arcs. Raises `InputError` if its path sum diverges."""
    view = LatticeView(graph, naming)
    posteriors = view.arc_posteriors()
    options = ViewOptions(
        as_costs=False, max_arcs=max_arcs, highlighted=shortest_path(graph), counts=posteriors
    )
    return diagram_picture([view.diagram(options)])
