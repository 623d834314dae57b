"""Context-dependent rewrite rules over named symbols (Mohri and Sproat 1996).

This module puts the parts of a rule on one symbol table; `wfst.algorithms.rewrite` compiles it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from wfst.algorithms.determinize.driver import TooLargeError
from wfst.algorithms.reverse import reverse
from wfst.algorithms.rewrite import MAX_RULE_STATES, Rule, rewrite
from wfst.core.arrays import Ints
from wfst.core.errors import InputError, LimitError, warn
from wfst.core.graph import EPSILON, Graph
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice, check_flag
from wfst.core.symbols import (
    BOUNDARY_LABELS,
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
from wfst.machines.convert.string_labels import checked_alphabet, linear_acceptor, table_for
from wfst.machines.fst import Fst, as_fst, as_named_graph
from wfst.machines.model import Operand
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops.phi_rho import expanded, with_rho_blocked
from wfst.machines.ops.rational import as_acceptor

_BOUNDARIES = tuple(BOUNDARY_LABELS)  # The symbols for the beginning and the end of a string.
BOS, EOS = (as_fst(linear_acceptor([name])) for name in _BOUNDARIES)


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

    Parameters
    ----------
    change : Model, str or list
        The transducer from what is rewritten to what replaces it.
    left, right : Model, str or list, default ""
        Acceptors of what must come before and after. Their weights are ignored. `wfst.BOS` and
        `wfst.EOS` match the beginning and the end of the string.
    alphabet : str, iterable or Fst, optional
        The symbols that are copied unchanged, besides the rule's own. By default, all symbols.
    direction : {"left-to-right", "right-to-left", "simultaneous"}, default "left-to-right"
        Going left to right, the left context is matched against what has already been rewritten;
        going right to left, the right context is. "simultaneous" matches both against the input.
    optional : bool, default False
        Whether each match may also be left alone.

    Returns
    -------
    Fst
        The optimized transducer of the rule.

    Raises
    ------
    InputError
        If a context is not an acceptor, `change` uses `BOS` or `EOS`, or there are neither symbol
        tables nor an `alphabet`.
    LimitError
        If a context is too large to determinize.

    Examples
    --------
    >>> devoice = rewrite_rule(wfst.string_map({"d": "t", "g": "k"}), right=wfst.EOS | " ")
    >>> "".join(devoice.decode("tag und abend, grüße").output)
    'tak unt abend, grüße'
    """
    check_choice("direction", direction, ("left-to-right", "right-to-left", "simultaneous"))
    parts = [as_named_graph(change)]
    parts += [as_acceptor(as_named_graph(context), "a context") for context in (left, right)]
    if isinstance(alphabet, Fst):
        parts.append(as_named_graph(alphabet))
    elif alphabet is not None:
        parts.append(linear_acceptor(checked_alphabet(alphabet)))
    _warn_of_boundary_text("left", left)
    _warn_of_boundary_text("right", right)
    parts, has_no_tables = _with_tables(parts)
    if has_no_tables and alphabet is None:
        raise InputError(
            Message(
                "the rule's machines have no symbol tables, so it is unclear what else to copy; "
                "give ",
                Option("alphabet"),
                ", or name their labels with with_symbols()",
            )
        )
    copied: list[Name] = [OTHER] if alphabet is None else _symbols_used(parts.pop())
    if set(_BOUNDARIES) & set(_symbols_used(parts[0])):
        raise InputError(
            Message(
                "BOS and EOS cannot be rewritten; put them in ",
                Option("left"),
                " and ",
                Option("right"),
            )
        )
    rule, labels, table = _rule_on_one_table(parts, copied)
    graph = _compiled(rule, labels, direction, check_flag("optional", optional))
    naming = Naming(NUMBERED, None, None) if has_no_tables else Naming(NUMBERED, table, table)
    return as_fst(with_rho_blocked(NamedGraph(graph, naming, parts[0].semiring))).optimize()


def _warn_of_boundary_text(option: str, context: Operand) -> None:
    """Warn if a context has the name of `BOS` or `EOS` as ordinary characters."""
    if isinstance(context, str) and any(name in context for name in _BOUNDARIES):
        advice = " is read as characters; for an end, add wfst.BOS or wfst.EOS"
        warn(Message(Option(option, context), advice))


def _with_tables(machines: list[NamedGraph]) -> tuple[list[NamedGraph], bool]:
    """Give each side that goes by number a table, like those of the other machines.

    Also says whether the rule as a whole goes by number, since no machine names any symbol.
    """
    tables_only = [(labels[:0], table) for m in machines for labels, table in _sides(m)]
    merged = merge_tables(tables_only)[1] or Symbols()

    def new_table(labels: Ints) -> Symbols:
        if merged:
            known = (
                merged if is_numeric(merged) else with_names(merged, dict(BOUNDARY_LABELS.items()))
            )
            return named_like(known, labels)
        boundaries = {label: name for name, label in BOUNDARY_LABELS.items()}
        return Symbols({boundaries.get(i, i): i for i in np.unique(labels).tolist()})

    def with_tables(machine: NamedGraph) -> NamedGraph:
        inputs, outputs = (
            new_table(labels) if table is None else table for labels, table in _sides(machine)
        )
        return machine.with_graph(machine.graph, Naming(machine.naming.states, inputs, outputs))

    has_no_tables = not merged and any(table is None for _, table in tables_only)
    return list(map(with_tables, machines)), has_no_tables


def _rule_on_one_table(
    parts: list[NamedGraph], copied: list[Name]
) -> tuple[Rule, list[int], Symbols]:
    """Return the rule of (change, left, right), the labels of its alphabet, and their table."""
    names = list(dict.fromkeys([*(name for m in parts for name in _symbols_used(m)), *copied]))
    parts = [expanded(machine, names) for machine in parts]
    names = list(dict.fromkeys([*names, *(name for m in parts for name in _symbols_used(m))]))
    preferred = np.zeros(0, np.int32), table_for([*names, *_BOUNDARIES])
    (_, *sides), table = merge_tables([preferred, *(side for m in parts for side in _sides(m))])
    assert table is not None
    change, left, right = (
        replace(machine.graph, inputs=inputs, outputs=outputs)
        for machine, inputs, outputs in zip(parts, sides[::2], sides[1::2], strict=True)
    )
    rule = Rule(change, left, right, table.label(_BOUNDARIES[0]), table.label(_BOUNDARIES[1]))
    labels = sorted({table.label(name) for name in names if name not in (*_BOUNDARIES, FAILURE)})
    return rule, labels, without_labels(table, set(label_array(table).tolist()) - set(labels))


def _compiled(rule: Rule, labels: list[int], direction: str, optional: bool) -> Graph:
    """Return the graph of `rule`. One that goes right to left is its mirror image, reversed."""
    is_mirrored = direction == "right-to-left"
    try:
        graph = rewrite(
            rule.mirrored() if is_mirrored else rule,
            labels,
            optional=optional,
            at_once=direction == "simultaneous",
        )
    except TooLargeError:
        raise LimitError(
            f"a context of the rule needs over {MAX_RULE_STATES:,} states; simplify it"
        ) from None
    return reverse(graph).graph if is_mirrored else graph


def _sides(machine: NamedGraph) -> list[tuple[Ints, Symbols | None]]:
    """Return the labels and the table of the input side, and of the output side."""
    graph, naming = machine.graph, machine.naming
    return [(graph.inputs, naming.inputs), (graph.outputs, naming.outputs)]


def _symbols_used(machine: NamedGraph) -> list[Name]:
    sides = (names_of(np.setdiff1d(labels, EPSILON), table) for labels, table in _sides(machine))
    return [name for names in sides for name in names if name is not None]
