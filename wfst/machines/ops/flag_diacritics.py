"""Flag diacritics in operations: removing them, for the algorithms that do not know them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst.algorithms.flag_diacritics import (
    MAX_FLAG_FREE_ARCS,
    NO_FLAG,
    obey_flags,
)
from wfst.core.arrays import Indices, Ints
from wfst.core.errors import InputError, warn
from wfst.core.graph import EPSILON
from wfst.core.messages import Call, Message
from wfst.core.options import check_count
from wfst.core.symbols import Symbols, with_names
from wfst.inference.flag_diacritics import ErasedFlags, ObeyingStates
from wfst.inference.path import Naming
from wfst.inference.phi_rho import trimmed
from wfst.machines.named_graph import NamedGraph

_REMOVE_FLAGS = Call("remove_flags()", "wfst remove-flags")


def remove_flags(machine: NamedGraph, max_arcs: int = MAX_FLAG_FREE_ARCS) -> NamedGraph:
    """Return the trimmed machine of the paths that obey the flags; without flags, `machine`."""
    max_arcs = check_count("max_arcs", max_arcs)
    if machine.flags is None:
        return machine
    named = _obeyed(machine, machine.flags, max_arcs)
    return named.renumbered(named.graph)


def flag_free(machine: NamedGraph, *, same_names: bool = False) -> NamedGraph:
    """Return `remove_flags(machine)`, which is made once.

    With `same_names` each state is named as the one that it copies, which suits only paths.
    """
    if machine.flags is None:
        return machine
    if "flag_free" not in vars(machine):
        named = _obeyed(machine, machine.flags, MAX_FLAG_FREE_ARCS)
        vars(machine)["flag_free"] = named.renumbered(named.graph), named
    result: NamedGraph = vars(machine)["flag_free"][same_names]
    return result


def _obeyed(machine: NamedGraph, erased: ErasedFlags, max_arcs: int) -> NamedGraph:
    whole = obey_flags(erased.graph, erased.flags, max_arcs)
    graph, arcs, states = trimmed(whole.graph, machine.with_graph(*erased[:2]).phi_rho)
    names = ObeyingStates(
        erased.naming.states, whole.states[states], graph, erased.graph, whole.arcs[arcs]
    )
    return machine.with_graph(graph, erased.naming._replace(states=names))


def erased(machine: NamedGraph) -> NamedGraph:
    """Return `machine` with a null arc in the place of each flag."""
    if (flags := machine.flags) is None:
        return machine
    plain = machine.with_graph(flags.graph, flags.naming)
    return plain if flags.naming.states is machine.naming.states else plain.renumbered(plain.graph)


def with_flags(machine: NamedGraph, flags: ErasedFlags, origins: Indices) -> NamedGraph:
    """Put `flags` back on `machine`, whose arcs came from the arcs `origins` of `flags.graph`."""
    graph, naming = machine.graph, machine.naming
    distinct, kinds = np.unique(np.append(flags.flags, NO_FLAG)[origins], return_inverse=True)
    names = [flags.names.get(flag) for flag in distinct.tolist()]

    def marked(labels: Ints, table: Symbols | None) -> tuple[Ints, Symbols | None]:
        if table is None:
            return labels, None
        table = with_names(table, dict.fromkeys(filter(None, names), 0))
        added = np.array([table.label(name) if name else EPSILON for name in names], np.int32)
        return labels + added[kinds], table

    inputs, read = marked(graph.inputs, naming.inputs)
    outputs, written = marked(graph.outputs, naming.outputs)
    graph = replace(graph, inputs=inputs, outputs=outputs)
    return machine.with_graph(graph, Naming(naming.states, read, written))


def with_flags_apart(machine: NamedGraph) -> NamedGraph:
    """Return `machine` with each flag that it obeys on both sides of an arc of its own."""
    if (flags := machine.flags) is None:
        return machine
    if machine.naming.inputs is None or machine.naming.outputs is None:  # It has no room for them.
        return flag_free(machine)
    return with_flags(erased(machine), flags, np.arange(flags.graph.num_arcs))


def refuse_flags(machine: NamedGraph, operation: str) -> None:
    """Raise `InputError` for `operation` if `machine` has flags."""
    if machine.flags is not None:
        example = min(machine.flags.names.values(), default="those that it writes")
        raise InputError(
            Message(
                f"{operation} cannot follow flag diacritics such as {example}; first use ",
                _REMOVE_FLAGS,
            )
        )


def warn_of_shared_flags(machines: Sequence[NamedGraph]) -> None:
    """Warn if one of `machines` in a row tests a feature that both it and an earlier one set.

    A machine that only tests a feature is taken to be a piece of a grammar, and to mean that.
    """
    set_before: set[str] = set()
    for machine in machines:
        if (flags := machine.flags) is None:
            continue
        used = [flags.names[flag] for flag in np.unique(flags.flags).tolist() if flag != NO_FLAG]
        sets, tests = (
            {n[3:-1].partition(".")[0] for n in used if n[1] in k} for k in ("PNU", "RDUE")
        )
        if len(used) > 1 and (shared := set_before & sets & tests):
            warn(
                Message(
                    f"flag diacritics keep their settings from one part to the next, so "
                    f"{min(shared)} as one part sets it can allow or block paths of a later one. "
                    "For parts that are independent, first use ",
                    _REMOVE_FLAGS,
                )
            )
            return
        set_before |= sets
