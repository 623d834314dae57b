"""Reading large AT&T files with numbered states as arrays, with no Python object for an arc.

What the labels mean is left to `read_att`, so that the two readers agree. It is given a sample of
the file: the comments, the first line with each label, and in each block the first line with each
number of fields. Where all labels are numbers, only each block's least and greatest are sampled.
The machine of that sample supplies the symbol tables and the semiring.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, LARGEST_ID, Flags, Floats, Indices, costs_of
from wfst.core.errors import FormatError, InputError
from wfst.core.graph import build_graph
from wfst.core.text.parse_numbers import parse_floats, parse_naturals
from wfst.core.text.string_array import split_text_into_words
from wfst.core.text.vocabulary import Vocabulary
from wfst.formats.att.doubts import warn_of_costs
from wfst.formats.att.read import parse_lines, read_att
from wfst.formats.att.syntax import XEROX_DIALECTS, AttOptions, looks_like_weight
from wfst.formats.text import Line
from wfst.formats.unicode_nfc import with_nfc_names
from wfst.inference.state_names import NUMBERED, listed_states
from wfst.machines.fst import Fst, graph_of, make_fst, naming_of, semiring_of, validated


class _Columns(NamedTuple):
    """The fields of the arcs, and then of the final states. A weight that is left out is NaN."""

    sources: Indices
    targets: Indices
    inputs: Indices
    outputs: Indices
    weights: Floats
    is_in_sample: Flags  # By arc.
    finals: Indices
    final_weights: Floats


def read_att_fast(blocks: Sequence[Line], file: str, options: AttOptions) -> Fst | None:
    """Return what `read_att` would, or None if the file is irregular or has an error to report."""
    if options.acceptor or options.dialect in XEROX_DIALECTS:
        return None
    has_no_tables = options.input_symbols is None and options.output_symbols is None
    if has_no_tables and (fst := _read(blocks, file, options, ())) is not None:
        return fst
    return _read(blocks, file, options, (Vocabulary(), Vocabulary()))


def _read(
    blocks: Sequence[Line], file: str, options: AttOptions, vocabularies: tuple[Vocabulary, ...]
) -> Fst | None:
    """Read the file, numbering the input and the output fields in the two `vocabularies`.

    Without vocabularies, every label must be a number, and stands for itself.
    """
    sample_lines, parsed = list[Line](), []
    for block in blocks:
        if (block_columns := _parse_block(block, vocabularies, sample_lines)) is None:
            return None
        parsed.append(block_columns)
    columns = _Columns._make(map(np.concatenate, zip(*parsed, strict=True)))
    del parsed
    settings, rows, _ = parse_lines(sample_lines, options.dialect)
    is_probability = settings.get("weights") == "probability"
    costs = _as_costs(columns.weights, is_probability)
    final_costs = _as_costs(columns.final_weights, is_probability)
    if costs is None or final_costs is None or not rows or settings.get("arcs") == "acceptor":
        return None
    if vocabularies and any(map(looks_like_weight, vocabularies[1].strings())):
        return None
    try:
        sample = read_att(with_nfc_names(sample_lines, file), file, options, is_sample=True)
        if vocabularies:
            columns = _with_labels_of(sample, columns)
        columns = columns._replace(weights=costs, final_weights=final_costs)
        fst = _build_fst(columns, sample, start=int(rows[0][1][0]))
    except (FormatError, InputError):
        return None
    warn_of_costs(graph_of(fst), file, settings, options)
    return fst


def _parse_block(
    block: Line, vocabularies: tuple[Vocabulary, ...], sample_lines: list[Line]
) -> _Columns | None:
    """Return a block's columns, or None if it is irregular. Adds to the other two arguments."""
    text, body_begin = block.text, 0
    while text.startswith("# ", body_begin):
        body_begin = text.index("\n", body_begin) + 1
    body = text[body_begin:]
    if (" " in body and "\t" in body) or "@_" in body or "@0" in body:  # Perhaps foma or HFST.
        return None
    fields, bounds = split_text_into_words(body)
    rows = np.flatnonzero(np.diff(bounds))  # The lines that are not blank.
    first_fields, sizes = bounds[rows], np.diff(bounds)[rows]
    if np.any((sizes == 3) | (sizes > 5)):
        return None
    is_arc, is_weighted = sizes > 3, (sizes == 2) | (sizes == 5)
    states = parse_naturals(fields.take(first_fields))
    targets = parse_naturals(fields.take(first_fields[is_arc] + 1))
    weights = np.full(len(rows), np.nan)
    weights[is_weighted] = parse_floats(fields.take((first_fields + sizes - 1)[is_weighted]))
    if np.any(states < 0) or np.any(targets < 0) or np.isnan(weights[is_weighted]).any():
        return None

    is_in_sample, labels = np.zeros(len(rows), np.bool_), list[Indices]()
    is_in_sample[np.unique(sizes, return_index=True)[1]] = True
    if vocabularies:
        for column, vocabulary in enumerate(vocabularies, 2):
            num_known = len(vocabulary)
            labels.append(vocabulary.add(fields.take(first_fields[is_arc] + column)))
            # A vocabulary numbers its strings as they come, so a new one raises the maximum.
            highest = np.maximum.accumulate(np.append(num_known - 1, labels[-1]))
            is_in_sample[np.flatnonzero(is_arc)[np.diff(highest) > 0]] = True
    else:
        for column in 2, 3:
            numbers = parse_naturals(fields.take(first_fields[is_arc] + column))
            # A comment may say that the numbers are names.
            if body_begin or np.any((numbers < 0) | (numbers > LARGEST_ID)):
                return None
            labels.append(numbers.astype(np.int32))
            if len(numbers):  # These two tell whether 0 may be a digit.
                is_in_sample[np.flatnonzero(is_arc)[[numbers.argmin(), numbers.argmax()]]] = True
    texts, num_comments = text.split("\n"), text.count("\n", 0, body_begin)
    for i in [*range(num_comments), *(num_comments + rows[is_in_sample]).tolist()]:
        sample_lines.append(Line(block.file, block.number + i, texts[i]))
    return _Columns(
        sources=states[is_arc],
        targets=targets,
        inputs=labels[0],
        outputs=labels[1],
        weights=weights[is_arc],
        is_in_sample=is_in_sample[is_arc],
        finals=states[~is_arc],
        final_weights=weights[~is_arc],
    )


def _as_costs(weights: Floats, is_probability: bool) -> Floats | None:
    """Fill in the missing `weights`, in place. Returns costs, or None if a weight is illegal."""
    weights[np.isnan(weights)] = 1.0 if is_probability else 0.0
    if is_probability:
        return costs_of(weights) if np.all((weights >= 0) & (weights < INF)) else None
    return weights if np.all(weights > -INF) else None


def _with_labels_of(sample: Fst, columns: _Columns) -> _Columns:
    """Replace the vocabularies' numbers by the labels that `sample` has for the same fields."""
    arcs = np.flatnonzero(columns.is_in_sample)
    arcs = arcs[np.argsort(columns.sources[arcs], kind="stable")]  # The order of `sample`'s arcs.
    inputs, outputs = np.zeros((2, len(arcs)), np.int32)
    inputs[columns.inputs[arcs]] = graph_of(sample).inputs
    outputs[columns.outputs[arcs]] = graph_of(sample).outputs
    return columns._replace(inputs=inputs[columns.inputs], outputs=outputs[columns.outputs])


def _build_fst(columns: _Columns, sample: Fst, start: int) -> Fst:
    """Build the machine from `columns`, whose weights are costs."""
    names, (sources, targets, finals) = _renumber(columns.sources, columns.targets, columns.finals)
    final_costs = np.full(len(names), INF)
    final_costs[finals] = columns.final_weights
    graph = build_graph(
        int(names.searchsorted(start)),
        final_costs,
        sources=sources,
        targets=targets,
        inputs=columns.inputs,
        outputs=columns.outputs,
        costs=columns.weights,
    ).graph
    states = NUMBERED if names[-1] == len(names) - 1 else listed_states(names.tolist())
    naming = naming_of(sample)._replace(states=states)
    return validated(make_fst(graph, naming, semiring_of(sample)))


def _renumber(*columns: Indices) -> tuple[Indices, list[Indices]]:
    """Return the distinct states in order, and the columns with each state's index among them."""
    highest = max(int(column.max(initial=0)) for column in columns)
    if highest > 4 * sum(map(len, columns)):  # Too sparse for a lookup table.
        names = np.unique(np.concatenate(columns))
        return names, [names.searchsorted(column).astype(np.int32) for column in columns]
    is_used = np.zeros(highest + 1, np.bool_)
    for column in columns:
        is_used[column] = True
    index_of = np.cumsum(is_used, dtype=np.int32) - 1
    return np.flatnonzero(is_used), [index_of[column] for column in columns]
