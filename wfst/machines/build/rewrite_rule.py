"""Context-dependent rewrite rules over named symbols."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from wfst.algorithms.determinize.driver import TooLargeError
from wfst.algorithms.reverse import reverse
from wfst.algorithms.rewrite import MOST_STATES, Rule, rewrite
from wfst.core.arrays import Ints
from wfst.core.errors import InputError, LimitError, warn
from wfst.core.graph import EPSILON
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice
from wfst.core.symbols import (
    EDGES,
    FAILURE,
    OTHER,
    Name,
    Symbols,
    is_numeric,
    label_array,
    names_of,
    with_names,
    without_labels,
)
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.inference.symbol_matching import merge_tables, named_like
from wfst.machines.build.from_strings import acceptor
from wfst.machines.build.string_labels import symbols_in, table_for
from wfst.machines.fst import Fst
from wfst.machines.ops.rational import Operand

_EDGES = tuple(EDGES)
BOS, EOS = (acceptor([name]) for name in _EDGES)


def rewrite_rule(
    change: Operand,
    *,
    left: Operand = "",
    right: Operand = "",
    alphabet: Iterable[Name] | Fst | None = None,
    direction: Literal["left-to-right", "right-to-left", "simultaneous"] = "left-to-right",
    optional: bool = False,
) -> Fst:
    """Return the machine that applies the transducer `change` wherever it is between two contexts.

    `left` and `right` are acceptors, whose weights are ignored; `wfst.BOS` and `wfst.EOS` match the
    string's ends. Going left to right, the left context is matched against what has already been
    rewritten. An `optional` rule may also leave each place alone. Other symbols are copied: all of
    them, or only those of `alphabet`, if it is given.

    >>> devoice = rewrite_rule(wfst.string_map({"d": "t", "g": "k"}), right=wfst.EOS | " ")
    >>> "".join(devoice.decode("tag und abend, grüße").output)
    'tak unt abend, grüße'
    """
    check_choice("direction", direction, ("left-to-right", "right-to-left", "simultaneous"))
    machines = [
        Fst._operand(change),
        *(Fst._operand(c)._acceptor("a context") for c in (left, right)),
    ]
    if not isinstance(alphabet, Fst | None):
        alphabet = acceptor(symbols_in(alphabet))
    for name, context in (("left", left), ("right", right)):
        if isinstance(context, str) and any(edge in context for edge in _EDGES):
            warn(
                Message(
                    Option(name, context),
                    " is read as characters; for an end, add wfst.BOS or wfst.EOS",
                )
            )
    machines, is_bare = _named(machines if alphabet is None else [*machines, alphabet])
    if is_bare and alphabet is None:
        raise InputError(
            Message(
                "the rule's machines have no symbol tables, so it is unclear what else to copy; "
                "give ",
                Option("alphabet"),
                ", or name their labels with with_symbols()",
            )
        )
    given = [OTHER] if alphabet is None else _names(machines.pop())
    names = list(dict.fromkeys([*(name for m in machines for name in _names(m)), *given]))
    if set(_EDGES) & set(_names(machines[0])):
        raise InputError("BOS and EOS cannot be rewritten; put them in left= and right=")
    machines = [machine._spelled(names) for machine in machines]
    names = list(dict.fromkeys([*names, *(name for m in machines for name in _names(m))]))
    first = np.zeros(0, np.int32), table_for([*names, *_EDGES])
    sides = [first, *(side for m in machines for side in _sides(m))]
    labels, table = merge_tables(sides)
    assert table is not None
    graphs = [
        replace(m._graph, inputs=labels[2 * i + 1], outputs=labels[2 * i + 2])
        for i, m in enumerate(machines)
    ]
    rule = Rule(graphs[0], graphs[1], graphs[2], table.label(_EDGES[0]), table.label(_EDGES[1]))
    symbols = sorted({table.label(name) for name in names if name not in (*_EDGES, FAILURE)})
    mirror = direction == "right-to-left"
    try:
        graph = rewrite(
            rule.mirrored() if mirror else rule,
            symbols,
            optional=bool(optional),
            at_once=direction == "simultaneous",
        )
    except TooLargeError:
        raise LimitError(
            f"a context of the rule needs over {MOST_STATES:,} states; simplify it"
        ) from None
    table = without_labels(table, set(label_array(table).tolist()) - set(symbols))
    naming = Naming(NUMBERED, None, None) if is_bare else Naming(NUMBERED, table, table)
    return (
        Fst._of(reverse(graph).graph if mirror else graph, naming, machines[0]._semiring)
        ._fenced()
        .optimize()
    )


def _named(machines: list[Fst]) -> tuple[list[Fst], bool]:
    """Name bare labels as the other machines do. Also say whether no machine has any names."""
    sides = [(labels[:0], table) for fst in machines for labels, table in _sides(fst)]
    whole = merge_tables(sides)[1] or Symbols()

    def name(labels: Ints) -> Symbols:
        if whole:
            return named_like(
                whole if is_numeric(whole) else with_names(whole, dict(EDGES.items())), labels
            )
        edges = {label: edge for edge, label in EDGES.items()}
        return Symbols({edges.get(i, i): i for i in np.unique(labels).tolist()})

    def named(fst: Fst) -> Fst:
        inputs, outputs = (
            name(labels) if table is None else table for labels, table in _sides(fst)
        )
        return fst._like(fst._graph, Naming(fst._naming.states, inputs, outputs))

    is_bare = not whole and any(table is None for _, table in sides)
    return list(map(named, machines)), is_bare


def _sides(fst: Fst) -> list[tuple[Ints, Symbols | None]]:
    return [(fst._graph.inputs, fst.input_symbols), (fst._graph.outputs, fst.output_symbols)]


def _names(fst: Fst) -> list[Name]:
    """Return the symbols that a machine uses."""
    each = (names_of(np.setdiff1d(labels, EPSILON), table) for labels, table in _sides(fst))
    return [name for names in each for name in names if name is not None]
