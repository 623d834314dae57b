"""The warning for a start that training cannot leave."""

import numpy as np

from wfst.algorithms.phi_rho import PLAIN
from wfst.core.errors import listing, warn
from wfst.training.accumulators import VectorCounter
from wfst.training.colour_refinement import alike_states
from wfst.training.constraints import Rules
from wfst.training.e_step_sharded import Data


def warn_of_symmetry(examples: Data, rules: Rules) -> None:
    """Warn of states that start out alike, unless labels, rules or other stages may part them."""
    if (
        len(examples.problem.stages) > 1
        or examples.has_labels
        or not (data := examples.sample).parts
    ):
        return
    lowered, counter = data.parts[0].wiring.lowered, data.parts[0].counter
    if lowered.special != PLAIN or not rules.update.is_plain:
        return
    if isinstance(counter, VectorCounter):
        if lowered.emissions is None:
            return
        sums = np.abs(lowered.observer.costs(counter.rows[:50])).clip(max=1e9).sum(axis=0)
        flavours = np.append(1.0, 2 + np.log1p(sums))[lowered.graph.inputs]
    else:
        table = lowered.table
        marks = np.repeat(np.random.default_rng(0).random(table.num_rows), np.diff(table.offsets))
        marks -= table.costs
        flavours = lowered.label_sums(np.exp(marks, out=marks))
    if states := alike_states(lowered.graph, flavours):
        warn(
            f"states {listing(lowered.naming.states.texts(np.array(states)))} start out alike, and "
            "training cannot break that symmetry; vary their weights, or pass randomize=True"
        )
