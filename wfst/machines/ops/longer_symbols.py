"""Characters that meet a machine with symbols of several characters, such as `+Pl` or `ch`.

A str is cut into those symbols. A machine cannot be, so there is a warning if it spells one out.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from wfst.algorithms.relabel import Side
from wfst.core.arrays import INF, Ints, spans
from wfst.core.errors import warn
from wfst.core.graph import EPSILON
from wfst.core.symbols import OTHER, Symbols, longer_names, positions_by_text, spells_text
from wfst.inference.symbol_matching import distinct_labels
from wfst.inference.text.reader import TextReader
from wfst.inference.text.tokens import SideLabels, default_tokens, is_flag
from wfst.machines.deferred.machine import table_so_far
from wfst.machines.deferred.tables import DeferredTable
from wfst.machines.named_graph import NamedGraph

_Side: TypeAlias = tuple[NamedGraph, Side]

# These keep a union of many machines, at once or in a loop, from taking quadratic time.
_MOST_OWNERS = 4
_MOST_MERGES = 4


def cut_into_symbols(text: str, machine: NamedGraph, side: Side) -> list[str] | None:
    """Return `text` cut by longest match; None unless that finds a longer symbol of the side."""
    if isinstance(table_so_far(machine, side), frozenset | None):
        return None
    table = machine.naming.inputs if side == "input" else machine.naming.outputs
    if table is None or not any(map(text.__contains__, longer_names(table))):
        return None
    if not (names := _longer_symbols(machine, side)):
        return None
    tokens = TextReader(table, "symbols", unknown=-1, is_coded=False, names=names).split(text)
    return list(map(str, tokens)) if any(token in names for token in tokens) else None


def may_read_characters(table: Symbols, text: str) -> bool:
    """Say whether `table` has a symbol for each character of `text`."""
    return OTHER in table or all(map(table.__contains__, set(text)))


def warn_of_spelled_inputs(machines: Sequence[NamedGraph]) -> None:
    """Do `warn_of_spelled_symbols` for the input sides of machines that are being joined."""
    for machine in machines:
        if type(table_so_far(machine, "input")) is not frozenset:
            warn_of_spelled_symbols([(each, "input") for each in machines])
            return


def warn_of_spelled_symbols(sides: Sequence[_Side]) -> None:
    """Warn if a side of characters spells out a longer symbol of another side.

    The tables rule out nearly all cases, so that a deferred machine is seldom built for this.
    """
    spellers, owners = [], []
    for side in sides:
        table = table_so_far(*side)
        if isinstance(table, Symbols) and not (spells_text(table) or longer_names(table)):
            spellers.append((side, positions_by_text(table).keys()))
        elif isinstance(table, frozenset):
            spellers.append((side, table))  # type: ignore[arg-type]
        elif table is not None:
            owners.append((side, table))
    for owner, table in owners[:_MOST_OWNERS] if spellers else ():
        longer = _longer_so_far(table, _MOST_MERGES)
        for side, characters in spellers:
            names = {n for n in longer if n[0] in characters and characters >= set(n)}
            for name in sorted(names and names & _longer_symbols(*owner)):
                if _spells(*side, name):
                    warn(
                        f"one machine has {name!r} as a single symbol, and another spells it in "
                        "characters, which do not match it. Build that one from lists of symbols, "
                        f"such as [..., {name!r}]; the first one's tokenize() cuts a str into them"
                    )
                    return


def _longer_so_far(table: DeferredTable, depth: int) -> list[str]:
    """Return the longer names of a table, or of its last `depth` merges if they are yet to come."""
    if isinstance(table, tuple):
        return [n for part in table for n in _longer_so_far(part, depth - 1)] if depth else []
    if isinstance(table, dict):
        return [name for name in table if isinstance(name, str) and len(name) > 1]
    return longer_names(table) if isinstance(table, Symbols) else []


def _labels(machine: NamedGraph, side: Side) -> SideLabels:
    table = machine.naming.inputs if side == "input" else machine.naming.outputs
    return SideLabels(distinct_labels(machine.graph, side), table)


def _longer_symbols(machine: NamedGraph, side: Side) -> set[str]:
    """Return the longer symbols on the arcs of a side that is "symbols" by default."""
    known: dict[Side, set[str]] = vars(machine).setdefault("longer_symbols", {})
    if side not in known:
        labels, names = _labels(machine, side), set()
        if labels.table is not None and default_tokens([labels]) == "symbols":
            names = set(longer_names(labels.table)).intersection(labels.names())
        known[side] = {name for name in names if not is_flag(name)}
    return known[side]


def _spells(machine: NamedGraph, side: Side, name: str) -> bool:
    """Say whether the characters of `name` follow each other somewhere on one side."""
    graph, table = machine.graph, _labels(machine, side).table
    labels = np.where(graph.costs < INF, graph.inputs if side == "input" else graph.outputs, -1)
    assert table is not None

    def after(states: Ints, label: int) -> Ints:
        arcs = spans(graph.offsets[states], graph.offsets[states + 1] - graph.offsets[states])
        return np.unique(graph.targets[arcs[labels[arcs] == label]])

    states = np.unique(graph.targets[labels == table.label(name[0])])
    for character in name[1:]:
        seen = np.zeros(graph.num_states, np.bool_)
        while len(states):
            seen[states] = True
            states = after(states, EPSILON)
            states = states[~seen[states]]
        states = after(np.flatnonzero(seen).astype(np.int32), table.label(character))
    return len(states) > 0
