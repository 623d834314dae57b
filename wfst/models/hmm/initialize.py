"""A first HMM from data alone: its topology, and a rough alignment to estimate it from."""

import warnings
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.arrays import Flags, Floats, Indices, Longs, offsets_of, spans, sums_by
from wfst.core.errors import InputError
from wfst.core.options import check_choice
from wfst.core.symbols import Symbols, as_name, position_finder
from wfst.core.validation import as_floats
from wfst.inference.alphabet import Alphabet, Observation
from wfst.inference.emissions import as_vectors, check_vector_batch, present_frames
from wfst.inference.observations import as_observation, as_sequence_list, convert_each
from wfst.models.gaussian.densities import spread_of
from wfst.models.gaussian.emissions import GaussianMixtures, Gaussians
from wfst.training.examples import Example

Topology: TypeAlias = Literal["ergodic", "left-to-right", "bakis", "ring"] | ArrayLike
Covariance: TypeAlias = Literal["diagonal", "full"]

_REACH = {"left-to-right": 1, "bakis": 2}
_CLUSTERED = 20_000  # Frames: k-means finds its centres from this many at most.


class GaussianOptions(NamedTuple):
    """What the Gaussians are to be like."""

    covariance: Covariance
    mixtures: int
    floor: ArrayLike | None


def allowed_moves(topology: Topology, count: int) -> Flags:
    """Return states x states: which transitions `topology` has."""
    steps = np.arange(count) - np.arange(count)[:, None]
    if isinstance(topology, str):
        check_choice("topology", topology, ("ergodic", "left-to-right", "bakis", "ring"))
        if topology in _REACH:
            return (steps >= 0) & (steps <= _REACH[topology])
        return steps % count <= (1 if topology == "ring" else count)
    allowed = as_floats(topology, "topology")
    if allowed.shape != (count, count) or not allowed.any(axis=1).all():
        raise InputError(
            f"topology has shape {allowed.shape}; give a name, or a {count} x {count} array that "
            "is true where a transition is allowed, with at least one in each row"
        )
    return allowed.astype(np.bool_)


def first_guess(
    sequences: Iterable[Any],
    allowed: Flags,
    shape: GaussianOptions,
    stop: bool,
    random: np.random.Generator,
) -> dict[str, Any]:
    """Return the arguments of an `Hmm`. Nothing that `allowed` allows gets a probability of 0."""
    if isinstance(sequences, np.ndarray) and sequences.dtype.kind == "f":
        check_vector_batch(sequences)
    examples = list(map(_as_example, as_sequence_list(sequences)))
    batch = convert_each([example.observed for example in examples], _as_sequence)
    lengths = np.array([len(each) for each in batch], np.int64)
    if not lengths.any():
        raise InputError("there are no frames to start from")
    count, is_chain = len(allowed), not np.tril(allowed, -1).any()
    evenly = spans(0 * lengths, lengths) * count // np.repeat(lengths, lengths)
    arguments: dict[str, Any]
    states: Indices = evenly
    if any(isinstance(each, np.ndarray) and each.ndim == 2 for each in batch):
        frames = _joined(convert_each(batch, as_vectors))
        points = _scaled(frames)
        arguments = {}
        if labels := _labels(examples, lengths):
            names = arguments["states"] = Symbols(dict.fromkeys(labels).keys())
            if len(names) != count:
                raise InputError(f"the frames have {len(names)} labels; give that many states")
            states = np.fromiter(map(position_finder(names), labels), np.int64, len(labels))
        elif not is_chain:
            states = _clusters(points, count, random)
        arguments["emissions"] = _gaussians(frames, points, states, count, shape, random)
    elif shape != ("diagonal", 1, None):
        raise InputError("the sequences are symbols; for Gaussians, give arrays of floats")
    else:
        states = evenly if is_chain else random.integers(count, size=len(evenly))
        arguments = _symbols(batch, states, count, random)
    return arguments | _moves(states, lengths[lengths > 0], allowed, is_chain, stop)


def _as_example(item: Any) -> Example:
    is_pair = type(item) is tuple and len(item) == 2 and isinstance(item[0], list | np.ndarray)
    is_pair = (
        is_pair and np.asarray(item[1], object).ndim == 1 and not isinstance(item[1][0], float)
    )
    return Example(*item) if is_pair or isinstance(item, Example) else Example(item)


def _labels(examples: list[Example], lengths: Longs) -> list[Any]:
    """Return the label of every frame, if each has just one."""
    sides = [[] if example.hidden is None else list(example.hidden) for example in examples]
    labels = [label for side in sides for label in side]
    is_whole = list(map(len, sides)) == lengths.tolist()
    return labels if is_whole and all(isinstance(x, str | int | np.integer) for x in labels) else []


def _as_sequence(observed: Any) -> Observation:
    """Return vectors if `observed` has floats or rows, and otherwise symbols."""
    if hasattr(observed, "__array__"):
        array = np.asarray(observed)
        has_vectors = array.dtype.kind == "f" or array.shape[1:] > (1,)
    elif isinstance(observed, list | tuple):
        has_vectors = any(isinstance(x, float | np.floating | list | np.ndarray) for x in observed)
    else:
        has_vectors = False
    return as_vectors(observed) if has_vectors else as_observation(observed)


def _joined(batch: list[Any]) -> Floats:
    if len({frames.shape[1] for frames in batch if len(frames)}) > 1:
        raise InputError("the sequences differ in the number of dimensions")
    convert_each(list(batch), lambda frames: frames[present_frames(frames)])
    return np.concatenate([frames for frames in batch if len(frames)])


def _moves(
    states: Indices, lengths: Longs, allowed: Flags, is_chain: bool, stop: bool
) -> dict[str, Any]:
    count, bounds = len(allowed), offsets_of(lengths)
    pairs = np.delete(states[:-1] * count + states[1:], bounds[1:-1] - 1)
    moves = (np.bincount(pairs, minlength=count**2).reshape(count, count) + 1.0) * allowed
    ends = states[bounds[:-1]], states[bounds[1:] - 1]
    starts, stops = (np.bincount(end, minlength=count) + 1.0 for end in ends)
    if is_chain:
        starts[1:], stops[:-1] = 0.0, 0.0
    totals = moves.sum(axis=1) + stops * stop
    return {
        "start": starts / starts.sum(),
        "transitions": moves / totals[:, None],
        "stop": stops / totals if stop else None,
    }


def _symbols(
    batch: list[Any], states: Indices, count: int, random: np.random.Generator
) -> dict[str, Any]:
    """Each state's counts, smoothed towards the whole and jittered so that no two are alike."""
    tokens = [x for each in batch for x in (each.tolist() if hasattr(each, "tolist") else each)]
    names = {str(x): as_name(x, "a symbol") for x in tokens if x is not None}
    symbols = Symbols(sorted(names.values(), key=lambda name: (isinstance(name, str), name)))
    cells = states * (len(symbols) + 1) + Alphabet(symbols).rows(tokens)
    counts = np.bincount(cells, minlength=count * (len(symbols) + 1)).reshape(count, -1)[:, :-1]
    weights = (counts + counts.mean(axis=0) / 2) * random.uniform(0.5, 1.5, counts.shape)
    return {"emissions": weights / weights.sum(axis=1, keepdims=True), "symbols": list(symbols)}


def _scaled(frames: Floats) -> Floats:
    """Measure each dimension by its usual step between frames: mostly the noise within a state."""
    mean, variance = spread_of(frames)
    points = np.where(np.isnan(frames), 0.0, frames - mean)
    steps = np.median(np.abs(np.diff(points[: _CLUSTERED + 1], axis=0, prepend=0.0)), axis=0)
    points /= np.maximum(steps, 0.05 * np.sqrt(variance))
    return points


def _clusters(points: Floats, count: int, random: np.random.Generator) -> Indices:
    """Return each point's cluster, by the best of a few runs of k-means."""
    from scipy.cluster.vq import kmeans2, vq

    some = points[random.permutation(len(points))[:_CLUSTERED]]
    if count == 1 or len(np.unique(some, axis=0)) <= count:
        return np.unique(points, axis=0, return_inverse=True)[1].ravel() % count
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        tries = [
            kmeans2(some, _seeds(some, count, random), 15, minit="matrix")[0] for _ in range(4)
        ]
    centres = min(tries, key=lambda centres: float(np.square(vq(some, centres)[1]).sum()))
    return vq(points, centres)[0].astype(np.int64)


def _seeds(points: Floats, count: int, random: np.random.Generator) -> Floats:
    """Greedy k-means++: each centre is the best of a few that are drawn by squared distance."""
    norms, nearest = np.square(points).sum(axis=1), np.full(len(points), 1e30)
    chosen = []
    for _ in range(count):
        drawn = random.choice(len(points), 4, p=nearest / nearest.sum())
        squares = norms[drawn, None] + norms - 2 * points[drawn] @ points.T
        squares = np.clip(squares, 1e-12, nearest)
        best = int(squares.sum(axis=1).argmin())
        nearest = squares[best]
        chosen.append(drawn[best])
    return points[chosen]


def _gaussians(
    frames: Floats,
    points: Floats,
    states: Indices,
    count: int,
    shape: GaussianOptions,
    random: np.random.Generator,
) -> Gaussians | GaussianMixtures:
    """Fit each cluster, with one frame's weight of the whole, so that none is empty or a spike."""
    parts, size = states * shape.mixtures, count * shape.mixtures
    for state in np.unique(states) if shape.mixtures > 1 else ():
        parts[states == state] += _clusters(points[states == state], shape.mixtures, random)
    mean, variance = spread_of(frames)
    spread = np.diag(variance) if shape.covariance == "full" else variance
    broad = Gaussians([mean] * size, [spread] * size, floor=shape.floor)
    seen = present_frames(frames)
    frames, parts = frames[seen], parts[seen]
    statistics = broad.statistics(frames[:0], np.zeros((0, size)))
    for begin in range(0, len(frames), 4096):
        weights = (parts[begin : begin + 4096, None] == np.arange(size)) + 1 / len(frames)
        statistics += broad.statistics(frames[begin : begin + 4096], weights)
    fitted = broad.updated(statistics)
    if shape.mixtures == 1:
        return fitted
    weights = sums_by(parts, np.ones(len(parts)), size).reshape(count, -1) + 1
    return GaussianMixtures(
        weights / weights.sum(axis=1, keepdims=True),
        fitted.means.reshape(count, shape.mixtures, -1),
        fitted.covariances.reshape(count, shape.mixtures, *spread.shape),
        floor=shape.floor,
    )
