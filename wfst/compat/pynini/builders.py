"""Machines from strings, tables of strings and rewrite rules."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from wfst.algorithms import rewrite
from wfst.compat.pynini import algebra
from wfst.compat.pynini.algebra import bare, require_acceptor
from wfst.compat.pynini.errors import (
    FstArgError,
    FstBadWeightError,
    FstIOError,
    FstOpError,
    check_option,
    raising,
)
from wfst.compat.pynini.fst import Fst, FstLike, as_fst, new_fst
from wfst.compat.pynini.tokens import TokenType, labels_of
from wfst.compat.pynini.weights import WeightLike, cost_of
from wfst.core.atomic_write import FilePath
from wfst.core.semirings import LOG
from wfst.core.symbols import BOUNDARY_LABELS
from wfst.formats.tables import pynini_rows
from wfst.machines.ops import rational

_DIRECTIONS: dict[str, Any] = {
    "ltr": "left-to-right",
    "rtl": "right-to-left",
    "sim": "simultaneous",
}


def accep(
    astring: str,
    weight: WeightLike | None = None,
    arc_type: str = "standard",
    token_type: TokenType | None = None,
) -> Fst:
    """Return the acceptor of one string, with `weight` on its final state."""
    labels = labels_of(astring, token_type)
    machine = algebra.strings(labels, labels)
    if weight is not None:
        machine = rational.weighted(machine, cost_of(weight), None)
    return new_fst(machine, arc_type)


def cross(fst1: FstLike, fst2: FstLike) -> Fst:
    """Return the machine from any input string of `fst1` to any output string of `fst2`."""
    if isinstance(fst1, str) and isinstance(fst2, str):
        return new_fst(algebra.strings(labels_of(fst1), labels_of(fst2)))
    left = as_fst(fst1, fst2)
    result = left._with(algebra.cross(left._machine, left._operand(fst2)))
    return result.set_output_symbols(fst2.output_symbols() if isinstance(fst2, Fst) else None)


def string_map(
    lines: Iterable[str | Iterable[str]],
    arc_type: str = "standard",
    input_token_type: TokenType | None = None,
    output_token_type: TokenType | None = None,
) -> Fst:
    """Return the union of entries: each a string, or an input, an output and perhaps a weight."""

    def entries() -> Iterator[tuple[object, str, str, WeightLike | None]]:
        for number, line in enumerate(lines):
            row = [line] if isinstance(line, str) else list(line)
            if not 1 <= len(row) <= 3:
                raise FstArgError(f"entry {number} is {line!r}; give one, two or three strings")
            yield f"entry {number}", row[0], row[:2][-1], row[2] if len(row) == 3 else None

    return _table(entries(), arc_type, input_token_type, output_token_type)


@raising(FstIOError)
def string_file(
    filename: FilePath,
    arc_type: str = "standard",
    input_token_type: TokenType | None = None,
    output_token_type: TokenType | None = None,
) -> Fst:
    """Return the `string_map` of a file with up to three columns, between tabs."""
    entries = ((f"{filename}, line {line.number}", *row) for line, *row in pynini_rows(filename))
    try:
        return _table(entries, arc_type, input_token_type, output_token_type)
    except FstArgError as error:
        raise FstIOError(f"Read failed: {error}") from None


def _table(
    entries: Iterable[Any], arc_type: str, read: TokenType | None, written: TokenType | None
) -> Fst:
    inputs: list[Sequence[int]] = []
    outputs: list[Sequence[int]] = []
    costs = []
    for place, first, second, weight in entries:
        try:
            inputs.append(labels_of(first, read))
            outputs.append(labels_of(second, written))
            costs.append(cost_of(weight))
        except (FstArgError, FstBadWeightError) as error:
            raise FstArgError(f"{place}: {error}") from None
    return new_fst(algebra.string_map(inputs, outputs, costs, arc_type != "standard"), arc_type)


@raising(FstOpError)
def cdrewrite(
    tau: FstLike,
    l: FstLike,  # noqa: E741
    r: FstLike,
    sigma_star: FstLike,
    direction: str = "ltr",
    mode: str = "obl",
) -> Fst:
    """Return the rule that applies `tau` between `l` and `r`, in the strings of `sigma_star`.

    "[BOS]" in `l` and "[EOS]" in `r` are the ends of the string. `direction` is "ltr", "rtl" or
    "sim"; `mode` is "obl" (obligatory) or "opt" (optional).
    """
    check_option("context-dependent rewrite direction", direction, _DIRECTIONS)
    check_option("context-dependent rewrite mode", mode, ("obl", "opt"))
    change = as_fst(tau, sigma_star, l, r)
    left, right, alphabet = machines = list(map(change._operand, (l, r, sigma_star)))
    for name, machine in zip(("l", "r", "sigma_star"), machines, strict=True):
        require_acceptor(machine, f"{name} of cdrewrite", unweighted=True)
    graphs = change._machine.graph, left.graph, right.graph, alphabet.graph
    rule = rewrite.Rule(*graphs, *BOUNDARY_LABELS.values())
    options = {"optional": mode == "opt", "in_log": change._semiring is LOG}
    return change._with(bare(rewrite.cdrewrite(rule, _DIRECTIONS[direction], **options)))
