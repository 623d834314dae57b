"""Large AT&T files with numbered states, read as arrays, with no Python object for an arc.

What the labels mean is left to the ordinary reader, which is shown the first line with each label.
"""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, LARGEST_ID, Floats, Indices, costs_of
from wfst.core.errors import FormatError, InputError
from wfst.core.graph import build_graph
from wfst.core.text.parse_numbers import parse_floats, parse_naturals
from wfst.core.text.string_array import split_text_into_words
from wfst.core.text.vocabulary import Vocabulary
from wfst.formats.att import read as att
from wfst.formats.text import Line
from wfst.formats.unicode_nfc import with_nfc_names
from wfst.inference.state_names import NUMBERED, listed_states
from wfst.machines.fst import Fst, graph_of, make_fst, naming_of, semiring_of, validated


class _Columns(NamedTuple):
    """A weight that is left out is NaN."""

    sources: Indices
    targets: Indices
    inputs: Indices
    outputs: Indices
    weights: Floats
    is_shown: Indices  # By arc.
    finals: Indices
    final_weights: Floats


def read(blocks: list[Line], file: str, options: att.AttOptions) -> Fst | None:
    """Return what `att.read` would; or None if the file is not plain, or has a fault to report."""
    if options.acceptor or options.dialect in ("foma", "hfst"):
        return None
    is_bare = options.input_symbols is None and options.output_symbols is None
    machine = _read(blocks, file, options, ()) if is_bare else None
    return (
        _read(blocks, file, options, (Vocabulary(), Vocabulary())) if machine is None else machine
    )


def _read(
    blocks: list[Line], file: str, options: att.AttOptions, sides: tuple[Vocabulary, ...]
) -> Fst | None:
    """Without `sides` to name them, all labels must be numbers, and need not be shown."""
    shown, parts = list[Line](), []
    for block in blocks:
        if (part := _columns(block, sides, shown)) is None:
            return None
        parts.append(part)
    whole = _Columns._make(map(np.concatenate, zip(*parts, strict=True)))
    del parts
    settings, rows, _ = att.sorted_lines(shown, options.dialect)
    is_probability = settings.get("weights") == "probability"
    costs, stops = (_costs(each, is_probability) for each in (whole.weights, whole.final_weights))
    if costs is None or stops is None or not rows or settings.get("arcs") == "acceptor":
        return None
    if sides and any(map(att.is_fraction, sides[1].strings())):
        return None
    try:
        sample = att.read(with_nfc_names(shown, file), file, options)
        whole = _relabelled(whole, sample) if sides else whole
        whole = whole._replace(weights=costs, final_weights=stops)
        return _machine(whole, sample, int(rows[0][1][0]))
    except (FormatError, InputError):
        return None


def _relabelled(whole: _Columns, sample: Fst) -> _Columns:
    """Use the labels of `sample`, the machine of the lines that were shown."""
    arcs = np.flatnonzero(whole.is_shown)
    arcs = arcs[np.argsort(whole.sources[arcs], kind="stable")]
    inputs, outputs = np.zeros((2, len(arcs)), np.int32)
    inputs[whole.inputs[arcs]] = graph_of(sample).inputs
    outputs[whole.outputs[arcs]] = graph_of(sample).outputs
    return whole._replace(inputs=inputs[whole.inputs], outputs=outputs[whole.outputs])


def _machine(whole: _Columns, sample: Fst, start: int) -> Fst:
    names, (sources, targets, finals) = _numbered(whole.sources, whole.targets, whole.finals)
    final_costs = np.full(len(names), INF)
    final_costs[finals] = whole.final_weights
    graph = build_graph(
        int(names.searchsorted(start)),
        final_costs,
        sources=sources,
        targets=targets,
        inputs=whole.inputs,
        outputs=whole.outputs,
        costs=whole.weights,
    ).graph
    states = NUMBERED if names[-1] == len(names) - 1 else listed_states(names.tolist())
    return validated(
        make_fst(graph, naming_of(sample)._replace(states=states), semiring_of(sample))
    )


def _columns(block: Line, sides: tuple[Vocabulary, ...], shown: list[Line]) -> _Columns | None:
    """Add the block's labels to `sides`, and its comments and its new kinds of line to `shown`."""
    text, begin = block.text, 0
    while text.startswith("# ", begin):
        begin = text.index("\n", begin) + 1
    body = text[begin:]
    if (" " in body and "\t" in body) or "@_" in body or "@0" in body:
        return None
    fields, bounds = split_text_into_words(body)
    rows = np.flatnonzero(np.diff(bounds))
    firsts, sizes = bounds[rows], np.diff(bounds)[rows]
    if np.any((sizes == 3) | (sizes > 5)):
        return None
    is_arc, is_weighted = sizes > 3, sizes % 3 == 2
    states = parse_naturals(fields.take(firsts))
    targets = parse_naturals(fields.take(firsts[is_arc] + 1))
    weights = np.full(len(rows), np.nan)
    weights[is_weighted] = parse_floats(fields.take((firsts + sizes - 1)[is_weighted]))
    if np.any(states < 0) or np.any(targets < 0) or np.isnan(weights[is_weighted]).any():
        return None

    is_shown, labels = np.zeros(len(rows), np.bool_), list[Indices]()
    is_shown[np.unique(sizes, return_index=True)[1]] = True
    for column in () if sides else (2, 3):
        numbers = parse_naturals(fields.take(firsts[is_arc] + column))
        if begin or np.any((numbers < 0) | (numbers > LARGEST_ID)):
            return None
        labels.append(numbers.astype(np.int32))
    for column, side in enumerate(sides, 2):
        known = len(side)
        labels.append(side.add(fields.take(firsts[is_arc] + column)))
        highest = np.maximum.accumulate(np.append(known - 1, labels[-1]))
        is_shown[np.flatnonzero(is_arc)[np.diff(highest) > 0]] = True
    texts, comments = text.split("\n"), text.count("\n", 0, begin)
    for i in [*range(comments), *(comments + rows[is_shown]).tolist()]:
        shown.append(Line(block.file, block.number + i, texts[i]))
    arcs = states[is_arc], targets, *labels, weights[is_arc], is_shown[is_arc]
    return _Columns._make([*arcs, states[~is_arc], weights[~is_arc]])


def _costs(weights: Floats, is_probability: bool) -> Floats | None:
    weights[np.isnan(weights)] = float(is_probability)
    if is_probability:
        return costs_of(weights) if np.all((weights >= 0) & (weights < INF)) else None
    return weights if np.all(weights > -INF) else None


def _numbered(*columns: Indices) -> tuple[Indices, list[Indices]]:
    """Return the distinct states in order, and the columns with each state's place among them."""
    most = max(int(column.max(initial=0)) for column in columns)
    if most > 4 * sum(map(len, columns)):
        names = np.unique(np.concatenate(columns))
        return names, [names.searchsorted(column).astype(np.int32) for column in columns]
    is_used = np.zeros(most + 1, np.bool_)
    for column in columns:
        is_used[column] = True
    places = np.cumsum(is_used, dtype=np.int32) - 1
    return np.flatnonzero(is_used), [places[column] for column in columns]
