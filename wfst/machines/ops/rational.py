"""The rational operations (union, concatenation, closure), and the others that rearrange paths.

Those are inversion, projection, reversal, trimming and replacement. Each has its full description
at the method of `Fst` that calls it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from wfst.algorithms import rational, relabel
from wfst.algorithms.phi_rho import NO_PHI_RHO, effective_finals
from wfst.algorithms.relabel import Side
from wfst.algorithms.reverse import reverse as reverse_graph
from wfst.core.arrays import Flags
from wfst.core.errors import InputError
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.messages import Call, Message
from wfst.core.options import check_choice, check_count
from wfst.core.semirings import LOG, TROPICAL
from wfst.core.symbols import Name
from wfst.core.validation import checked_cost
from wfst.inference.path import Naming
from wfst.inference.phi_rho import trimmed
from wfst.inference.symbol_matching import merge_tables
from wfst.machines.deferred import machine as deferred
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops.byte_machines import in_common_bytes
from wfst.machines.ops.flag_diacritics import flag_free, warn_of_shared_flags, with_flags_apart
from wfst.machines.ops.longer_symbols import warn_of_spelled_inputs
from wfst.machines.ops.phi_rho import expanded, with_rho_blocked, with_wildcards_swapped
from wfst.machines.ops.relabel import label_of


def union(machines: Sequence[NamedGraph]) -> NamedGraph:
    """Return the machine that has the paths of all `machines`."""
    warn_of_spelled_inputs(machines)
    return deferred.combined(machines, in_turn=False) or _combined(machines, rational.union)


def concat(machines: Sequence[NamedGraph]) -> NamedGraph:
    """Return the machine that has a path of each of `machines` in turn."""
    if result := deferred.combined(machines, in_turn=True):
        return result
    warn_of_shared_flags(machines)
    return _combined(machines, rational.concatenation)


def closure(machine: NamedGraph, least: int, most: int | None) -> NamedGraph:
    """Return `machine` repeated `least` to `most` times. A `most` of None sets no limit."""
    least = check_count("least", least)
    most = None if most is None else check_count("most", most, least)
    if result := deferred.closure(machine, least, most):
        return result
    if most is None or most > 1:
        warn_of_shared_flags([machine, machine])
    return _combined([machine], lambda graphs: rational.repeated(graphs[0], least, most))


def power(machine: NamedGraph, exponent: object) -> NamedGraph:
    """Return `machine` repeated n times for an `exponent` n, or as (least, most) says."""
    if not isinstance(exponent, tuple):
        count = check_count("the exponent", exponent)
        return closure(machine, count, count)
    if len(exponent) != 2:
        raise InputError(f"the exponent is {exponent!r}; give n, (least, most) or (least, ...)")
    return closure(machine, exponent[0], None if exponent[1] is ... else exponent[1])


def weighted(machine: NamedGraph, cost: float | None, probability: float | None) -> NamedGraph:
    """Return `machine` with the one given weight put on each of its final states."""
    added = checked_cost(cost, probability)
    semiring = machine.semiring or (LOG if cost is None else TROPICAL)
    if result := deferred.weighted(machine, added, semiring):
        return result
    graph = replace(machine.graph, finals=machine.graph.finals + added)
    return NamedGraph(graph, machine.naming, semiring)


def trim(machine: NamedGraph) -> NamedGraph:
    """Return `machine` without the states and arcs that lie on no accepting path."""
    useful = trimmed(machine.graph, machine.phi_rho)
    return machine.with_subgraph(useful.graph, useful.states)


def invert(machine: NamedGraph) -> NamedGraph:
    """Return `machine` with input and output swapped."""
    if result := deferred.sided(machine, (1, 0)):
        return result
    if _is_acceptor_with_phi_rho(machine):
        return machine.projected("input")
    plain = expanded(machine)
    inverse = plain.with_graph(relabel.invert(plain.graph), plain.naming.inverted())
    return with_rho_blocked(with_wildcards_swapped(inverse))


def project(machine: NamedGraph, side: Side) -> NamedGraph:
    """Return the acceptor of one side of `machine`."""
    check_choice("side", side, ("input", "output"))
    if result := deferred.sided(machine, (0, 0) if side == "input" else (1, 1)):
        return result
    machine = with_flags_apart(machine)
    if side == "input" or _is_acceptor_with_phi_rho(machine):
        return machine.projected("input")
    return with_rho_blocked(expanded(machine).projected("output"))


def reverse(machine: NamedGraph) -> NamedGraph:
    """Return the machine that reads and writes each string of `machine` backwards."""
    machine = flag_free(machine)
    if machine.graph.start == NO_STATE:
        return machine
    plain = expanded(machine)
    return with_rho_blocked(plain.renumbered(reverse_graph(plain.graph).graph))


def replace_nonterminals(machine: NamedGraph, parts: Mapping[Any, NamedGraph]) -> NamedGraph:
    """Put `parts[symbol]` in place of each arc that reads or writes `symbol`, in the parts too."""
    symbols_used = {
        symbol: [key for key in parts if _has_symbol(part, key)] for symbol, part in parts.items()
    }
    try:
        innermost_first = list(TopologicalSorter(symbols_used).static_order())
    except CycleError as error:
        cycle = " -> ".join(map(str, error.args[1][::-1]))
        raise InputError(
            Message(
                f"the parts use each other in a cycle, {cycle}, which no finite machine can do; "
                "write the repetition with ",
                Call("closure()", "wfst closure"),
            )
        ) from None
    for symbol in reversed(innermost_first):
        machine = _replace_nonterminal(machine, symbol, parts[symbol])
    return machine


def as_acceptor(machine: NamedGraph, operation: str) -> NamedGraph:
    """Return an acceptor with one table for both sides, or raise `InputError` for `operation`."""
    machine = with_flags_apart(machine)
    if not machine.is_acceptor():
        raise InputError(
            Message(
                f"{operation} needs acceptors, but a machine writes other symbols than it reads; "
                "use ",
                Call(
                    'project("input") or project("output")',
                    "wfst project --side input or --side output",
                ),
                " first",
            )
        )
    return machine.projected("input")


def with_shared_tables(machines: Sequence[NamedGraph]) -> list[NamedGraph]:
    """Return `machines` with the same symbol tables and semiring, ready to be combined.

    A state that could stop by way of failure arcs gets that final weight as its own.
    """
    inputs, input_table = merge_tables([(m.graph.inputs, m.naming.inputs) for m in machines])
    outputs, output_table = merge_tables([(m.graph.outputs, m.naming.outputs) for m in machines])
    semiring = next(filter(None, (machine.semiring for machine in machines)), None)
    results = []
    for machine, read, written in zip(machines, inputs, outputs, strict=True):
        finals = effective_finals(machine.graph, machine.phi_rho)[1]
        graph = replace(machine.graph, inputs=read, outputs=written, finals=finals)
        naming = Naming(machine.naming.states, input_table, output_table)
        results.append(NamedGraph(graph, naming, semiring))
    return results


def _combined(
    machines: Sequence[NamedGraph], combine: Callable[[list[Graph]], Graph]
) -> NamedGraph:
    """Apply `combine` to the graphs of `machines`, once their label numbers agree."""
    machines = with_shared_tables(in_common_bytes(machines))
    return machines[0].renumbered(combine([machine.graph for machine in machines]))


def _is_acceptor_with_phi_rho(machine: NamedGraph) -> bool:
    """Such a machine is its own inverse and projection, so it needs no expanding."""
    return machine.phi_rho != NO_PHI_RHO and machine.is_acceptor()


def _arcs_with(machine: NamedGraph, symbol: Name) -> tuple[Flags, Flags]:
    """Return which arcs read `symbol`, and which write it."""
    graph, naming = machine.graph, machine.naming
    reads = graph.inputs == label_of(symbol, naming.inputs)
    return reads, graph.outputs == label_of(symbol, naming.outputs)


def _has_symbol(machine: NamedGraph, symbol: Name) -> bool:
    reads, writes = _arcs_with(machine, symbol)
    return bool(np.any(reads | writes))


def _replace_nonterminal(machine: NamedGraph, symbol: Name, part: NamedGraph) -> NamedGraph:
    if machine.graph.start == NO_STATE or not _has_symbol(machine, symbol):
        return machine
    warn_of_shared_flags([machine, part])
    host, part = in_common_bytes([machine.with_graph(machine.phi_free_graph), part])
    reads, writes = _arcs_with(host, symbol)

    def substitute(graphs: list[Graph]) -> Graph:
        host_graph, part_graph = graphs
        inputs = np.where(reads, np.int32(EPSILON), host_graph.inputs)
        outputs = np.where(writes, np.int32(EPSILON), host_graph.outputs)
        erased = replace(host_graph, inputs=inputs, outputs=outputs)
        return rational.substitute_arcs(erased, np.flatnonzero(reads | writes), part_graph)

    host, part = with_shared_tables([host, part])
    return host.renumbered(substitute([host.graph, part.graph]))
