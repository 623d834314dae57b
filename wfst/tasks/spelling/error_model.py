"""The error model, or channel: p(typed | meant), with each edit conditioned on both neighbours.

In each *gap* (before a letter, or at the end of the word) letters may be inserted. Then the letter
is typed as itself or as another, deleted, or transposed with the next. Each of these choices is
also conditioned on whether the one before it was an error. As a transducer, the channel writes one
letter ahead of what it reads, which is how a state knows the next letter.

`default_errors` has rates that need no data, and `error_training` learns them from pairs.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Indices, Longs, costs_of, offsets_of
from wfst.core.graph import EPSILON, build_graph
from wfst.core.semirings import LOG
from wfst.core.symbols import Symbols
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines.fst import Fst, make_fst

END = "</w>"
# Letters are numbered from 1, which leaves 0 for these.
BOUNDARY = 0  # As a neighbour: the start or the end of the word.
NO_LETTER = 0  # As a choice: delete the letter, or insert no more.


class ErrorModel(NamedTuple):
    """The probability of each choice in each context. Files store these fields by name.

    The first axis of each table is 1 just after an error, and otherwise 0. The last is the choice.
    """

    letters: str  # Sorted.
    triples: Longs  # Contexts x 3, sorted: a letter between its two neighbours.
    # 2 x triples x (letters + 2): delete the letter, type each letter for it, or transpose it.
    typings: Floats
    # 2 x gaps x (letters + 1), by `gaps_of(triples)`: insert no more, or insert each letter.
    insertions: Floats


class Channel(NamedTuple):
    """The transducer from typed letters to meant ones and `END`, and the choices on its arcs.

    An arc makes up to two choices, which are given as indices into `choice_costs`.
    """

    fst: Fst
    edit_by_arc: Indices
    end_of_gap_by_arc: Indices  # The choice to insert no more, which comes before the edit.


def encode_words(words: Sequence[str], letters: str) -> tuple[Longs, Longs]:
    """Return the letters' numbers with a `BOUNDARY` after each word, and the words' offsets."""
    codes = np.frombuffer(("\0".join(words) + "\0").encode("utf-32-le", "surrogatepass"), "<u4")
    sizes = np.fromiter(map(len, words), np.int64, len(words))
    return np.searchsorted([0, *map(ord, letters)], codes), offsets_of(sizes + 1)


def triples_in(words: Sequence[str], letters: str) -> Longs:
    """Return the distinct (letter before, letter, letter after) of `words`, sorted."""
    codes = np.append(BOUNDARY, encode_words(words, letters)[0])
    keys = np.unique((codes[:-2] << 40 | codes[1:-1] << 20 | codes[2:])[codes[1:-1] != BOUNDARY])
    return np.asarray(keys[:, None] >> np.array([40, 20, 0]) & 0xFFFFF)


def gaps_of(triples: Longs) -> tuple[Longs, Indices]:
    """Return the distinct gaps, as (left, right) letters, and 2 x triples indices into them.

    The indices are of the gap before the letter of each triple, and of the gap after it.
    """
    keys, indices = np.unique((triples[:, :2] << 20 | triples[:, 1:]).ravel(), return_inverse=True)
    return np.stack(np.divmod(keys, 1 << 20), axis=1), indices.reshape(-1, 2).T


def normalize_rows(weights: Floats) -> Floats:
    """Scale `weights` to sum to 1 along the last axis."""
    probabilities: Floats = weights / weights.sum(axis=-1, keepdims=True)
    return probabilities


def choice_costs(model: ErrorModel) -> Floats:
    """Return the costs of the `typings`, then of the `insertions`, and last 0 for "no choice"."""
    return costs_of(np.concatenate([model.typings.ravel(), model.insertions.ravel(), [1.0]]))


def build_channel(model: ErrorModel) -> Channel:
    """Return the error model as a transducer.

    With G gaps, state g is gap g, state G + g is that gap just after an error, and state 2G + g is
    that gap halfway through a transposition. The start state and the final state come last.
    """
    # The arrays broadcast to (after an error or not) x (triples or gaps) x (letters typed).
    before, letter, after = model.triples.T[:, None, :, None]
    gaps, (gap_before, gap_after) = gaps_of(model.triples)
    gap_before, gap_after = gap_before[:, None], gap_after[:, None]
    num_gaps, end_label = len(gaps), len(model.letters) + 1
    erred, transposing, start = num_gaps, 2 * num_gaps, 3 * num_gaps  # The first of each kind.
    either, typed = np.array([0, erred])[:, None, None], np.arange(end_label)
    each_gap = np.arange(num_gaps)[:, None]
    first_gaps, last_gaps = (np.flatnonzero(column == BOUNDARY) for column in gaps.T)

    # Indices into `choice_costs`.
    typings = np.arange(model.typings.size).reshape(model.typings.shape)
    insertions = typings.size + np.arange(model.insertions.size).reshape(model.insertions.shape)
    end_gap, end_word, free = (
        insertions[:, gap_before[:, 0], :1],
        insertions[:, None, last_gaps, 0],
        -1,
    )

    source, output = either + gap_before, np.where(after == BOUNDARY, end_label, after)
    # Each kind of arc is (source, target, input, output, edit, end of gap).
    kinds: list[tuple[Any, ...]] = [
        # Type the letter, substitute another, or delete it.
        (source, gap_after + erred * (typed != letter), typed, output, typings[..., :-1], end_gap),
        # Transpose: type the next letter, and then the one that was passed over.
        (source, gap_after + transposing, after, output, typings[..., -1:], end_gap),
        (gap_before + transposing, gap_after + erred, before, output, free, free),
        # Insert a letter.
        (either + each_gap, erred + each_gap, typed[1:], EPSILON, insertions[..., 1:], free),
        # Begin the word by writing its first letter, and end it.
        (start, first_gaps, EPSILON, gaps[first_gaps, 1], free, free),
        (either + last_gaps, start + 1, EPSILON, EPSILON, free, end_word),
    ]
    arcs = np.concatenate([np.reshape(np.broadcast_arrays(*k), (6, -1)) for k in kinds], axis=1)
    costs = choice_costs(model)
    transposes_boundary = (arcs[0] // num_gaps == 2) & (arcs[2] == BOUNDARY)
    is_possible = (costs[arcs[4]] < np.inf) & ~transposes_boundary
    sources, targets, inputs, outputs, edits, gap_ends = arcs[:, is_possible]
    graph, order, _ = build_graph(
        start,
        np.append(np.full(start + 1, np.inf), 0.0),
        sources=sources,
        targets=targets,
        inputs=inputs,
        outputs=outputs,
        costs=costs[edits] + costs[gap_ends],
    )
    naming = Naming(NUMBERED, Symbols(model.letters), Symbols([*model.letters, END]))
    fst = make_fst(graph, naming, LOG)
    return Channel(fst, edits[order] % len(costs), gap_ends[order] % len(costs))
