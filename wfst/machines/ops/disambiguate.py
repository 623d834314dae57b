"""Disambiguation of machines: its options, what it refuses, and the quick cases."""

from contextlib import suppress

from wfst.algorithms.determinize import disambiguate as algorithm
from wfst.algorithms.determinize.driver import TooLargeError, determinize, is_deterministic
from wfst.algorithms.encode import encode
from wfst.algorithms.epsilon_closure import null_arcs
from wfst.core.errors import InputError, LimitError
from wfst.core.graph import Graph
from wfst.core.messages import Message, Option
from wfst.core.options import check_count, check_flag
from wfst.core.semirings import TROPICAL, Semiring
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops import optimize
from wfst.machines.ops.phi_rho import expanded_and_trimmed, with_rho_blocked
from wfst.machines.ops.queries import is_functional


def disambiguate(
    machine: NamedGraph,
    *,
    semiring: Semiring[float] | None,
    best_output: bool,
    tolerance: float | None,
    max_states: int | None,
) -> NamedGraph:
    """Return the machine that has one accepting path for each input of `machine`."""
    in_log = optimize.uses_log_semiring(machine, semiring)
    if check_flag("best_output", best_output):
        if in_log and semiring is not None:
            why = " keeps the best path of each input, and so cannot sum paths; leave out "
            raise InputError(Message(Option("best_output"), why, Option("semiring")))
        in_log, semiring = False, TROPICAL
    if max_states is None:
        max_states = max(200_000, 20 * machine.graph.size)
    tolerance = optimize.cost_tolerance(machine, tolerance)
    options = algorithm.Options(
        in_log, best_output, tolerance, check_count("max_states", max_states, 1)
    )
    plain = expanded_and_trimmed(
        optimize.remove_epsilons(machine, semiring=semiring, max_arcs=optimize.DEFAULT_MAX_ARCS)
    )
    if best_output:
        with plain.naming.states.naming_errors():
            null_arcs(plain.graph)  # Raises if an input has ever better outputs.
    graph = _with_prefixes_shared(plain.graph, options)
    if not (graph.inputs.all() and is_deterministic(graph)):
        if not best_output and not is_functional(with_rho_blocked(plain.renumbered(graph))):
            why = "an input has two outputs, so no machine with one path for each is equivalent; "
            raise InputError(Message(why, "keep the best with ", Option("best_output", True)))
        try:
            graph = algorithm.disambiguate(graph, options)
        except TooLargeError:
            raise LimitError(
                Message(
                    f"disambiguation stopped at its limit of {max_states:,} states (",
                    Option("max_states"),
                    "). It never ends if two paths for one input go round loops of different "
                    "costs. Raise the limit, or compose the machine with its input first",
                )
            ) from None
    return with_rho_blocked(plain.renumbered(graph))


def _with_prefixes_shared(graph: Graph, options: algorithm.Options) -> Graph:
    """Determinize over label pairs if that adds no states. It leaves far fewer rivals, or none."""
    encoded, table = encode(graph)
    if not is_deterministic(encoded):
        with suppress(TooLargeError):
            shared = determinize(
                encoded,
                in_log=options.in_log,
                tolerance=options.tolerance,
                max_states=graph.num_states,
                max_bytes=optimize.DEFAULT_MAX_MEMORY,
            )
            return table.decode(shared)
    return graph
