"""`DeferredMachine`, and the rational operations that return one in constant time.

An operation is deferred only if it cannot fail or warn. Each function here returns None where it
is not, and the caller then works on arrays: for an operand that has no states, lacks a symbol
table, or has a table that is not plain (see `wfst.core.symbols.is_plain`).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeGuard

from wfst.algorithms.small.arc_lists import ArcLists, Rows, lists_are_allowed
from wfst.core.arrays import INF
from wfst.core.graph import EMPTY, EPSILON, NO_STATE, Graph
from wfst.core.semirings import BuiltinSemiring
from wfst.core.symbols import are_plain_characters, characters_of, is_plain
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED, StateNames
from wfst.machines.deferred.expression import (
    Arrays,
    Concatenation,
    Expression,
    Listed,
    Loop,
    Strings,
    Union,
    Weighted,
)
from wfst.machines.deferred.layout import LARGEST_LISTED, lay_out, lay_out_lists
from wfst.machines.deferred.tables import DeferredTable, built, merged
from wfst.machines.named_graph import NamedGraph

# An expression, and its input and output tables.
_Description: TypeAlias = tuple[Expression, DeferredTable, DeferredTable]

# Past these limits, arrays are quicker than a walk over the expression.
_LONGEST_STRING = 200
_MOST_COPIES = 8
_MOST_REUSED_NODES = 32
_MOST_ENDING_STEPS = 32
_LARGEST_CLOSURE = 1 << 22  # Small enough that it cannot pass the limit on copies.
_EMPTY_STRING = Strings("", "")


class DeferredMachine(NamedGraph):
    """A machine whose `graph` and `naming` are made from its description when first read.

    The description is then dropped. Threads that race may each build the arrays, but all get those
    of the first to finish.
    """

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

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedGraph, (self.graph, self.naming, self.semiring, self.state_pairs)


class ListedMachine(NamedTuple):
    """A small machine of characters with numbered states, and the characters of its two tables."""

    lists: ArcLists
    inputs: frozenset[str]
    outputs: frozenset[str]

    def is_acceptor(self) -> bool:
        """Say whether every arc writes what it reads."""
        for row in self.lists.rows:
            for _, read, written, _ in row:
                if read != written:
                    return False
        return True


def as_listed(machine: NamedGraph) -> ListedMachine | None:
    """Return the lists of a small `DeferredMachine` of characters, without making its arrays."""
    if not isinstance(machine, DeferredMachine) or not lists_are_allowed():
        return None
    if (description := machine.__dict__.get("description")) is None:
        description = _as_operand(machine) if machine.graph.size <= LARGEST_LISTED else None
    if description is None or description[0].size > LARGEST_LISTED:
        return None
    root, inputs, outputs = description
    if not isinstance(inputs, frozenset) or not isinstance(outputs, frozenset):
        return None
    if (listed := machine.__dict__.get("listed")) is None:
        listed = machine.__dict__["listed"] = ListedMachine(lay_out_lists(root), inputs, outputs)
    return listed


def from_listed(
    listed: ListedMachine,
    semiring: BuiltinSemiring[float] | None,
    state_pairs: StateNames | None = None,
) -> NamedGraph:
    """Return the machine of `listed`."""
    lists, inputs, outputs = listed
    if lists.start == NO_STATE:
        naming = Naming(NUMBERED, built(inputs), built(outputs))
        return NamedGraph(EMPTY, naming, semiring, state_pairs)
    machine = DeferredMachine((Listed(lists), inputs, outputs), semiring)
    machine.__dict__["state_pairs"] = state_pairs
    return machine


def strings(read: object, written: object) -> NamedGraph | None:
    """Return the machine of one path that reads and writes the characters of two strs."""
    if not _is_short_text(read):
        return None
    inputs = frozenset(read)
    if written is read:
        return DeferredMachine((Strings(read, read), inputs, inputs), None)
    if not _is_short_text(written):
        return None
    return DeferredMachine((Strings(read, written), inputs, frozenset(written)), None)


def prefix_tree(texts: Sequence[Sequence[object]]) -> NamedGraph | None:
    """Return the prefix tree of a few distinct strs, with its states numbered as they are made."""
    if not 0 < sum(map(len, texts)) <= _LONGEST_STRING:
        return None
    rows: Rows = [[]]
    finals = [INF]
    children: dict[tuple[int, str], int] = {}
    for text in texts:
        if not _is_short_text(text):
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
    return DeferredMachine((Listed(ArcLists(0, rows, finals)), characters, characters), None)


def cross(left: NamedGraph, right: NamedGraph) -> NamedGraph | None:
    """Return the machine that reads a string of one small acceptor, then writes one of another."""
    first, second = as_listed(left), as_listed(right)
    if first is None or second is None or not (first.is_acceptor() and second.is_acceptor()):
        return None
    reading = [[(t, i, EPSILON, cost) for t, i, _, cost in row] for row in first.lists.rows]
    writing = [[(t, EPSILON, o, cost) for t, _, o, cost in row] for row in second.lists.rows]
    reader = Listed(ArcLists(first.lists.start, reading, first.lists.finals))
    writer = Listed(ArcLists(second.lists.start, writing, second.lists.finals))
    description = Concatenation([reader, writer], 2), first.inputs, second.inputs
    return DeferredMachine(description, left.semiring or right.semiring)


def combined(machines: Sequence[NamedGraph], *, in_turn: bool) -> NamedGraph | None:
    """Return the union of `machines`, or with `in_turn` their concatenation."""
    descriptions, semiring = [], None
    for machine in machines:
        if (description := _as_operand(machine)) is None:
            return None
        descriptions.append(description)
        semiring = semiring or machine.semiring
    if not descriptions:
        return None
    parts, read, written = zip(*descriptions, strict=True)
    inputs, outputs = reduce(merged, read), reduce(merged, written)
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


def _is_short_text(text: object) -> TypeGuard[str]:
    return type(text) is str and len(text) <= _LONGEST_STRING and are_plain_characters(text)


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
    graph, (_, inputs, outputs, _) = machine.graph, machine.naming
    if graph.start == NO_STATE or inputs is None or outputs is None:
        return None
    if not is_plain(inputs) or not is_plain(outputs):
        return None
    read, written = characters_of(inputs), characters_of(outputs)
    return (
        Arrays(graph, inputs, outputs),
        inputs if read is None else read,
        outputs if written is None else written,
    )


def _build(description: _Description) -> tuple[Graph, Naming]:
    root, read, written = description
    inputs = built(read)
    is_shared = written is read or (isinstance(read, frozenset) and written == read)
    outputs = inputs if is_shared else built(written)
    graph = lay_out(
        root,
        None if isinstance(read, frozenset) else inputs,
        None if isinstance(written, frozenset) else outputs,
    )
    return graph, Naming(NUMBERED, inputs, outputs)
