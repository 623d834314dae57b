"""The arithmetic of N normal densities, with diagonal or full covariances. NaN is a missing value.

Statistics are moments about each density's present mean, so they keep their precision however far
the data lies from zero.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from wfst.core.arrays import Flags, Floats, Indices, all_finite
from wfst.models.gaussian import diagonal_kernels

_LOG_2_PI = math.log(2 * math.pi)
_NEGLIGIBLE = 1e-30  # Of a density's largest weight: too little to change any sum.


class Diagonal:
    """The densities lie side by side in panels, so that a kernel takes a panel at a time."""

    def __init__(self, means: Floats, covariances: Floats) -> None:
        self.means, self.covariances = means, covariances

    def log_densities(self, frames: Floats) -> Floats:
        return diagonal_kernels.log_densities(self._panels, frames)[:, : len(self.means)]

    def statistics(self, frames: Floats, weights: Floats) -> Floats:
        """Return 3 x N x D: the count, and the first and second moments."""
        return diagonal_kernels.moments(self.means, frames, weights)

    def updated(self, moments: Floats, floor: Floats | None) -> "Diagonal":
        counts, first, second = moments = moments.reshape(3, *self.means.shape)
        seen = counts > 1e-200
        counts = np.where(seen, counts, 1.0)
        shifts = first / counts
        if floor is None:
            floor = np.minimum(_own_floor(self.means, moments), self.covariances)
        variances = np.maximum(second / counts - shifts**2, floor)
        return Diagonal(self.means + shifts * seen, np.where(seen, variances, self.covariances))

    def sample(self, which: Indices, random: np.random.Generator) -> Floats:
        noise = random.standard_normal((len(which), self.means.shape[1]))
        return self.means[which] + np.sqrt(self.covariances[which]) * noise

    @cached_property
    def _panels(self) -> diagonal_kernels.Panels:
        return diagonal_kernels.panels_of(self.means, self.covariances)


class Full:
    """Each density whitens the frames. Missing values are filled in by their regression."""

    def __init__(self, means: Floats, covariances: Floats) -> None:
        self.means, self.covariances = means, covariances

    def log_densities(self, frames: Floats) -> Floats:
        logs = np.empty((len(self.means), len(frames)))
        for rows, known in _patterns(frames):
            marginal, seen = self, frames[rows]
            if not known.all():
                marginal = Full(self.means[:, known], self.covariances[:, known][:, :, known])
                seen = seen[:, known]
            offsets, white = np.empty((2, *seen.shape))
            for i, (whitener, constant) in enumerate(zip(*marginal._whiteners, strict=True)):
                np.matmul(np.subtract(seen, marginal.means[i], out=offsets), whitener, out=white)
                logs[i, rows] = constant - 0.5 * np.einsum("ij,ij->i", white, white)
        return logs.T

    def statistics(self, frames: Floats, weights: Floats) -> Floats:
        """Return N x (D + 1) x (D + 1): the second moments of the offsets with a 1 appended."""
        size = self.means.shape[1]
        moments = np.zeros((len(self.means), size + 1, size + 1))
        for rows, known in _patterns(frames):
            seen, gaps = np.insert(frames[rows], size, 1.0, axis=1), np.flatnonzero(~known)
            for i, shares in enumerate(np.ascontiguousarray(weights[rows].T)):
                chosen = np.flatnonzero(shares > _NEGLIGIBLE * shares.max(initial=0.0))
                offsets = seen.take(chosen, axis=0)
                offsets -= np.append(self.means[i], 0.0)
                if len(gaps):
                    covariance = self.covariances[i]
                    across = covariance[known][:, gaps]
                    slopes = np.linalg.solve(covariance[known][:, known], across)
                    offsets[:, gaps] = offsets[:, :size][:, known] @ slopes
                    doubt = covariance[np.ix_(gaps, gaps)] - across.T @ slopes
                    moments[i][np.ix_(gaps, gaps)] += shares.sum() * doubt
                offsets *= np.sqrt(shares[chosen])[:, None]
                moments[i] += offsets.T @ offsets
        return moments

    def updated(self, moments: Floats, floor: Floats | None) -> "Full":
        """The covariance less the floor is kept positive semidefinite."""
        moments = moments.reshape(len(self.means), self.means.shape[1] + 1, -1)
        counts, first, second = moments[:, -1, -1:], moments[:, -1, :-1], moments[:, :-1, :-1]
        seen = counts[:, 0] > 1e-200
        shifts = first[seen] / counts[seen]
        fitted = second[seen] / counts[seen, None] - shifts[:, :, None] * shifts[:, None, :]
        if floor is None:
            squares = np.diagonal(second, axis1=1, axis2=2)
            floor = _own_floor(self.means, np.array(np.broadcast_arrays(counts, first, squares)))
            room = np.linalg.eigvalsh(self.covariances[seen] / np.sqrt(np.outer(floor, floor)))
            floor = floor * np.minimum(room[:, :1], 1.0)
        scale = np.sqrt(np.broadcast_to(floor, shifts.shape))
        scale = scale[:, :, None] * scale[:, None, :]
        values, axes = np.linalg.eigh(fitted / scale)
        lacking = np.maximum(np.maximum(1.0, 1e-14 * values[:, -1:]) - values, 0.0)
        fitted += (axes * lacking[:, None, :]) @ axes.transpose(0, 2, 1) * scale
        means, covariances = self.means.copy(), self.covariances.copy()
        means[seen] += shifts
        covariances[seen] = (fitted + fitted.transpose(0, 2, 1)) / 2
        return Full(means, covariances)

    def sample(self, which: Indices, random: np.random.Generator) -> Floats:
        vectors = random.standard_normal((len(which), self.means.shape[1]))
        for i, root in enumerate(np.linalg.cholesky(self.covariances)):
            vectors[which == i] = self.means[i] + vectors[which == i] @ root.T
        return vectors

    @cached_property
    def _whiteners(self) -> tuple[Floats, Floats]:
        roots = np.linalg.cholesky(self.covariances)
        log_roots = np.log(np.diagonal(roots, axis1=1, axis2=2))
        constants = -(log_roots + 0.5 * _LOG_2_PI).sum(axis=1)
        return np.ascontiguousarray(np.linalg.inv(roots).transpose(0, 2, 1)), constants


def mean_and_variance(frames: Floats) -> tuple[Floats, Floats]:
    """Return each dimension's mean and variance; 1 stands in for a variance of 0."""
    known = ~np.isnan(frames)
    counts = np.maximum(known.sum(axis=0), 1)
    means = frames.sum(axis=0, where=known) / counts
    return means, _positive(((frames - means) ** 2).sum(axis=0, where=known) / counts, means)


def _own_floor(means: Floats, moments: Floats) -> Floats:
    """Return a millionth of the variance of all the data, by dimension."""
    counts, first, second = moments
    total = np.maximum(counts.sum(axis=0), 1e-200)
    mean = (first + counts * means).sum(axis=0) / total
    shifts = means - mean
    variance = (second + shifts * (2 * first + counts * shifts)).sum(axis=0) / total
    noise = 1e-13 * second.sum(axis=0) / total
    return 1e-6 * _positive(np.where(variance > noise, variance, 0.0), mean)


def _positive(variances: Floats, means: Floats) -> Floats:
    return np.where(variances > 1e-26 * means**2, variances, 1.0)


def _patterns(frames: Floats) -> Iterator[tuple[Any, Flags]]:
    """Yield the frames that have the same dimensions, and which those are."""
    if all_finite(frames):
        yield slice(None), np.ones(frames.shape[1], np.bool_)
        return
    patterns, which = np.unique(~np.isnan(frames), axis=0, return_inverse=True)
    for i, pattern in enumerate(patterns):
        yield np.flatnonzero(which.ravel() == i), pattern
