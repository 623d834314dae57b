"""How a word is mistyped: p(typed | meant), with each edit conditioned on both neighbours.

Before each letter, and at the end, letters may be inserted. Then the letter is typed as itself or
as another, dropped, or swapped with the next. Each choice also knows whether the last was an error.
As a machine it writes one letter ahead of what it reads, which is how it sees the next one.
"""

import unicodedata
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from operator import itemgetter, methodcaller
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Indices, Longs, costs_of, offsets_of, sums_by
from wfst.core.graph import EPSILON, build_graph
from wfst.core.semirings import LOG
from wfst.core.symbols import Symbols
from wfst.core.threads import thread_map
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines.cascade import Cascade
from wfst.machines.fst import Fst, graph_of, make_fst
from wfst.training.accumulators import PassOptions
from wfst.training.constraints import ParameterValues, TrainableModel
from wfst.training.e_step import EStep
from wfst.training.examples import Example

END = "</w>"
EDGE = NOTHING = 0  # Letters count from 1. As a choice, 0 drops the letter or inserts no more.

_KEYBOARD = ("qwertyuiop", "asdfghjkl", "zxcvbnm")
_ALIKE = ("aeiouy", "ckq", "csz", "sx", "fv", "fp", "gj", "mn", "dt", "bp", "uw", "vw")
# Two letters, and how people who spell by ear write them.
_SOUNDS = (
    *(("ph", "f"), ("gh", ""), ("gh", "f"), ("ch", "k"), ("ck", "k"), ("kn", ""), ("wr", "")),
    *(("ps", ""), ("wh", "w"), ("ce", "se"), ("ci", "si"), ("ti", "si"), ("qu", "ku"), ("ou", "u")),
)
_AGAIN = 2.0  # One error makes the next this much likelier.
_PRIOR = 150.0  # A context's own counts weigh as much as the coarser estimate once it has so many.
_LEAST_PRIOR = 0.03
_PAIRS_A_SHARD = 4000


class Edits(NamedTuple):
    """The probabilities of the choices, without and with an error just before."""

    letters: str
    triples: Longs  # T x 3, sorted: a letter between its neighbours.
    typings: Floats  # 2 x T x (letters + 2): drop it, type each letter, swap it with the next.
    insertions: (
        Floats  # 2 x gaps x (letters + 1), by `gaps_of(triples)`: go on, insert each letter.
    )


def spelled(words: Sequence[str], letters: str) -> tuple[Longs, Longs]:
    """Return the letters' numbers with an `EDGE` after each word, and the words' offsets."""
    codes = np.frombuffer(("\0".join(words) + "\0").encode("utf-32-le", "surrogatepass"), "<u4")
    sizes = np.fromiter(map(len, words), np.int64, len(words))
    return np.searchsorted([0, *map(ord, letters)], codes), offsets_of(sizes + 1)


def triples_in(words: Sequence[str], letters: str) -> Longs:
    """Return each letter of `words` with its neighbours. `letters` is sorted."""
    tape = np.append(EDGE, spelled(words, letters)[0])
    keys = np.unique((tape[:-2] << 40 | tape[1:-1] << 20 | tape[2:])[tape[1:-1] != EDGE])
    return np.asarray(keys[:, None] >> np.array([40, 20, 0]) & 0xFFFFF)


def gaps_of(triples: Longs) -> tuple[Longs, Indices]:
    """Return the pairs of neighbours, and for each triple the pair before and after its letter."""
    keys, which = np.unique((triples[:, :2] << 20 | triples[:, 1:]).ravel(), return_inverse=True)
    return np.stack(np.divmod(keys, 1 << 20), axis=1), which.reshape(-1, 2).T


def usual_edits(letters: str, triples: Longs) -> Edits:
    """Return a channel that needs no data. Doubled, alike and adjacent letters go wrong most."""
    alike, near, size = _alike(letters), _near(letters), len(letters) + 1
    before, letter, after = triples.T
    typings = np.zeros((len(triples), size + 1))
    typings[:, :size] = (0.005 / size + 0.005 * alike + 0.0012 * near)[letter]
    typings[:, NOTHING] = 0.025 + 0.25 * (letter == before) + 0.015 * alike[letter, before]
    typings[:, -1] = 0.02 * ((after != EDGE) & (after != letter))
    typings[before == EDGE] *= 0.3
    for spelling, sound in _SOUNDS:
        if set(spelling + sound) <= set(letters):
            first, second = (letters.index(each) + 1 for each in spelling)
            typed = letters.index(sound[0]) + 1 if sound else NOTHING
            typings[(letter == first) & (after == second), typed] += 0.08
            typings[(before == first) & (letter == second), NOTHING] += 0.08 * (len(sound) < 2)
    typings[np.arange(len(triples)), letter] = 1.0
    left, right = gaps_of(triples)[0].T
    insertions = 0.01 / size + 0.001 * (near[left] + near[right]) + 0.002 * alike[left]
    insertions[np.arange(len(left)), left] += 0.012
    insertions[np.arange(len(left)), right] += 0.002
    insertions[left == EDGE] *= 0.3
    insertions[:, NOTHING] = 1.0
    again = (
        np.where(typings == 1, 1, _AGAIN * typings),
        np.where(insertions == 1, 1, _AGAIN * insertions),
    )
    return Edits(
        letters,
        triples,
        _rows(np.stack([typings, again[0]])),
        _rows(np.stack([insertions, again[1]])),
    )


def learned_edits(
    pairs: Sequence[tuple[str, str]],
    letters: str,
    words: Sequence[str],
    iterations: int,
    workers: int | None,
) -> Edits:
    """Fit the channel to (typed, meant) pairs by EM, and return it for `words` and theirs."""
    triples = triples_in([*words, *(meant for _, meant in pairs)], letters)
    edits = usual = usual_edits(letters, triples)
    channel, choices, goings = channel_of(edits)
    problem = TrainableModel(Cascade(channel))
    examples = [Example(typed, [*meant, END]) for typed, meant in sorted(pairs, key=itemgetter(1))]
    parts = [examples[i : i + _PAIRS_A_SHARD] for i in range(0, len(examples), _PAIRS_A_SHARD)]
    shards = list(thread_map(partial(EStep, problem, name="pairs", skip=True), parts, workers))
    for _ in range(iterations):
        costs = _costs(edits)
        point = ParameterValues(
            np.append(costs[choices] + costs[goings], graph_of(channel).finals), None
        )
        found = thread_map(
            methodcaller("__call__", point, PassOptions(counts=True)), shards, workers
        )
        used = np.sum([each.counts[: len(choices)] for each in found], axis=0)
        counts = sums_by(choices, used, len(costs)) + sums_by(goings, used, len(costs))
        edits = _fitted(usual, *np.split(counts[:-1], [usual.typings.size]))
    return edits


def channel_of(edits: Edits) -> tuple[Fst, Indices, Indices]:
    """Return the machine from typed letters to meant ones and `END`, and each arc's two choices.

    The states are each gap without and with an error, each gap amid a swap, the start and the end.
    """
    (before, letter, after), size = edits.triples.T[:, None, :, None], len(edits.letters) + 1
    gaps, (here, onward) = gaps_of(edits.triples)
    here, onward, count = here[:, None], onward[:, None], len(gaps)
    typings = np.arange(edits.typings.size).reshape(edits.typings.shape)
    insertions = typings.size + np.arange(edits.insertions.size).reshape(edits.insertions.shape)
    erred, typed = np.array([0, count])[:, None, None], np.arange(size)
    source, going = erred + here, insertions[:, here[:, 0], :1]
    written, each = np.where(after == EDGE, size, after), np.arange(count)[:, None]
    firsts, lasts = (np.flatnonzero(column == EDGE) for column in gaps.T)
    start, free = 3 * count, -1
    kinds: list[
        tuple[Any, ...]
    ] = [  # source, target, input, output, the choice, the choice to insert no more
        (source, onward + count * (typed != letter), typed, written, typings[..., :-1], going),
        (source, onward + 2 * count, after, written, typings[..., -1:], going),
        (here + 2 * count, onward + count, before, written, free, free),
        (erred + each, count + each, typed[1:], EPSILON, insertions[..., 1:], free),
        (start, firsts, EPSILON, gaps[firsts, 1], free, free),
        (erred + lasts, start + 1, EPSILON, EPSILON, free, insertions[:, None, lasts, 0]),
    ]
    rows = np.concatenate([np.reshape(np.broadcast_arrays(*k), (6, -1)) for k in kinds], axis=1)
    costs = _costs(edits)
    rows = rows[:, (costs[rows[4]] < np.inf) & ((rows[2] != EPSILON) | (rows[0] // count != 2))]
    graph, order, _ = build_graph(
        start,
        np.append(np.full(start + 1, np.inf), 0.0),
        sources=rows[0],
        targets=rows[1],
        inputs=rows[2],
        outputs=rows[3],
        costs=costs[rows[4]] + costs[rows[5]],
    )
    naming = Naming(NUMBERED, Symbols(edits.letters), Symbols([*edits.letters, END]))
    return make_fst(graph, naming, LOG), rows[4, order] % len(costs), rows[5, order] % len(costs)


def _costs(edits: Edits) -> Floats:
    return costs_of(np.concatenate([edits.typings.ravel(), edits.insertions.ravel(), [1.0]]))


def _fitted(usual: Edits, typed: Floats, inserted: Floats) -> Edits:
    """Correct the usual rates by the counts of each kind of edit, then in narrowing contexts."""
    choices, erred = np.arange(len(usual.letters) + 2), np.arange(2)[:, None]
    before, letter, after = usual.triples.T
    kinds = _kinds(choices, [NOTHING, letter, before, after, choices[-1]], before, after)
    typings = _by_kind(usual.typings, typed, 2 * kinds + (letter == before)[:, None])
    for context in (
        [letter],
        [erred, letter],
        [letter, after],
        [before, letter],
        [erred, before, letter],
        [erred, before, letter, after],
    ):
        typings = _by_context(typings, typed, context)
    left, right = gaps_of(usual.triples)[0].T
    kinds = _kinds(choices[:-1], [NOTHING, left, right], left, right)
    insertions = _by_kind(usual.insertions, inserted, kinds)
    for context in [0 * left], [left], [right], [left, right], [erred, left, right]:
        insertions = _by_context(insertions, inserted, context)
    return usual._replace(typings=typings, insertions=insertions)


def _kinds(choices: Indices, marked: list[Any], left: Indices, right: Indices) -> Indices:
    """Number each choice by the first of `marked` that it is, and by the word's edges beside it."""
    tests = [choices == np.reshape(each, (-1, 1)) for each in marked]
    edges = 2 * (left == EDGE) + (right == EDGE)
    kinds: Indices = 4 * np.select(tests, range(1, len(tests) + 1)) + edges[:, None]
    return kinds


def _by_kind(rates: Floats, counts: Floats, kinds: Indices) -> Floats:
    """Scale each kind of choice, whatever its letters, by its count over its expected count."""
    expected = rates * counts.reshape(rates.shape).sum(axis=2, keepdims=True)
    groups = (2 * kinds + np.arange(2)[:, None, None]).ravel()
    ratios = (sums_by(groups, counts, 0) + 3) / (sums_by(groups, expected.ravel(), 0) + 3)
    return _rows(rates * ratios[groups].reshape(rates.shape))


def _by_context(rates: Floats, counts: Floats, context: Sequence[Indices]) -> Floats:
    """Do that for each choice in each context, under a Dirichlet prior at the present rates."""
    keys = sum((part << 15 * i for i, part in enumerate(context)), np.zeros(rates.shape[:2], int))
    groups, width = np.unique(keys, return_inverse=True)[1].ravel(), rates.shape[2]
    cells = (groups[:, None] * width + np.arange(width)).ravel()
    visits = counts.reshape(-1, width).sum(axis=1) + 1e-6
    expected = sums_by(cells, (rates.reshape(-1, width) * visits[:, None]).ravel(), 0)
    prior = _PRIOR * expected / np.repeat(sums_by(groups, visits, 0), width) + _LEAST_PRIOR
    ratios = (sums_by(cells, counts, 0) + prior) / (expected + prior)
    return _rows(rates * ratios[cells].reshape(rates.shape))


def _rows(weights: Floats) -> Floats:
    shares: Floats = weights / weights.sum(axis=-1, keepdims=True)
    return shares


def _alike(letters: str) -> Floats:
    """Mark the pairs of letters that sound alike, or that differ in an accent."""
    bare = np.array(["", *(unicodedata.normalize("NFD", letter)[0] for letter in letters)])
    alike = (bare[:, None] == bare) * 6.0
    for group in _ALIKE:
        within = np.isin(bare, list(group))
        alike = np.maximum(alike, within[:, None] & within)
    return np.asarray(alike * (1 - np.eye(len(bare))))


def _near(letters: str) -> Floats:
    """Mark the pairs of letters whose keys touch."""
    near = np.zeros((len(letters) + 1,) * 2)
    pairs = [pair for row in _KEYBOARD for pair in pairwise(row)]
    for upper, lower in pairwise(_KEYBOARD):
        pairs += [*zip(upper, lower, strict=False), *zip(upper[1:], lower, strict=False)]
    for a, b in pairs:
        if a in letters and b in letters:
            near[letters.index(a) + 1, letters.index(b) + 1] = 1.0
    return near + near.T
