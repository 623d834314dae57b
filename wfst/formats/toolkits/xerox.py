"""What foma's and HFST's machines share: one alphabet for both sides, with two wildcards.

A wildcard matches any symbol outside the alphabet, even where no arc has the alphabet's symbols.
Flag diacritics stay symbols of their own names.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from wfst.core.arrays import Indices
from wfst.core.errors import FormatError, require, warn
from wfst.core.graph import EPSILON, Graph
from wfst.core.semirings import BuiltinSemiring
from wfst.core.symbols import FAILURE, NO_SYMBOLS, OTHER, as_spelling, preferred_labels, with_names
from wfst.formats.att.syntax import IDENTITY, UNKNOWN
from wfst.formats.limits import check_wildcard_arcs
from wfst.formats.toolkits.archive import Archive
from wfst.inference.path import Naming
from wfst.inference.phi_rho import block_named_symbols, label_in
from wfst.inference.state_names import NUMBERED
from wfst.machines.fst import Fst, make_fst
from wfst.machines.ops.phi_rho import warn_of_unknown_outputs

_UNSUPPORTED = (OTHER, FAILURE, "<eps>", "@_DEFAULT_SYMBOL_@")
_FOR_PMATCH = re.compile(r"@PMATCH_.+@|@[ILX]\..+@")
_CHOSEN_NAME = re.compile(r"(?![0-9A-F]{5,8}$)\w[\w.-]*")  # Not a random number of foma's.


def as_machine(
    graph: Graph, alphabet: Mapping[int, str], semiring: BuiltinSemiring[float] | None, file: str
) -> Fst:
    """Return the machine of `graph`, whose labels are 0 for epsilon, or keys of `alphabet`."""
    alphabet = {**alphabet, EPSILON: ""}
    numbers = np.array(sorted(alphabet))
    names = [alphabet[number] for number in numbers.tolist()]
    sides: tuple[Indices, Indices] = graph.inputs, graph.outputs
    if numbers[-1] >= len(numbers):  # There are gaps.
        sides = numbers.searchsorted(sides[0]), numbers.searchsorted(sides[1])
    for ranks, labels in zip(sides, (graph.inputs, graph.outputs), strict=True):
        is_listed = np.array_equal(numbers.take(ranks, mode="clip"), labels)
        require(is_listed, "an arc has a symbol that the alphabet lacks")
    inputs, outputs = sides

    is_identity, is_unknown = (np.array([n == each for n in names]) for each in (IDENTITY, UNKNOWN))
    reads_any, writes_any = (is_identity | is_unknown)[inputs], (is_identity | is_unknown)[outputs]
    copies = is_identity[inputs] & is_identity[outputs]
    counts = np.bincount(np.append(inputs, outputs), minlength=len(names))
    _check_symbols([names[rank] for rank in np.flatnonzero(counts)], file)
    special = {"", "@_EPSILON_SYMBOL_@", IDENTITY, UNKNOWN, *_UNSUPPORTED}
    ordinary = [name for name in names if name not in special]
    # A table with `UNKNOWN` lets `invert` turn an arc that reads any symbol into one that writes
    # it.
    needs = {OTHER: reads_any.any(), UNKNOWN: np.any((reads_any | writes_any) & ~copies)}
    table = with_names(NO_SYMBOLS, preferred_labels(ordinary + [n for n in needs if needs[n]]))
    table = as_spelling(table)
    labels = np.array([max(label_in(table, name), EPSILON) for name in names], np.int32)
    inputs, outputs = labels[inputs], labels[outputs]
    inputs[reads_any], outputs[writes_any] = label_in(table, OTHER), label_in(table, UNKNOWN)
    outputs[copies] = label_in(table, OTHER)
    if np.any(writes_any & ~copies):
        warn_of_unknown_outputs(file)
    graph, naming = replace(graph, inputs=inputs, outputs=outputs), Naming(NUMBERED, table, table)
    if needs[OTHER]:
        degrees = np.diff(graph.offsets)[np.unique(graph.sources()[reads_any])]
        check_wildcard_arcs(file, int(np.maximum(len(table) - degrees, 0).sum()))
    blocked = block_named_symbols(graph, naming)
    return make_fst(graph if blocked is None else blocked.graph, naming, semiring)


def _check_symbols(on_arcs: list[str], file: str) -> None:
    if name := next((name for name in on_arcs if name in _UNSUPPORTED), None):
        raise FormatError(f"the symbol {name} has a special meaning; rename or replace it")
    if name := next(filter(_FOR_PMATCH.fullmatch, on_arcs), None):
        warn(f"{file} seems to be for hfst-pmatch; here {name} and its like are ordinary symbols")


def one_or_several(readers: Sequence[tuple[str, Callable[[], Fst]]], file: str) -> Fst | Archive:
    """Return a file's only machine, or all by name. One without a name goes by its position."""
    if len(readers) == 1:
        return readers[0][1]()
    names = (n if _CHOSEN_NAME.fullmatch(n) else str(i) for i, (n, _) in enumerate(readers, 1))
    return Archive(file, zip(names, (reader for _, reader in readers), strict=True))
