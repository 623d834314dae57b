"""The warning about an initial model with states that EM can never tell apart."""

import numpy as np

from wfst.algorithms.phi_rho import NO_PHI_RHO
from wfst.core.errors import warn
from wfst.core.messages import Message, Option, listing
from wfst.training.accumulators import VectorAccumulator
from wfst.training.colour_refinement import symmetric_states
from wfst.training.constraints import Constraints
from wfst.training.sharded_e_step import AnyEStep


def warn_of_symmetry(e_step: AnyEStep, constraints: Constraints) -> None:
    """Warn of states that start out alike, unless something else may break the symmetry.

    Other stages, labelled examples, phi and rho arcs, ties, locks and given frame scores all may.
    """
    if len(e_step.trainable.stages) > 1 or e_step.has_labels or not e_step.local.batches:
        return
    _, parameter_map, accumulator = e_step.local.batches[0]
    search_graph = parameter_map.search_graph
    if search_graph.phi_rho != NO_PHI_RHO or not constraints.m_step.is_plain:
        return

    # Hash what each arc emits to a number: by its costs on some frames, or by a random projection.
    if isinstance(accumulator, VectorAccumulator):
        if search_graph.emissions is None:
            return
        costs = search_graph.encoder.costs(accumulator.rows[:50])
        weights = np.random.default_rng(0).random((len(costs), 1))
        sums = (np.abs(costs).clip(max=1e9) * weights).sum(axis=0)
        signatures = np.append(1.0, 2 + np.log1p(sums))[search_graph.graph.inputs]
    else:
        table = search_graph.table
        logs = np.repeat(np.random.default_rng(0).random(table.num_rows), np.diff(table.offsets))
        logs -= table.costs
        signatures = search_graph.label_sums(np.exp(logs, out=logs))

    if states := symmetric_states(search_graph.graph, signatures):
        names = listing(search_graph.naming.states.texts(np.array(states)))
        warn(
            Message(
                f"states {names} start out alike, and training cannot break that symmetry; "
                "vary their weights, or pass ",
                Option("randomize", True),
            )
        )
