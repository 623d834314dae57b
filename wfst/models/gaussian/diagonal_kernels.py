"""Kernels for normal densities with diagonal covariances. NaN is a missing value.

The densities are laid out as panels x dimensions x lanes, and padded to fill the last panel.
"""

import math
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, aligned
from wfst.core.kernel import kernel, run
from wfst.core.simd import Like, exponential, load, maximum, splat, store, where_below

_BLOCK = 64  # Frames whose values and weights stay in the cache while every dimension is summed.
_EIGHT = (0,) * 8


class Panels(NamedTuple):
    """A log density is its constants less the sum over dimensions of ((x + shift) * scale)²."""

    like: Like
    scales: Floats
    shifts: Floats
    constants: Floats
    totals: Floats  # By density: the sum of its constants.


def panels_of(means: Floats, variances: Floats) -> Panels:
    """Lay out N x D means and variances."""
    lanes, scales = 8 if len(means) <= 24 else 32, np.sqrt(0.5 / variances)
    constants = -0.5 * (math.log(2 * math.pi) + np.log(variances))
    parts = scales, -means, constants, constants.sum(axis=1, keepdims=True)
    return Panels((0,) * lanes, *(_laid_out(part, lanes) for part in parts))


def log_densities(panels: Panels, frames: Floats) -> Floats:
    """Return frames x padded densities."""
    logs = np.empty(len(frames) * len(panels.totals))
    steps = len(frames) * len(panels.scales) // len(panels.like) * 10
    run(_log_densities, steps, panels, np.ascontiguousarray(frames), logs)
    return logs.reshape(len(frames), len(panels.totals))


def moments(means: Floats, frames: Floats, weights: Floats) -> Floats:
    """Return 3 x N x D: the weight of the known values, and their moments about each mean."""
    (count, size), lanes = means.shape, 8 if len(means) <= 24 else 16
    shifts, padding = _laid_out(-means, lanes), -count % lanes
    padded = np.pad(weights, ((0, 0), (0, padding))) if padding else weights
    sums, steps = np.zeros(3 * len(shifts)), len(frames) * len(shifts) // lanes * 10
    run(_moments, steps, (0,) * lanes, shifts, np.ascontiguousarray(frames), padded.ravel(), sums)
    found = sums.reshape(3, -1, size, lanes).swapaxes(2, 3).reshape(3, -1, size)[:, :count]
    has_gaps = found[0].any()  # The kernel only marks them.
    found[0] = (
        weights.T @ ~np.isnan(frames) if has_gaps else (np.ones(len(frames)) @ weights)[:, None]
    )
    return found


def exponentiated(logs: Floats) -> Floats:
    """Replace contiguous `logs`, none above 0, by their powers of e; by 0 below -700."""
    flat, whole = logs.reshape(-1), logs.size // 8 * 8
    run(_exponentiate, whole, flat[:whole])
    np.exp(flat[whole:], out=flat[whole:])
    return logs


def _laid_out(values: Floats, lanes: int) -> Floats:
    padded = np.concatenate([values, np.zeros((-len(values) % lanes, values.shape[1]))])
    flat = aligned(padded.size)
    flat[:] = padded.reshape(-1, lanes, values.shape[1]).swapaxes(1, 2).ravel()
    return flat


@kernel
def _log_densities(panels: Panels, frames: Floats, logs: Floats) -> None:
    like, (count, size), width = panels.like, frames.shape, len(panels.totals)
    for first in range(0, width, len(like)):
        for t in range(count):
            total = splat(0.0, like)
            for d in range(size):
                at, value = first * size + d * len(like), frames[t, d]
                if value == value:
                    term = splat(value, like) + load(panels.shifts, at, like)
                    term = term * load(panels.scales, at, like)
                    total = total + term * term
                else:
                    total = total + load(panels.constants, at, like)
            total = load(panels.totals, first, like) + total * splat(-1.0, like)
            store(logs, t * width + first, total)


@kernel
def _moments(like: Like, shifts: Floats, frames: Floats, weights: Floats, sums: Floats) -> None:
    count, size = frames.shape
    width = len(shifts) // size
    for begin in range(0, count, _BLOCK):
        for first in range(0, width, len(like)):
            for d in range(size):
                at = first * size + d * len(like)
                shift = load(shifts, at, like)
                linear = load(sums, len(shifts) + at, like)
                square = load(sums, 2 * len(shifts) + at, like)
                for t in range(begin, min(begin + _BLOCK, count)):
                    if frames[t, d] == frames[t, d]:
                        offset = splat(frames[t, d], like) + shift
                        term = load(weights, t * width + first, like) * offset
                        linear, square = linear + term, square + term * offset
                    else:
                        sums[at] = 1.0
                store(sums, len(shifts) + at, linear)
                store(sums, 2 * len(shifts) + at, square)


@kernel
def _exponentiate(values: Floats) -> None:
    least = splat(-700.0, _EIGHT)
    for at in range(0, len(values), 8):
        logs = load(values, at, _EIGHT)
        powers = exponential(maximum(logs, least))
        store(values, at, where_below(least, logs, powers, splat(0.0, _EIGHT)))
