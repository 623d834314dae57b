"""Machines of characters that meet a machine of UTF-8 bytes, and are spelled as bytes for it.

Both get a byte table, which names ASCII as characters and the other bytes as `<0xc3>`, so that the
two match by name. A machine of ASCII alone is both kinds at once, and needs nothing.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from wfst.algorithms.phi_rho import ABSENT, expand_phi
from wfst.algorithms.relabel import Side
from wfst.core.arrays import Indices, Ints, Longs
from wfst.core.errors import InputError, warn
from wfst.core.messages import listing
from wfst.core.symbols import (
    BOUNDARY_LABELS,
    OTHER,
    Name,
    Symbols,
    is_numeric,
    names_and_labels,
    with_names,
)
from wfst.inference.path import Naming
from wfst.inference.phi_rho import label_in
from wfst.inference.state_names import NUMBERED
from wfst.inference.symbol_matching import distinct_labels, translate_labels
from wfst.inference.text.byte_names import byte_name, code_of, is_byte_table, is_generated
from wfst.inference.text.spelling import BareLabels, utf8
from wfst.inference.text.tokens import (
    SideLabels,
    coded_tokens,
    default_tokens,
    has_bytes,
    side_labels,
)
from wfst.inference.text.utf8_arcs import FIRST_BYTES, LATER_BYTES, ByteSpelling, spell_out
from wfst.machines.deferred.machine import has_tables
from wfst.machines.named_graph import NamedGraph

_SIDES: tuple[Side, Side] = "input", "output"
_SYMBOL_LABELS = 256  # From here up go the symbols that are no characters, clear of the bytes.


def in_common_bytes(machines: Sequence[NamedGraph]) -> Sequence[NamedGraph]:
    """Return machines that are to be joined: all as bytes if one is, and otherwise as they are."""
    clashing = [side for side in _SIDES if _clash([(machine, side) for machine in machines])]
    if not clashing:
        return _without_empty_tables(_without_empty_tables(machines, "input"), "output")
    sides = [side for side in _SIDES if side in clashing or not _has_words(machines, side)]
    return [as_bytes(machine, sides, machines)[0] for machine in machines]


def checked_join(
    join: Callable[[Sequence[NamedGraph]], NamedGraph], machines: Sequence[NamedGraph]
) -> NamedGraph:
    """Return `join(machines)`, and warn if it mixes bare bytes with bare code points.

    Either may be just numbers, so they stay as they are. The result remembers its kinds of labels,
    so that a deferred machine need not be built to find them.
    """
    result = join(machines)
    if has_tables(result):
        return result
    kinds: set[tuple[Side, str | None]] = set()
    for machine in machines:
        kinds |= vars(machine).get("bare_kinds") or {(s, _bare_kind(machine, s)) for s in _SIDES}
    if any({(side, "bytes"), (side, "chars")} <= kinds for side in _SIDES):
        _warn_of_code_points()
    vars(result)["bare_kinds"] = kinds
    return result


def facing_as_bytes(
    left: NamedGraph, right: NamedGraph
) -> list[tuple[NamedGraph, Longs | None]] | None:
    """Return the `as_bytes` of two machines that are to be composed; None if they fit already."""
    if left.naming.outputs is None and right.naming.inputs is None:
        if {_bare_kind(left, "output"), _bare_kind(right, "input")} == {"bytes", "chars"}:
            _warn_of_code_points()
        return None
    if not _clash([(left, "output"), (right, "input")]):
        return None
    results = []
    has_other = any(machine.phi_rho.other != ABSENT for machine in (left, right))
    for machine, far, near in zip((left, right), _SIDES, _SIDES[::-1], strict=True):
        # An acceptor has to stay one, and `OTHER` stands for the same kind of symbol on both sides.
        is_tied = not side_has_bytes(machine, near) and (has_other or machine.is_acceptor())
        is_tied = is_tied and (_copies(machine) or not _has_words([machine], far))
        results.append(as_bytes(machine, _SIDES if is_tied else [near], [left, right]))
    return results


def as_bytes(
    machine: NamedGraph, sides: Collection[Side], company: Sequence[NamedGraph]
) -> tuple[NamedGraph, Longs | None]:
    """Return `machine` with byte tables on `sides`, and the origins of its arcs if they are new.

    A generated label that has no name takes the one that it has in `company`.
    """
    graph, naming, arcs = machine.graph, machine.naming, None
    generated: dict[int, Name] = {label: name for name, label in BOUNDARY_LABELS.items()}
    for table in (_table(each, side) for each in company for side in _SIDES):
        pairs = names_and_labels(table) if table else ()
        generated |= {i: name for name, i in pairs if is_generated(i) and code_of(name) is None}
    (read, inputs), (written, outputs) = (
        _respelled(machine, side, generated) if side in sides else (None, _table(machine, side))
        for side in _SIDES
    )
    if read or written:
        before: Indices = np.arange(graph.num_arcs)
        if read and machine.phi_rho.failure != ABSENT:
            graph, before, _ = expand_phi(graph, machine.phi_rho)
        graph, origins = spell_out(graph, read, written)
        arcs = np.append(before, -1)[origins]
    states = naming.states if graph.num_states == machine.graph.num_states else NUMBERED
    return machine.with_graph(graph, Naming(states, inputs, outputs)), arcs


def with_own_labels(
    labels: Ints, table: Symbols | None, donors: Sequence[Symbols | None]
) -> tuple[Ints, Symbols | None]:
    """Give each byte and character its own number as its label, if all `donors` of names do.

    Tools that ignore the table, as Pynini does, can then read the labels. Generated labels are
    kept too, and any other name makes way.
    """
    if table is None:
        return labels, table
    wanted: dict[Name, int] = {}
    for donor in filter(None, donors):
        for name, label in names_and_labels(donor):
            code = name if isinstance(name, int) else code_of(name)
            if code is not None and code != label:
                return labels, table
            if code is not None or is_generated(label):
                wanted[name] = label
    present = dict(names_and_labels(table))
    own = {n: i for n in present if (i := code_of(n) or wanted.get(n))}
    if own.items() <= present.items():
        return labels, table
    relabelled = with_names(with_names(Symbols(), own), present)
    return translate_labels(labels, table, relabelled), relabelled


def _without_empty_tables(machines: Sequence[NamedGraph], side: Side) -> Sequence[NamedGraph]:
    """Drop the empty table of "" beside bare bytes, which it would turn into plain numbers."""
    bare = [machine for machine in machines if _table(machine, side) is None]
    if len(bare) == len(machines) or any(_table(machine, side) for machine in machines):
        return machines
    if not any(coded_tokens(_labels(machine, side)) == "bytes" for machine in bare):
        return machines
    changes: dict[str, Any] = {f"{side}s": None}
    return [m.with_graph(m.graph, m.naming._replace(**changes)) for m in machines]


def _respelled(
    machine: NamedGraph, side: Side, generated: dict[int, Name]
) -> tuple[ByteSpelling | None, Symbols | None]:
    """Return how to spell one side as bytes, or None if its labels stay; and its new table."""
    labels = _labels(machine, side)
    table, coded = labels.table, coded_tokens(labels)
    if coded is None and (table is None or is_numeric(table)):
        return None, table
    are_bytes = coded == "bytes" or (table is not None and is_byte_table(table))
    spellings: dict[int, Sequence[int]] = {}
    names: dict[Name, int] = {}
    for label, name in zip(filter(None, labels.labels.tolist()), labels.names(), strict=True):
        code = code_of(name) if coded is None else None if is_generated(label) else label
        if code is not None:
            spellings[label] = [code] if are_bytes else list(utf8(chr(code)))
            names |= {byte_name(byte): byte for byte in spellings[label]}
        else:
            name = name if coded is None else generated.get(label, f"[{label}]")
            names[name] = label if is_generated(label) else _SYMBOL_LABELS + len(spellings)
            spellings[label] = [names[name]]
    other = ABSENT if are_bytes else label_in(table, OTHER)
    if other in spellings:
        names |= {byte_name(byte): byte for byte in (*FIRST_BYTES, *LATER_BYTES)}
    elif all(spelling == [label] for label, spelling in spellings.items()):
        return None, Symbols(names)
    return ByteSpelling(spellings, other), Symbols(names)


def _clash(sides: Sequence[tuple[NamedGraph, Side]]) -> bool:
    """Say whether some of `sides` are bytes and others are not. Words raise `InputError`."""
    tables = [_table(*each) for each in sides]
    named = [table for table in tables if table and not is_numeric(table)]
    if not named or not (with_bytes := [each for each in sides if side_has_bytes(*each)]):
        return False
    for each, table in zip(sides, tables, strict=True):
        if not table or is_numeric(table) or is_byte_table(table):
            continue
        are_words = _has_words([each[0]], each[1])
        if all(_may_be_labels_of(_labels(*other), table) for other in with_bytes):
            labels = _labels(*with_bytes[0]).labels
            is_any_text = BareLabels(labels).has_ascii and labels[-1] in (FIRST_BYTES[-1], 255)
            if not is_any_text or labels[-1] == len(table):
                return False
            if are_words:
                warn(f"labels are matched by number, but {_words_problem(_labels(*each))}")
                return False
        if are_words:
            raise InputError(_words_problem(_labels(*each)))
    return True


def _bare_kind(machine: NamedGraph, side: Side) -> str | None:
    """Return "bytes" or "chars" for a side without a table that is text beyond ASCII."""
    if _table(machine, side) is not None:
        return None
    labels = _labels(machine, side)
    return "bytes" if has_bytes(labels) else "chars" if coded_tokens(labels) == "chars" else None


def _warn_of_code_points() -> None:
    warn(
        "labels are matched by number, but one machine's look like UTF-8 bytes and another's like "
        "code points, which garbles text beyond ASCII; compile both with one token type, or name "
        "the code points with with_symbols()"
    )


def _words_problem(words: SideLabels) -> str:
    return (
        "one machine's labels are UTF-8 bytes, and another's are words "
        f"({listing(words.names(), most=4)}); spell the words out as characters, with spaces "
        "between them, or give the first machine its table with with_symbols()"
    )


def _may_be_labels_of(side: SideLabels, table: Symbols) -> bool:
    """Say whether bare labels that look like bytes could be those of a numbered `table`."""
    pairs = list(names_and_labels(table))
    characters = [ord(n) == label for n, label in pairs if isinstance(n, str) and len(n) == 1]
    if side.table is not None or (characters and all(characters)):
        return False
    return set(side.labels.tolist()) <= {0, *(label for _, label in pairs)}


def side_has_bytes(machine: NamedGraph, side: Side) -> bool:
    """Say whether one side has bytes of UTF-8 beyond ASCII. A table of numbers has none."""
    if (table := _table(machine, side)) is not None:
        return is_byte_table(table)
    return has_bytes(_labels(machine, side))


def _has_words(machines: Sequence[NamedGraph], side: Side) -> bool:
    return any(default_tokens([_labels(machine, side)]) == "words" for machine in machines)


def _copies(machine: NamedGraph) -> bool:
    return label_in(machine.naming.outputs, OTHER) in distinct_labels(machine.graph, "output")


def _table(machine: NamedGraph, side: Side) -> Symbols | None:
    return machine.naming.inputs if side == "input" else machine.naming.outputs


def _labels(machine: NamedGraph, side: Side) -> SideLabels:
    return side_labels(machine.graph, side, _table(machine, side))
