"""Epsilon removal, determinization, minimization, weight pushing and pruning of machines.

Each function expands phi and rho arcs, runs the algorithm of its name from `wfst.algorithms`, and
reports its failures with the machine's own names. The methods of `Fst` describe the options.
"""

from typing import Literal, TypeAlias

import numpy as np

from wfst.algorithms import push_weights
from wfst.algorithms.determinize.driver import NotFunctionalError, TooLargeError, is_deterministic
from wfst.algorithms.determinize.driver import determinize as determinize_graph
from wfst.algorithms.minimize.driver import minimize as minimize_graph
from wfst.algorithms.optimize import default_tolerance, growth_limit, optimize_lists
from wfst.algorithms.optimize import optimize as optimize_graph
from wfst.algorithms.phi_rho import ABSENT
from wfst.algorithms.prune import prune as prune_graph
from wfst.algorithms.push_labels import push_labels
from wfst.algorithms.reverse import reverse
from wfst.algorithms.rmepsilon import epsilon_arcs
from wfst.algorithms.rmepsilon import remove_epsilons as remove_graph_epsilons
from wfst.core.errors import InputError, LimitError, warn
from wfst.core.messages import Call, Message, Option, listing
from wfst.core.options import check_choice, check_count
from wfst.core.semirings import LOG, REAL, TROPICAL, VITERBI, Semiring
from wfst.core.symbols import OTHER
from wfst.core.validation import check_amount
from wfst.inference.path import Naming, quote_labels
from wfst.inference.phi_rho import label_in
from wfst.machines.deferred.expression import Listed
from wfst.machines.deferred.machine import as_acceptor, as_listed, from_leaf
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops.phi_rho import (
    expanded,
    expanded_and_trimmed,
    expanded_with_shared_labels,
    with_rho_blocked,
)
from wfst.machines.ops.rational import trim

Epsilons: TypeAlias = Literal["auto", "remove", "keep"]

DEFAULT_MAX_ARCS = 200_000_000  # For epsilon removal.
DEFAULT_MAX_MEMORY = 2_000_000_000  # Bytes, for determinization.
_OPTIMIZE = Call("optimize()", "wfst optimize")


def remove_epsilons(
    machine: NamedGraph, *, semiring: Semiring[float] | None, max_arcs: int
) -> NamedGraph:
    """Return the trimmed machine without the arcs that read and write nothing."""
    plain, in_log = expanded_and_trimmed(machine), uses_log_semiring(machine, semiring)
    return _finish(_without_epsilons(plain, in_log, check_count("max_arcs", max_arcs)), semiring)


def determinize(
    machine: NamedGraph,
    *,
    semiring: Semiring[float] | None,
    epsilons: Epsilons,
    tolerance: float | None = None,
    max_states: int | None = None,
    max_memory: int = DEFAULT_MAX_MEMORY,
) -> NamedGraph:
    """Return the equivalent machine in which no state has two arcs with the same input."""
    plain, in_log = expanded_and_trimmed(machine), uses_log_semiring(machine, semiring)
    tolerance = cost_tolerance(plain, tolerance)
    plain = _apply_epsilons_option(plain, epsilons, in_log)
    return _finish(_determinized(plain, in_log, tolerance, max_states, max_memory), semiring)


def minimize(
    machine: NamedGraph,
    *,
    semiring: Semiring[float] | None,
    epsilons: Epsilons,
    tolerance: float | None,
) -> NamedGraph:
    """Return the deterministic machine with the fewest states, determinizing if need be."""
    plain, in_log = expanded_and_trimmed(machine), uses_log_semiring(machine, semiring)
    tolerance = cost_tolerance(plain, tolerance)
    was_deterministic = is_deterministic(plain.graph)  # With epsilon counted as a symbol.
    if not was_deterministic or epsilons != "auto" or plain.is_acceptor():
        before = plain
        plain = _apply_epsilons_option(plain, epsilons, in_log, quiet=was_deterministic)
        if not was_deterministic or plain is not before:
            plain = _determinized(plain, in_log, tolerance, None, DEFAULT_MAX_MEMORY)
    graph = plain.graph
    # An output that copies what a rho arc read must stay on that arc.
    if not plain.is_acceptor() and not _writes_rho(plain):
        graph = push_labels(graph).graph
    return _finish(plain.renumbered(minimize_graph(graph, tolerance).graph), semiring)


def optimize(machine: NamedGraph, *, semiring: Semiring[float] | None) -> NamedGraph:
    """Return a small equivalent machine. One with failure arcs is only trimmed."""
    in_log = uses_log_semiring(machine, semiring)
    if listed := as_listed(machine):
        listed = as_acceptor(listed) or listed
        if lists := optimize_lists(listed.lists, in_log):
            default = machine.semiring if semiring is None else LOG if in_log else TROPICAL
            return from_leaf(Listed(lists, listed.inputs, listed.outputs), default)
    if machine.phi_rho.failure == ABSENT:
        try:
            plain = expanded_with_shared_labels(machine)
            return _finish(plain.renumbered(optimize_graph(plain.graph, in_log)), semiring)
        except LimitError:
            pass
    return _with_semiring(trim(machine), semiring)


def push(
    machine: NamedGraph,
    *,
    semiring: Semiring[float] | None,
    to: Literal["start", "final"],
    labels: bool,
) -> NamedGraph:
    """Trim, and move the weights towards one end; with `labels`, the outputs too."""
    check_choice("to", to, ("start", "final"))
    plain, in_log = expanded_and_trimmed(machine), uses_log_semiring(machine, semiring)
    if labels and to == "final" and plain.graph.num_states:
        backwards = push_labels(reverse(plain.graph).graph).graph
        plain = plain.renumbered(reverse(backwards).graph)
    elif labels:
        plain = plain.renumbered(push_labels(plain.graph).graph)
    with plain.naming.states.naming_errors():
        if to == "final":
            graph = push_weights.push_to_finals(plain.graph, in_log=in_log)
        else:
            graph = push_weights.push_to_start(plain.graph, in_log=in_log, keep_total=True).graph
    has_new_start = graph.num_states != plain.graph.num_states
    return _finish(plain.renumbered(graph) if has_new_start else plain.with_graph(graph), semiring)


def normalize(machine: NamedGraph) -> NamedGraph:
    """Return the stochastic machine: push weights in the log semiring, and drop the total."""
    plain = expanded_and_trimmed(machine)
    with plain.naming.states.naming_errors():
        graph = push_weights.push_to_start(plain.graph, in_log=True, keep_total=False).graph
    return _finish(plain.with_graph(graph), LOG)


def prune(machine: NamedGraph, beam: float) -> NamedGraph:
    """Keep just the arcs and states of paths that cost at most `beam` more than the best."""
    plain = expanded(machine)
    with plain.naming.states.naming_errors():
        kept = prune_graph(plain.graph, check_amount("beam", beam))
        return with_rho_blocked(plain.with_subgraph(kept.graph, kept.states))


def uses_log_semiring(machine: NamedGraph, semiring: Semiring[float] | None) -> bool:
    """Check the option `semiring`, and say whether it sums paths, rather than keeping the best."""
    if semiring not in (None, LOG, TROPICAL, REAL, VITERBI):
        raise InputError(f"semiring is {semiring!r}; use wfst.semirings.LOG or TROPICAL")
    return (semiring or machine.default_semiring) in (LOG, REAL)


def cost_tolerance(machine: NamedGraph, tolerance: float | None) -> float:
    """Check the option `tolerance`, and return the difference under which costs count as equal."""
    if tolerance is None:
        return default_tolerance(machine.graph)
    return max(check_amount("tolerance", tolerance), 1e-15)


def _finish(result: NamedGraph, semiring: Semiring[float] | None) -> NamedGraph:
    """Return the machine to hand back, given what an algorithm made of an expanded one."""
    return with_rho_blocked(_with_semiring(result, semiring))


def _with_semiring(machine: NamedGraph, semiring: Semiring[float] | None) -> NamedGraph:
    """Make `semiring` the default, since a result is equivalent only in the one that was used."""
    if semiring is None:
        return machine
    default = LOG if uses_log_semiring(machine, semiring) else TROPICAL
    return NamedGraph(machine.graph, machine.naming, default)


def _writes_rho(machine: NamedGraph) -> bool:
    """Say whether some arc writes `OTHER`, which copies the symbol that it read."""
    label = label_in(machine.naming.outputs, OTHER)
    return label != ABSENT and label in machine.graph.outputs


def _without_epsilons(machine: NamedGraph, in_log: bool, max_arcs: int) -> NamedGraph:
    with machine.naming.states.naming_errors():
        removed = remove_graph_epsilons(machine.graph, in_log=in_log, max_arcs=max_arcs)
    if removed is None:
        raise LimitError(
            Message(
                f"without epsilons the machine would have over {max_arcs:,} arcs; raise ",
                Option("max_arcs"),
                " to go on, or keep them: every operation follows epsilon arcs exactly",
            )
        )
    return machine.with_subgraph(*removed)


def _apply_epsilons_option(
    machine: NamedGraph, epsilons: Epsilons, in_log: bool, *, quiet: bool = False
) -> NamedGraph:
    """Remove epsilons, or return `machine` itself.

    If "auto" has to keep them it warns, unless `quiet`.
    """
    check_choice("epsilons", epsilons, ("auto", "remove", "keep"))
    if epsilons == "keep" or not epsilon_arcs(machine.graph).any():
        return machine
    if epsilons == "remove":
        return _without_epsilons(machine, in_log, DEFAULT_MAX_ARCS)
    try:
        return _without_epsilons(machine, in_log, growth_limit(machine.graph))
    except LimitError:
        if not quiet:
            warn(
                Message(
                    "epsilon was treated as a symbol, since removing it would make the machine "
                    "many times larger; choose with ",
                    Option("epsilons", "keep"),
                    " or ",
                    Option("epsilons", "remove"),
                )
            )
        return machine


def _determinized(
    machine: NamedGraph, in_log: bool, tolerance: float, max_states: int | None, max_memory: int
) -> NamedGraph:
    """Determinize an expanded and trimmed machine, with epsilon as a symbol."""
    if max_states is None:
        max_states = max(1_000_000, 20 * machine.graph.size)
    max_states = check_count("max_states", max_states, 1)
    max_memory = check_count("max_memory", max_memory, 1)
    naming = machine.naming
    if machine.is_acceptor():
        machine = machine.projected("input")
    try:
        graph = determinize_graph(
            machine.graph,
            in_log=in_log,
            tolerance=tolerance,
            max_states=max_states,
            max_bytes=max_memory,
        )
    except NotFunctionalError as error:
        first, second = (quote_labels(output, naming.outputs) for output in error.outputs)
        read = quote_labels(error.input, naming.inputs)
        raise InputError(
            Message(
                f"the machine cannot be determinized: the input {read} "
                f"has two outputs, {first} and {second}. Use ",
                _OPTIMIZE,
                ", which works on any machine",
            )
        ) from None
    except TooLargeError as error:
        raise LimitError(_why_too_large(error, naming, max_states, max_memory)) from None
    result = machine.renumbered(graph)
    if _writes_rho(result):
        copies = graph.outputs == label_in(naming.outputs, OTHER)
        if np.any(graph.inputs[copies] != label_in(naming.inputs, OTHER)):
            raise InputError(
                Message(
                    "the machine cannot be determinized: it would have to remember a symbol that "
                    f"{OTHER} read. Build it over a given alphabet, or use ",
                    _OPTIMIZE,
                )
            )
    return result


def _why_too_large(
    error: TooLargeError, naming: Naming, max_states: int, max_memory: int
) -> Message:
    """Say which limit determinization passed, and which loop is to blame, if one was found."""
    limit = f"{max_states:,} states" if error.in_states else f"{max_memory:,} bytes"
    option = Option("max_states" if error.in_states else "max_memory")
    stopped = Message(
        f"determinization stopped at its limit of {limit} (", option, " of determinize)"
    )
    if error.drift is None:
        return Message(
            stopped,
            ": inputs keep reaching new sets of states. The result is finite but may be "
            "exponentially large; raise the limit, or use ",
            _OPTIMIZE,
        )
    prefix, loop, states, in_outputs = error.drift
    return Message(
        stopped,
        f", and would probably never end. After {quote_labels(prefix, naming.inputs)}, each "
        f"further {quote_labels(loop, naming.inputs)} leads back to the states "
        f"{listing(naming.states.texts(np.array(states)))}, but their "
        f"{'outputs' if in_outputs else 'costs'} drift apart (the twins property fails). "
        "Use ",
        _OPTIMIZE,
        ", which works on any machine",
    )
