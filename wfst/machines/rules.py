"""Context-dependent rewrite rules over named symbols."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from wfst.algorithms.determinize import TooLargeError
from wfst.algorithms.reverse import reverse
from wfst.algorithms.rewrite import MOST_STATES, Rule, rewrite
from wfst.core.arrays import Ints
from wfst.core.errors import InputError, LimitError, check_choice
from wfst.core.graph import EPSILON
from wfst.core.symbols import FAILURE, OTHER, Name, Symbols, names_of
from wfst.machines.algebra import Operand
from wfst.machines.constructors import acceptor
from wfst.machines.fst import Fst
from wfst.machines.matching import in_one_table, numbers_in
from wfst.machines.path import Naming
from wfst.machines.states import NUMBERED
from wfst.machines.strings import table_for, tokens_of

_EDGES = "[BOS]", "[EOS]"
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
    given = [OTHER] if alphabet is None else _names(alphabet)
    names = list(dict.fromkeys([*(name for m in machines for name in _names(m)), *given]))
    if set(_EDGES) & set(_names(machines[0])):
        raise InputError("BOS and EOS cannot be rewritten; put them in left= and right=")
    machines = [machine._spelled(names) for machine in machines]
    names = list(dict.fromkeys([*names, *(name for m in machines for name in _names(m))]))
    sides = [(np.zeros(0, np.int32), table_for([*names, *_EDGES]))] + [
        side for m in machines for side in _sides(m)
    ]
    labels, table = in_one_table(sides)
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
    table = table._without(set(table._labels.tolist()) - set(symbols))
    naming = Naming(NUMBERED, table, table)
    return (
        Fst._of(reverse(graph).graph if mirror else graph, naming, machines[0]._semiring)
        ._fenced()
        .optimize()
    )


def _sides(fst: Fst) -> list[tuple[Ints, Symbols]]:
    sides = (fst._graph.inputs, fst.input_symbols), (fst._graph.outputs, fst.output_symbols)
    return [(labels, numbers_in(labels) if table is None else table) for labels, table in sides]


def _names(source: Iterable[Name] | Fst) -> list[Name]:
    """Return the symbols that a machine uses, or those of an alphabet."""
    if not isinstance(source, Fst):
        listed = sorted(source, key=str) if isinstance(source, set | frozenset) else source
        return list(tokens_of(list(listed) if isinstance(listed, Iterable) else listed, "alphabet"))
    names = (
        name
        for labels, table in _sides(source)
        for name in names_of(np.setdiff1d(labels, EPSILON), table)
    )
    return [name for name in names if name is not None]
