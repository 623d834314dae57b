"""`DeferredMachine`, and the rational operations that return one in constant time.

An operation is deferred only if it cannot fail or warn later. Each function here returns None where
it is not, and the caller then works on arrays: for an operand that has no states, or a name that is
not in Unicode's composed form, or a byte table, or where only some operands have a symbol table.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from wfst.algorithms.phi_rho import ABSENT, effective_finals
from wfst.algorithms.small.arc_lists import ArcLists, Rows, as_lists, lists_are_allowed, relabelled
from wfst.core.arrays import INF
from wfst.core.graph import EMPTY, EPSILON, NO_STATE, Graph
from wfst.core.semirings import BuiltinSemiring
from wfst.core.symbols import Symbols, are_plain_characters, is_composed
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED, StateNames
from wfst.inference.text.byte_names import is_byte_table
from wfst.machines.deferred.expression import (
    Arrays,
    Concatenation,
    Expression,
    Leaf,
    Listed,
    Loop,
    Sided,
    Sides,
    Strings,
    Union,
    Weighted,
)
from wfst.machines.deferred.layout import LARGEST_LISTED, lay_out, lay_out_lists
from wfst.machines.deferred.tables import (
    LONGEST_STRING,
    DeferredTable,
    LeafTable,
    built,
    described,
    has_phi_or_rho,
    label_map,
    labels_agree,
    merged,
    spelled,
)
from wfst.machines.named_graph import NamedGraph

# An expression, and its input and output tables.
_Description: TypeAlias = tuple[Expression, DeferredTable, DeferredTable]

# Past these limits, arrays are quicker than a walk over the expression.
_MOST_COPIES = 8
_MOST_REUSED_NODES = 32
_MOST_ENDING_STEPS = 32
_LARGEST_CLOSURE = 1 << 22  # Small enough that it cannot pass the limit on copies.
_EMPTY_STRING = Strings((), None, (), None)


class DeferredMachine(NamedGraph):
    """A machine whose `graph` and `naming` are made from its description when first read.

    The description is then dropped. Threads that race may each build the arrays, but all get those
    of the first to finish.
    """

    flags = None  # An operand with flag diacritics is never deferred.

    def __init__(self, description: _Description, semiring: BuiltinSemiring[float] | None) -> None:
        fields = self.__dict__
        fields["description"], fields["semiring"] = description, semiring

    if not TYPE_CHECKING:  # It would make every name a valid attribute.

        def __getattr__(self, name: str) -> Any:
            if name not in ("graph", "naming"):
                raise AttributeError(name)
            fields = self.__dict__
            if (description := fields.get("description")) is not None:
                fields["graph"], fields["naming"] = fields.setdefault("built", _build(description))
                fields.pop("description", None)
            return fields[name]


def is_small(machine: NamedGraph) -> bool:
    """Say whether `machine` is of a size for lists, without building it."""
    description = machine.__dict__.get("description")
    return (machine.graph if description is None else description[0]).size <= LARGEST_LISTED


def has_tables(machine: NamedGraph) -> bool:
    """Say whether both sides of `machine` have a symbol table, without building it."""
    inputs, outputs = (machine.__dict__.get("description") or machine.naming)[1:3]
    return inputs is not None and outputs is not None


def state_names_of(machine: NamedGraph) -> StateNames:
    """Return the names of the states, without building `machine`."""
    return NUMBERED if isinstance(machine, DeferredMachine) else machine.naming.states


def table_so_far(machine: NamedGraph, side: str) -> DeferredTable:
    """Return the table of one side in the form that it has, without building `machine`."""
    fields = machine.__dict__
    if (description := fields.get("description")) is None:
        return machine.naming.inputs if side == "input" else machine.naming.outputs
    if (listed := fields.get("listed")) is not None:
        description = listed, listed.inputs, listed.outputs
    table: DeferredTable = description[1 if side == "input" else 2]
    return table


def as_listed(machine: NamedGraph) -> Listed | None:
    """Return the lists of a small machine without phi and rho, and make no arrays for them."""
    if not lists_are_allowed():
        return None
    fields = machine.__dict__
    listed: Listed | None = fields.get("listed")
    if listed is not None or not is_small(machine):
        return listed
    if (description := fields.get("description") or _as_leaf(machine)) is None:
        return None
    root, read, written = description
    inputs, outputs = _settled(read, written)
    if (inputs is None) != (outputs is None) or has_phi_or_rho(inputs) or has_phi_or_rho(outputs):
        return None
    if type(root) is not Listed:
        lists = lay_out_lists(root, _if_merged(read, inputs), _if_merged(written, outputs))
        root = Listed(lists, inputs, outputs)
    fields["listed"] = root
    return root


def as_acceptor(listed: Listed) -> Listed | None:
    """Return `listed` with its input labels and table on both sides; None for a transducer."""
    lists, inputs, outputs = listed.lists, listed.inputs, listed.outputs
    if not labels_agree(inputs, outputs):
        lists = relabelled(lists, None, label_map(outputs, built(inputs)))
    for row in lists.rows:
        for _, read, written, _ in row:
            if read != written:
                return None
    return listed if inputs is outputs else Listed(lists, inputs, inputs)


def from_leaf(
    leaf: Leaf,
    semiring: BuiltinSemiring[float] | None = None,
    state_pairs: StateNames | None = None,
) -> NamedGraph:
    """Return the machine of `leaf`, whose states are numbered."""
    if leaf.start == NO_STATE:
        return NamedGraph(EMPTY, _naming(leaf.inputs, leaf.outputs), semiring, state_pairs)
    machine = DeferredMachine((leaf, leaf.inputs, leaf.outputs), semiring)
    if state_pairs is not None:
        machine.__dict__["state_pairs"] = state_pairs
    return machine


def strings(read: object, written: object) -> NamedGraph | None:
    """Return the machine of one path that reads one str or list, and writes another."""
    if (first := spelled(read)) is None:
        return None
    if (second := first if written is read else spelled(written)) is None:
        return None
    return DeferredMachine((Strings(*first, *second), first[1], second[1]), None)


def prefix_tree(texts: Sequence[Sequence[object]]) -> NamedGraph | None:
    """Return the prefix tree of a few distinct strs, with its states numbered as they are made."""
    if not 0 < sum(map(len, texts)) <= LONGEST_STRING:
        return None
    rows: Rows = [[]]
    finals = [INF]
    children: dict[tuple[int, str], int] = {}
    for text in texts:
        if type(text) is not str or not are_plain_characters(text):
            return None
        state = 0
        for character in text:
            source, state = state, children.setdefault((state, character), len(rows))
            if state == len(rows):
                rows[source].append((state, ord(character), ord(character), 0.0))
                rows.append([])
                finals.append(INF)
        finals[state] = 0.0
    characters = frozenset([character for _, character in children])
    return from_leaf(Listed(ArcLists(0, rows, finals), characters, characters))


def cross(left: NamedGraph, right: NamedGraph) -> NamedGraph | None:
    """Return the machine that reads an input of one small machine, then writes another's output."""
    first, second = as_listed(left), as_listed(right)
    if first is None or second is None:
        return None
    second = as_acceptor(second) or second
    reading = [[(t, i, EPSILON, cost) for t, i, _, cost in row] for row in first.lists.rows]
    writing = [[(t, EPSILON, o, cost) for t, _, o, cost in row] for row in second.lists.rows]
    inputs, outputs = first.inputs, second.outputs
    reader = Listed(ArcLists(first.start, reading, first.lists.finals), inputs, outputs)
    writer = Listed(ArcLists(second.start, writing, second.lists.finals), inputs, outputs)
    description = Concatenation([reader, writer], 2), inputs, outputs
    return DeferredMachine(description, left.semiring or right.semiring)


def combined(machines: Sequence[NamedGraph], *, in_turn: bool) -> NamedGraph | None:
    """Return the union of `machines`, or with `in_turn` their concatenation."""
    if not machines or (description := _as_operand(machines[0])) is None:
        return None
    part, inputs, outputs = description
    parts, semiring = [part], machines[0].semiring
    for machine in machines[1:]:
        if (description := _as_operand(machine)) is None:
            return None
        part, read, written = description
        if (read is None) != (inputs is None) or (written is None) != (outputs is None):
            return None
        if outputs is inputs and written is read:
            inputs = outputs = merged(inputs, read)
        else:
            inputs, outputs = merged(inputs, read), merged(outputs, written)
        parts.append(part)
        semiring = semiring or machine.semiring
    if len(parts) > 2 and (isinstance(inputs, tuple) or isinstance(outputs, tuple)):
        return None  # Many tables at once are not merged as they would be two at a time.
    node = Concatenation(parts, len(parts)) if in_turn else Union(parts)
    return DeferredMachine((node, inputs, outputs), semiring)


def closure(machine: NamedGraph, least: int, most: int | None) -> NamedGraph | None:
    """Return `machine` repeated `least` to `most` times. A `most` of None sets no limit."""
    copies = max(least, 1) if most is None else most
    if not 0 < copies <= _MOST_COPIES or (description := _as_operand(machine, copies)) is None:
        return None
    part, inputs, outputs = description
    if copies * part.size > (_LARGEST_CLOSURE if copies == 1 else 2 * LARGEST_LISTED):
        return None
    parts = [_EMPTY_STRING, *[part] * (copies - 1), Loop(part) if most is None else part]
    return DeferredMachine((Concatenation(parts, least + 1), inputs, outputs), machine.semiring)


def weighted(
    machine: NamedGraph, cost: float, semiring: BuiltinSemiring[float]
) -> NamedGraph | None:
    """Return `machine` with `cost` added to each final cost, if it is not yet built."""
    if not isinstance(machine, DeferredMachine) or "description" not in machine.__dict__:
        return None
    if (description := _as_operand(machine)) is None:
        return None
    part, inputs, outputs = description
    return DeferredMachine((Weighted(part, cost), inputs, outputs), semiring)


def sided(machine: NamedGraph, sides: Sides) -> NamedGraph | None:
    """Return the inverse or a projection of `machine`, if it is not yet built."""
    if "description" not in machine.__dict__ or (description := _as_operand(machine)) is None:
        return None
    part, *tables = description
    for table in tables:  # A merge that is still to be done may hide phi or rho.
        if isinstance(table, tuple) or has_phi_or_rho(table):
            return None
    description = Sided(part, sides), tables[sides[0]], tables[sides[1]]
    return DeferredMachine(description, machine.semiring)


def _as_operand(machine: NamedGraph, copies: int = 1) -> _Description | None:
    """Return the description to put into a larger one, or None if there can be none.

    A large expression is built before its second use, so that `m = m + m` in a loop doubles arrays
    and not the tree.
    """
    fields = machine.__dict__
    description: _Description | None = fields.get("description")
    if description is not None and description[0].ending_steps < _MOST_ENDING_STEPS:
        if description[0].nodes <= _MOST_REUSED_NODES:
            return description
        if copies == 1 and "is_used" not in fields:
            fields["is_used"] = True
            return description
    return _as_leaf(machine)


def _as_leaf(machine: NamedGraph) -> _Description | None:
    """Describe `machine` by its arrays. Raises `InputError` if it misuses phi or rho."""
    description: _Description | None = machine.__dict__.get("leaf")
    if description is not None:
        return description
    graph, tables = machine.graph, (machine.naming.inputs, machine.naming.outputs)
    if graph.start == NO_STATE or machine.is_expanded or machine.flags is not None:
        return None
    if not all(
        table is None or (is_composed(table) and not is_byte_table(table)) for table in tables
    ):
        return None
    if machine.phi_rho.failure != ABSENT:
        # A state that could stop by way of failure arcs gets that final weight as its own.
        graph = replace(graph, finals=effective_finals(graph, machine.phi_rho)[1])
    inputs = described(tables[0])
    outputs = inputs if tables[1] is tables[0] else described(tables[1])
    if graph.size > LARGEST_LISTED:
        leaf: Leaf = Arrays(graph, *tables)
    else:
        leaf = Listed(as_lists(graph), inputs, outputs)
    description = machine.__dict__["leaf"] = leaf, inputs, outputs
    return description


def _settled(read: DeferredTable, written: DeferredTable) -> tuple[LeafTable, LeafTable]:
    """Return the two tables, with their merges done."""
    inputs = built(read) if isinstance(read, tuple) else read
    if written is read:
        return inputs, inputs
    return inputs, built(written) if isinstance(written, tuple) else written


def _if_merged(table: DeferredTable, settled: LeafTable) -> Symbols | None:
    """Return the table to relabel the leaves by; None if they all have the right labels."""
    return built(settled) if isinstance(table, tuple) else None


def _naming(read: DeferredTable, written: DeferredTable) -> Naming:
    inputs = None if read is None else built(read)
    if written is read or (type(read) is frozenset and written == read):
        return Naming(NUMBERED, inputs, inputs)
    return Naming(NUMBERED, inputs, None if written is None else built(written))


def _build(description: _Description) -> tuple[Graph, Naming]:
    root, read, written = description
    naming = _naming(read, written)
    graph = lay_out(root, _if_merged(read, naming.inputs), _if_merged(written, naming.outputs))
    return graph, naming
