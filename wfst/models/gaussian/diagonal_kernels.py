"""SIMD kernels for normal densities with diagonal covariances. NaN is a missing value.

A *panel* is a group of densities, one in each SIMD lane. Parameters are laid out as panels x
dimensions x lanes, and padded with zeros to fill the last panel.
"""

import math
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, aligned
from wfst.core.kernel import kernel, run
from wfst.core.simd import Like, exponential, load, maximum, splat, store, where_below

_BLOCK_FRAMES = 64  # Few enough to stay in the cache while every dimension is summed.
_EIGHT_LANES = (0,) * 8


class Panels(NamedTuple):
    """Densities laid out in panels.

    A log density is the sum, over the known dimensions, of constant - ((x + shift) * scale)².
    """

    like: Like
    scales: Floats
    shifts: Floats
    constants: Floats
    totals: Floats  # By density: the sum of its constants.


def panels_of(means: Floats, variances: Floats) -> Panels:
    """Return N x D means and variances laid out in panels."""
    lanes, scales = 8 if len(means) <= 24 else 32, np.sqrt(0.5 / variances)
    constants = -0.5 * (math.log(2 * math.pi) + np.log(variances))
    parts = scales, -means, constants, constants.sum(axis=1, keepdims=True)
    return Panels((0,) * lanes, *(_to_panels(part, lanes) for part in parts))


def log_densities(panels: Panels, frames: Floats) -> Floats:
    """Return frames x densities, with extra columns for the padding."""
    logs = np.empty(len(frames) * len(panels.totals))
    steps = len(frames) * len(panels.scales) // len(panels.like) * 10
    run(_log_densities, steps, panels, np.ascontiguousarray(frames), logs)
    return logs.reshape(len(frames), len(panels.totals))


def moments(means: Floats, frames: Floats, weights: Floats) -> Floats:
    """Return 3 x N x D: the weight of the known values, and their moments about each mean."""
    (count, size), lanes = means.shape, 8 if len(means) <= 24 else 16
    shifts, padding = _to_panels(-means, lanes), -count % lanes
    padded = np.pad(weights, ((0, 0), (0, padding))) if padding else weights
    sums, steps = np.zeros(3 * len(shifts)), len(frames) * len(shifts) // lanes * 10
    run(_moments, steps, (0,) * lanes, shifts, np.ascontiguousarray(frames), padded.ravel(), sums)
    result = sums.reshape(3, -1, size, lanes).swapaxes(2, 3).reshape(3, -1, size)[:, :count]
    has_missing = result[0].any()  # In place of counts, the kernel flags missing values.
    result[0] = (
        weights.T @ ~np.isnan(frames) if has_missing else (np.ones(len(frames)) @ weights)[:, None]
    )
    return result


def exp_in_place(logs: Floats) -> Floats:
    """Replace contiguous `logs`, none above 0, by exp(logs) in place. Under -700 it may give 0."""
    flat, vectorized = logs.reshape(-1), logs.size // 8 * 8
    run(_exponentiate, vectorized, flat[:vectorized])
    np.exp(flat[vectorized:], out=flat[vectorized:])
    return logs


def _to_panels(values: Floats, lanes: int) -> Floats:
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
                if value == value:  # Not NaN.
                    term = splat(value, like) + load(panels.shifts, at, like)
                    term = term * load(panels.scales, at, like)
                    total = total + term * term
                else:  # Cancel this dimension's constant.
                    total = total + load(panels.constants, at, like)
            total = load(panels.totals, first, like) + total * splat(-1.0, like)
            store(logs, t * width + first, total)


@kernel
def _moments(like: Like, shifts: Floats, frames: Floats, weights: Floats, sums: Floats) -> None:
    """Add to the three parts of `sums`: a flag for a missing value, and the two moments."""
    count, size = frames.shape
    width = len(shifts) // size
    for begin in range(0, count, _BLOCK_FRAMES):
        for first in range(0, width, len(like)):
            for d in range(size):
                at = first * size + d * len(like)
                shift = load(shifts, at, like)
                linear = load(sums, len(shifts) + at, like)
                square = load(sums, 2 * len(shifts) + at, like)
                for t in range(begin, min(begin + _BLOCK_FRAMES, count)):
                    if frames[t, d] == frames[t, d]:  # Not NaN.
                        offset = splat(frames[t, d], like) + shift
                        term = load(weights, t * width + first, like) * offset
                        linear, square = linear + term, square + term * offset
                    else:
                        sums[at] = 1.0
                store(sums, len(shifts) + at, linear)
                store(sums, 2 * len(shifts) + at, square)


@kernel
def _exponentiate(values: Floats) -> None:
    least = splat(-700.0, _EIGHT_LANES)
    for at in range(0, len(values), 8):
        logs = load(values, at, _EIGHT_LANES)
        powers = exponential(maximum(logs, least))
        store(values, at, where_below(least, logs, powers, splat(0.0, _EIGHT_LANES)))
