"""Context-dependent rewrite rules over named symbols (Mohri and Sproat 1996).

This module puts the parts of a rule on one symbol table; `wfst.algorithms.rewrite` compiles it.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from wfst.algorithms import rational
from wfst.algorithms.compose.driver import compose
from wfst.algorithms.connect import connect
from wfst.algorithms.optimize import optimize
from wfst.algorithms.rewrite import Rule, letter_strings, rewrite
from wfst.core.arrays import INF, Ints
from wfst.core.errors import InputError, warn
from wfst.core.graph import EPSILON, NO_STATE, Graph, graph_from_groups, loops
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
from wfst.inference.text.tokens import coded_tokens, side_labels
from wfst.machines.convert.string_labels import checked_alphabet, linear_acceptor, table_for
from wfst.machines.fst import Fst, as_fst, as_named_graph
from wfst.machines.model import Operand
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops.byte_machines import in_common_bytes
from wfst.machines.ops.flag_diacritics import erased, refuse_flags
from wfst.machines.ops.optimize import uses_log_semiring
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
        A machine is a language, such as valid UTF-8: the input is any sequence of its strings, and
        matches begin and end between those. A machine of one string stands for its symbols.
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
        If a context is not an acceptor, `change` uses `BOS` or `EOS`, or the labels are bare
        numbers that are not text, and there is no `alphabet`.
    LimitError
        If the rule would have millions of states.

    Examples
    --------
    >>> devoice = rewrite_rule(wfst.string_map({"d": "t", "g": "k"}), right=wfst.EOS | " ")
    >>> "".join(devoice.decode("tag und abend, grüße").output)
    'tak unt abend, grüße'
    """
    check_choice("direction", direction, ("left-to-right", "right-to-left", "simultaneous"))
    parts = [as_named_graph(change)]
    parts += [as_acceptor(as_named_graph(context), "a context") for context in (left, right)]
    for part in parts:
        refuse_flags(part, "a rewrite rule")
    if isinstance(alphabet, Fst):  # Composition passes flags by, so the rule need not copy them.
        parts.append(erased(as_named_graph(alphabet)))
    elif alphabet is not None:
        parts.append(erased(linear_acceptor(checked_alphabet(alphabet))))
    _warn_of_boundary_text("left", left)
    _warn_of_boundary_text("right", right)
    if alphabet is None and _are_bare_text(parts):  # Beside a character, they are named as text.
        parts, has_no_tables = _with_tables([*parts, linear_acceptor("a")])[0][:-1], False
    else:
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
    copied: list[Name] = [OTHER] if alphabet is None else _symbols_used(parts[3])
    if not isinstance(alphabet, Fst) or _is_one_string(parts[3].graph):
        del parts[3:]
    if set(_BOUNDARIES) & set(_symbols_used(parts[0])):
        raise InputError(
            Message(
                "BOS and EOS cannot be rewritten; put them in ",
                Option("left"),
                " and ",
                Option("right"),
            )
        )
    rule, table = _rule_on_one_table(parts, copied)
    in_log = uses_log_semiring(parts[0], None)
    graph = rewrite(rule, direction, optional=check_flag("optional", optional), in_log=in_log)
    naming = Naming(NUMBERED, None, None) if has_no_tables else Naming(NUMBERED, table, table)
    return as_fst(with_rho_blocked(NamedGraph(optimize(graph, in_log), naming, parts[0].semiring)))


def _warn_of_boundary_text(option: str, context: Operand) -> None:
    """Warn if a context has the name of `BOS` or `EOS` as ordinary characters."""
    if isinstance(context, str) and any(name in context for name in _BOUNDARIES):
        advice = " is read as characters; for an end, add wfst.BOS or wfst.EOS"
        warn(Message(Option(option, context), advice))


def _are_bare_text(machines: list[NamedGraph]) -> bool:
    """Say whether `machines` name no symbol, and their labels are bytes or code points."""
    if any(table for machine in machines for _, table in _sides(machine)):
        return False
    sides = [side_labels(m.graph, side, None) for m in machines for side in ("input", "output")]
    return any(side.labels.any() for side in sides) and all(map(coded_tokens, sides))


def _with_tables(machines: list[NamedGraph]) -> tuple[list[NamedGraph], bool]:
    """Give each side that goes by number a table, like those of the other machines.

    Also says whether the rule as a whole goes by number, since no machine names any symbol.
    """
    machines = list(in_common_bytes(machines))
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


def _rule_on_one_table(parts: list[NamedGraph], copied: list[Name]) -> tuple[Rule, Symbols]:
    """Return the rule of (change, left, right) and perhaps a language of letters, and its table."""
    names = list(dict.fromkeys([*(name for m in parts for name in _symbols_used(m)), *copied]))
    parts = [expanded(machine, names) for machine in parts]
    names = list(dict.fromkeys([*names, *(name for m in parts for name in _symbols_used(m))]))
    preferred = np.zeros(0, np.int32), table_for([*names, *_BOUNDARIES])
    (_, *sides), table = merge_tables([preferred, *(side for m in parts for side in _sides(m))])
    assert table is not None
    change, left, right, *language = (
        replace(machine.graph, inputs=inputs, outputs=outputs)
        for machine, inputs, outputs in zip(parts, sides[::2], sides[1::2], strict=True)
    )
    labels = sorted({table.label(name) for name in names if name not in (*_BOUNDARIES, FAILURE)})
    symbols = np.array(labels, np.int32)
    alphabet = loops(symbols)
    if language:
        alphabet = _letters(language[0], [change, left, right], symbols, parts[3].graph.cache)
    rule = Rule(change, left, right, alphabet, *map(table.label, _BOUNDARIES))
    return rule, without_labels(table, set(label_array(table).tolist()) - set(labels))


def _is_one_string(graph: Graph) -> bool:
    """Say whether `graph` is a chain of states, of which only the last is final."""
    degrees = np.diff(graph.offsets)
    return bool(np.all(degrees + (graph.finals < INF) == 1))


def _letters(
    language: Graph, parts: list[Graph], symbols: Ints, cache: dict[Hashable, Any]
) -> Graph:
    """Return the strings of `language`, and the single symbols that the rule's `parts` need.

    Those are the symbols that `language` lacks, and all those of a part that it cannot spell.
    Many rules share an alphabet, so `cache`, which is its own, keeps what the last one made of it.
    """
    key = [labels.tobytes() for labels in (language.inputs, language.outputs, symbols)]
    letters: Graph
    last_key, letters, others = cache.get(__name__, (None, language, language))
    if key != last_key:
        lacking = np.setdiff1d(symbols, [language.inputs, language.outputs])
        letters = rational.union([*_projections(language, symbols), loops(lacking)])
        others = _complement(letter_strings(letters), symbols)
        cache[__name__] = key, letters, others
    if others.start != NO_STATE:
        sides = [side for part in parts if part.num_arcs for side in _projections(part, symbols)]
        if unspelt := [side.inputs for side in sides if compose(side, others).graph.num_states]:
            singles = np.intersect1d(symbols, np.concatenate(unspelt))
            return rational.union([letters, loops(singles)])
    return letters


def _projections(graph: Graph, symbols: Ints) -> list[Graph]:
    """Return the acceptor of each distinct side of `graph`, with epsilon for all but `symbols`."""
    is_acceptor = np.array_equal(graph.inputs, graph.outputs)
    sides = [graph.inputs] if is_acceptor else [graph.inputs, graph.outputs]
    kept = (np.where(np.isin(side, symbols), side, np.int32(EPSILON)) for side in sides)
    return [replace(graph, inputs=side, outputs=side) for side in kept]


def _complement(acceptor: Graph, symbols: Ints) -> Graph:
    """Return the trimmed acceptor of the strings of `symbols` that a deterministic one rejects."""
    sink = acceptor.num_states
    targets = np.full((sink + 1, len(symbols)), sink)
    targets[acceptor.sources(), symbols.searchsorted(acceptor.inputs)] = acceptor.targets
    sources, labels = np.arange(sink + 1).repeat(len(symbols)), np.tile(symbols, sink + 1)
    finals = np.append(np.where(acceptor.finals < INF, INF, 0.0), 0.0)
    arcs = sources, targets.ravel(), labels, labels, 0.0
    return connect(graph_from_groups(acceptor.start, finals, [arcs]).graph).graph


def _sides(machine: NamedGraph) -> list[tuple[Ints, Symbols | None]]:
    """Return the labels and the table of the input side, and of the output side."""
    graph, naming = machine.graph, machine.naming
    return [(graph.inputs, naming.inputs), (graph.outputs, naming.outputs)]


def _symbols_used(machine: NamedGraph) -> list[Name]:
    used = ((sorted(set(labels.tolist()) - {EPSILON}), table) for labels, table in _sides(machine))
    sides = (names_of(np.array(labels, np.int32), table) for labels, table in used)
    return [name for names in sides for name in names if name is not None]
