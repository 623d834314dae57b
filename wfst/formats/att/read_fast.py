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
from wfst.core.kernel import preferring_vectorized
from wfst.core.text.parse_numbers import parse_floats, parse_naturals
from wfst.core.text.string_array import (
    StringArray,
    split_text_into_words,
    unpack_strings,
)
from wfst.core.text.vocabulary import Vocabulary, is_dict_quicker
from wfst.formats.att.doubts import warn_of_costs
from wfst.formats.att.read import parse_lines, read_att, restrict_wildcards, split_fields
from wfst.formats.att.syntax import (
    IDENTITY,
    UNKNOWN,
    XEROX_DIALECTS,
    AttOptions,
    Dialect,
    is_label,
    looks_like_weight,
)
from wfst.formats.text import Line
from wfst.formats.unicode_nfc import with_nfc_names
from wfst.inference.state_names import NUMBERED, listed_states
from wfst.machines.fst import Fst, graph_of, make_fst, naming_of, semiring_of, validated

_ACCEPTOR_SETTING = "# arcs: acceptor\n"
_CHARACTERS_WORTH_NUMBA = 1 << 24  # NumPy reads less before Numba would be loaded.
_INNER_SPACE = "\ud800"  # Stands for a space within a symbol. No decoded text holds it.


class _Labels:
    """Numbers the distinct fields of one side of the arcs, as they come."""

    def __init__(self, by_dict: bool) -> None:
        self._numbers: dict[str, int] = {}
        self._vocabulary = None if by_dict else Vocabulary()

    def __len__(self) -> int:
        return len(self._numbers if self._vocabulary is None else self._vocabulary)

    def add(self, fields: StringArray) -> Indices:
        if self._vocabulary is not None:
            return self._vocabulary.add(fields)
        texts = unpack_strings(fields.packed())
        for text in dict.fromkeys(texts):
            self._numbers.setdefault(text, len(self._numbers))
        return np.fromiter(map(self._numbers.__getitem__, texts), np.int32, len(texts))

    def strings(self) -> list[str]:
        return list(self._numbers) if self._vocabulary is None else self._vocabulary.strings()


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
    has_no_tables = options.input_symbols is None and options.output_symbols is None
    may_be_numbers = has_no_tables and options.dialect not in XEROX_DIALECTS
    size = sum(len(block.text) for block in blocks)
    with preferring_vectorized(size < _CHARACTERS_WORTH_NUMBA):
        if may_be_numbers and (fst := _read(blocks, file, options, ())) is not None:
            return fst
        by_dict = is_dict_quicker(0 if size < _CHARACTERS_WORTH_NUMBA else size)
        return _read(blocks, file, options, (_Labels(by_dict), _Labels(by_dict)))


def _read(
    blocks: Sequence[Line], file: str, options: AttOptions, vocabularies: tuple[_Labels, ...]
) -> Fst | None:
    """Read the file, numbering the input and the output fields in the two `vocabularies`.

    Without vocabularies, every label must be a number, and stands for itself.
    """
    sample_lines, parsed = list[Line](), []
    is_acceptor = options.acceptor
    if is_acceptor is None:
        is_acceptor = _ACCEPTOR_SETTING in blocks[0].text[: _end_of_comments(blocks[0].text)]
    for block in blocks:
        block_columns = _parse_block(
            block, options.dialect, is_acceptor, vocabularies, sample_lines
        )
        if block_columns is None:
            return None
        parsed.append(block_columns)
    columns = _Columns._make(map(np.concatenate, zip(*parsed, strict=True)))
    del parsed
    settings, rows, _ = parse_lines(sample_lines, options.dialect)
    is_probability = settings.get("weights") == "probability"
    costs = _as_costs(columns.weights, is_probability)
    final_costs = _as_costs(columns.final_weights, is_probability)
    if costs is None or final_costs is None or not rows:
        return None
    if options.acceptor is None and is_acceptor != (settings.get("arcs") == "acceptor"):
        return None
    inputs, outputs = [each.strings() for each in vocabularies] or ([], [])
    are_numbers = all(looks_like_weight(text) or is_label(text) for text in outputs)
    if not is_acceptor and are_numbers and any(map(looks_like_weight, outputs)):
        return None
    if IDENTITY in inputs and IDENTITY in outputs:  # The sample need not show each of its pairs.
        reads_any = columns.inputs == inputs.index(IDENTITY)
        if np.any(reads_any != (columns.outputs == outputs.index(IDENTITY))):
            return None
    try:
        sample = read_att(with_nfc_names(sample_lines, file), file, options, is_sample=True)
        if vocabularies:
            columns = _with_labels_of(sample, columns)
        columns = columns._replace(weights=costs, final_weights=final_costs)
        fst = _build_fst(columns, sample)
    except (FormatError, InputError):
        return None
    warn_of_costs(graph_of(fst), file, settings, options)
    has_wildcards = not {IDENTITY, UNKNOWN}.isdisjoint(inputs + outputs)
    return restrict_wildcards(fst, file) if has_wildcards else fst


def _end_of_comments(text: str) -> int:
    """Return where the first line that is not a comment begins."""
    at = 0
    while text.startswith("# ", at):
        at = text.index("\n", at) + 1
    return at


def _without_spaces(line: str, dialect: Dialect | None) -> str:
    """Return a line of the same fields, in which each space is either gone or `_INNER_SPACE`."""
    return "\t".join(split_fields(line, dialect)).replace(" ", _INNER_SPACE)


def _parse_block(
    block: Line,
    dialect: Dialect | None,
    is_acceptor: bool,
    vocabularies: tuple[_Labels, ...],
    sample_lines: list[Line],
) -> _Columns | None:
    """Return a block's columns, or None if it is irregular. Adds to the last two arguments."""
    text, body_begin = block.text, _end_of_comments(block.text)
    body, texts = text[body_begin:], text.split("\n")
    num_comments = text.count("\n", 0, body_begin)
    if " " in body and "\t" in body:  # The symbols of foma and lt-print may have spaces.
        if _INNER_SPACE in body or "\r" in body:
            return None
        lines = texts[num_comments:]
        body = "\n".join([_without_spaces(t, dialect) if " " in t else t for t in lines])
    fields, bounds = split_text_into_words(body)
    rows = np.flatnonzero(np.diff(bounds))  # The lines that are not blank.
    first_fields, sizes = bounds[rows], np.diff(bounds)[rows]
    # The sample has a line of each size, so `read_att` refuses sizes that do not go together.
    output_column = 2 if is_acceptor or np.any(sizes == 3) else 3
    is_arc, is_weighted = sizes > 2, (sizes == 2) | (sizes == output_column + 2)
    states = parse_naturals(fields.take(first_fields))
    targets = parse_naturals(fields.take(first_fields[is_arc] + 1))
    weights = np.full(len(rows), np.nan)
    weights[is_weighted] = parse_floats(fields.take((first_fields + sizes - 1)[is_weighted]))
    if np.any(states < 0) or np.any(targets < 0) or np.isnan(weights[is_weighted]).any():
        return None

    is_in_sample, labels = np.zeros(len(rows), np.bool_), list[Indices]()
    is_in_sample[np.unique(sizes, return_index=True)[1]] = True
    if vocabularies:
        for column, vocabulary in zip((2, output_column), vocabularies, strict=True):
            num_known = len(vocabulary)
            labels.append(vocabulary.add(fields.take(first_fields[is_arc] + column)))
            # A vocabulary numbers its strings as they come, so a new one raises the maximum.
            highest = np.maximum.accumulate(np.append(num_known - 1, labels[-1]))
            is_in_sample[np.flatnonzero(is_arc)[np.diff(highest) > 0]] = True
    else:
        for column in 2, output_column:
            numbers = parse_naturals(fields.take(first_fields[is_arc] + column))
            # A comment may say that the numbers are names.
            if body_begin or np.any((numbers < 0) | (numbers > LARGEST_ID)):
                return None
            labels.append(numbers.astype(np.int32))
            if len(numbers):  # These two tell whether 0 may be a digit.
                is_in_sample[np.flatnonzero(is_arc)[[numbers.argmin(), numbers.argmax()]]] = True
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


def _build_fst(columns: _Columns, sample: Fst) -> Fst:
    """Build the machine from `columns`, whose weights are costs."""
    names, (sources, targets, finals, start) = _renumber(
        columns.sources, columns.targets, columns.finals, np.array([sample.start])
    )
    final_costs = np.full(len(names), INF)
    final_costs[finals] = columns.final_weights
    graph = build_graph(
        int(start[0]),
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
