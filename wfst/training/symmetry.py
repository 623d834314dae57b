"""The warning for a start that training cannot leave."""

import numpy as np

from wfst.algorithms.phi_rho import NO_PHI_RHO
from wfst.core.errors import warn
from wfst.core.messages import Message, Option, listing
from wfst.training.accumulators import VectorCounter
from wfst.training.colour_refinement import alike_states
from wfst.training.constraints import Constraints
from wfst.training.e_step_sharded import Data


def warn_of_symmetry(examples: Data, rules: Constraints) -> None:
    """Warn of states that start out alike, unless labels, rules or other stages may part them."""
    if (
        len(examples.problem.stages) > 1
        or examples.has_labels
        or not (data := examples.sample).parts
    ):
        return
    search_graph, counter = data.parts[0].wiring.search_graph, data.parts[0].counter
    if search_graph.special != NO_PHI_RHO or not rules.update.is_plain:
        return
    if isinstance(counter, VectorCounter):
        if search_graph.emissions is None:
            return
        sums = np.abs(search_graph.encoder.costs(counter.rows[:50])).clip(max=1e9).sum(axis=0)
        flavours = np.append(1.0, 2 + np.log1p(sums))[search_graph.graph.inputs]
    else:
        table = search_graph.table
        marks = np.repeat(np.random.default_rng(0).random(table.num_rows), np.diff(table.offsets))
        marks -= table.costs
        flavours = search_graph.label_sums(np.exp(marks, out=marks))
    if states := alike_states(search_graph.graph, flavours):
        names = listing(search_graph.naming.states.texts(np.array(states)))
        warn(
            Message(
                f"states {names} start out alike, and training cannot break that symmetry; "
                "vary their weights, or pass ",
                Option("randomize", True),
            )
        )
