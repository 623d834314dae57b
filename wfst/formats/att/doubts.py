"""Warnings about AT&T text that has a second sensible reading.

Tools share the format, but not its meaning. Each warning says what was assumed and how to settle
it. The writer uses the same tests, and adds the weight or the comment that settles them.
"""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, sums_by
from wfst.core.errors import FormatError, warn
from wfst.core.graph import Graph
from wfst.core.messages import Message, Option
from wfst.formats.att.syntax import (
    EPSILONS,
    READ_AS_ACCEPTOR,
    AttOptions,
    Row,
    is_label,
    source_dialect,
)
from wfst.formats.tables import may_be_probabilities

# What lt-print, Carmel and textbooks write for epsilon.
_OTHER_EPSILONS = {"ε", "ϵ", "eps", "EPS", "<EPS>", "<Eps>", "<e>", "*e*"}
_GREEK_LETTER = re.compile("[\u03b1-\u03b4\u03b6-\u03c9]")  # All but epsilon.
_PADDED_WEIGHT = re.compile(r"-?\d+\.\d{5}0")  # HFST pads to six decimals; OpenFst never does.
_PAIR = re.compile(r"[^:]+:[^:]+")


class AttReading(NamedTuple):
    """How a text was read."""

    arcs: list[Row]  # An acceptor's have their label twice.
    finals: list[Row]
    settings: dict[str, str]
    options: AttOptions
    has_comments: bool
    is_acceptor: bool
    is_xerox: bool


def may_be_digits(labels: Collection[str]) -> bool:
    """Say whether fields that are all numbers may be the characters 0 to 9, with 0 among them."""
    return "0" in labels and all(len(text) == 1 for text in labels)


def may_be_weights(inputs: Collection[str], outputs: Collection[str]) -> bool:
    """Say whether the fourth fields of arcs without a fifth may be an acceptor's whole weights."""
    return all(map(is_label, outputs)) and not all(map(is_label, inputs))


def other_epsilon(labels: Collection[str]) -> str | None:
    """Return a symbol that may be meant for epsilon, if the text has no epsilon of its own."""
    found = _OTHER_EPSILONS.intersection(labels)
    if not found or any(text in labels for text in EPSILONS):
        return None
    if any(map(_GREEK_LETTER.fullmatch, labels)):
        found -= {"ε", "ϵ"}
    return min(found, default=None)


def costs_may_be_probabilities(graph: Graph) -> bool:
    """Say whether the costs of each state's arcs and of stopping there sum to 1."""
    if not 0 <= graph.costs.min(initial=0) <= graph.costs.max(initial=0) <= 1:
        return False
    finals = np.flatnonzero(graph.finals < INF)
    weights = np.append(graph.costs, graph.finals[finals])
    totals = sums_by(np.append(graph.sources(), finals), weights, graph.num_states)
    return may_be_probabilities(weights, totals)


def warn_of_costs(graph: Graph, file: str, settings: dict[str, str], options: AttOptions) -> None:
    """Warn if weights that were read as costs by default look like probabilities."""
    if "weights" not in settings and options.dialect is None and costs_may_be_probabilities(graph):
        warn(
            f"{file}: the weights are read as costs, though each state's sum to 1. Add the line "
            "'# weights: probability', or '# weights: cost' if that is right"
        )


def warn_of_labels(reading: AttReading) -> None:
    """Warn of each guess about the layout and the labels of the arcs that may be wrong."""
    if not reading.arcs:
        return
    inputs, outputs = ({fields[k] for _, fields in reading.arcs} for k in (2, 3))
    for doubts in _layout_doubts, _zero_doubts, _epsilon_doubts:
        for doubt in doubts(reading, inputs, outputs):
            warn(doubt)


def _layout_doubts(
    reading: AttReading, inputs: set[str], outputs: set[str]
) -> Iterator[FormatError]:
    options, (line, fields) = reading.options, reading.arcs[0]
    if options.acceptor is not None or "arcs" in reading.settings or reading.is_xerox:
        return
    if reading.is_acceptor:
        is_pairs = all(_PAIR.fullmatch(text) for text in inputs.difference(EPSILONS))
        if is_pairs and _PAIR.fullmatch(fields[2]) and options.input_symbols is None:
            problem = (
                f"{fields[2]!r} is read as one symbol. For an input and an output, put a space in "
                "the place of the colon; for a symbol, "
            )
            yield line.error(Message(problem, READ_AS_ACCEPTOR))
    elif (
        options.output_symbols is None
        and "output labels" not in reading.settings
        and may_be_weights(inputs, outputs)
        and all(len(fields) == 4 for _, fields in reading.arcs)
    ):
        problem = Message(
            f"{fields[3]} is read as an output, but may be an acceptor's weight. For a weight, ",
            READ_AS_ACCEPTOR,
            "; for an output, ",
            Option("acceptor", False),
            " or '# arcs: transducer'",
        )
        yield line.error(problem)


def _zero_doubts(reading: AttReading, inputs: set[str], outputs: set[str]) -> Iterator[FormatError]:
    """To OpenFst, 0 is epsilon on a side without symbols. To foma and HFST it is a digit."""
    options, sides = reading.options, (inputs, outputs)
    if reading.is_xerox or "labels" in reading.settings:
        return
    tables = options.input_symbols, options.output_symbols
    tables = (tables[0], tables[0]) if reading.is_acceptor and tables[1] is None else tables
    is_numeric = [all(map(is_label, side)) for side in sides]
    for k, name in enumerate(("input", "output")):
        is_settled = tables[k] is not None or f"{name} labels" in reading.settings
        if is_settled or "0" not in sides[k] or not is_numeric[k]:
            continue
        line = next(line for line, fields in reading.arcs if fields[k + 2] == "0")
        if all(is_numeric):
            if options.dialect is None and _may_have_digits(reading, inputs | outputs):
                problem = Message(
                    "all labels are numbers, so 0 is read as epsilon, as OpenFst reads it. If that "
                    "is right, give ",
                    source_dialect("openfst"),
                    " or add the line '# labels: numbers'. If 0 is a symbol, as in foma and HFST, "
                    "give ",
                    source_dialect("foma"),
                    " or add '# labels: names'",
                )
                yield line.error(problem)
                return
        elif not may_be_digits(sides[k]) and not sides[1 - k].isdisjoint(EPSILONS):
            yield line.error(
                f"the {name}s are read as names, so 0 is a symbol. If they are label numbers and 0 "
                f"is epsilon, add the line '# {name} labels: numbers'; if not, '# labels: names'"
            )


def _may_have_digits(reading: AttReading, labels: set[str]) -> bool:
    """Say whether a text of numbers may be from a person, HFST or foma, rather than OpenFst."""
    (line, fields), sizes = reading.arcs[0], {len(f) for _, f in reading.arcs + reading.finals}
    if reading.has_comments or (sizes == {2, 5} and _PADDED_WEIGHT.fullmatch(fields[4])):
        return True
    is_like_foma = "\t" in line.text and not reading.is_acceptor and sizes == {1, 4}
    is_binary = labels == {"0", "1"}
    has_no_tables = reading.options.input_symbols is reading.options.output_symbols is None
    return has_no_tables and (is_binary or (is_like_foma and may_be_digits(labels)))


def _epsilon_doubts(
    reading: AttReading, inputs: set[str], outputs: set[str]
) -> Iterator[FormatError]:
    options = reading.options
    has_table = options.input_symbols is not None or options.output_symbols is not None
    if has_table or reading.is_xerox or any("labels" in name for name in reading.settings):
        return
    if name := other_epsilon(inputs | outputs):
        line = next(line for line, fields in reading.arcs if name in fields[2:4])
        yield line.error(
            f"{name} is read as a symbol. For epsilon write <eps>, or use lt-print -H; for a "
            "symbol, add the line '# labels: names'"
        )
