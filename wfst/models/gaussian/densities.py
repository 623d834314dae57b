"""The arithmetic of N normal densities in D dimensions, with diagonal or full covariances.

`statistics` is the E-step and `updated` the M-step. NaN is a missing value. The statistics are
moments about each density's current mean, so they keep their precision however far the data lies
from zero.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from wfst.core.arrays import Flags, Floats, Indices, all_finite
from wfst.core.caching import cached_property
from wfst.models.gaussian import diagonal_kernels

_LOG_2_PI = math.log(2 * math.pi)
_NEGLIGIBLE = 1e-30  # A frame with this share of a density's largest weight changes no sum.


class Diagonal:
    """N x D `means` and variances. The loops are in `diagonal_kernels`."""

    def __init__(self, means: Floats, covariances: Floats) -> None:
        self.means, self.covariances = means, covariances

    def log_densities(self, frames: Floats) -> Floats:
        return diagonal_kernels.log_densities(self._panels, frames)[:, : len(self.means)]

    def statistics(self, frames: Floats, weights: Floats) -> Floats:
        """Return 3 x N x D: the count, and the first and second moments."""
        return diagonal_kernels.moments(self.means, frames, weights)

    def updated(self, moments: Floats, floor: Floats | None) -> "Diagonal":
        """Return the maximum-likelihood densities, with no variance under `floor`."""
        counts, first, second = moments = moments.reshape(3, *self.means.shape)
        seen = counts > 1e-200
        counts = np.where(seen, counts, 1.0)
        shifts = first / counts
        if floor is None:  # It never exceeds the current variance, or the likelihood could fall.
            floor = np.minimum(_default_floor(self.means, moments), self.covariances)
        variances = np.maximum(second / counts - shifts**2, floor)
        return Diagonal(self.means + shifts * seen, np.where(seen, variances, self.covariances))

    def sample(self, densities: Indices, random: np.random.Generator) -> Floats:
        noise = random.standard_normal((len(densities), self.means.shape[1]))
        return self.means[densities] + np.sqrt(self.covariances[densities]) * noise

    @cached_property
    def _panels(self) -> diagonal_kernels.Panels:
        return diagonal_kernels.panels_of(self.means, self.covariances)


class Full:
    """N x D `means` and N x D x D `covariances`.

    Scoring integrates missing values out. The E-step replaces them by their conditional
    expectation, given the frame's other values.
    """

    def __init__(self, means: Floats, covariances: Floats) -> None:
        self.means, self.covariances = means, covariances

    def log_densities(self, frames: Floats) -> Floats:
        logs = np.empty((len(self.means), len(frames)))
        for rows, known in _missing_patterns(frames):
            marginal, observed = self, frames[rows]
            if not known.all():
                marginal = Full(self.means[:, known], self.covariances[:, known][:, :, known])
                observed = observed[:, known]
            deviations, whitened = np.empty((2, *observed.shape))
            for i, (whitener, constant) in enumerate(zip(*marginal._whiteners, strict=True)):
                np.matmul(
                    np.subtract(observed, marginal.means[i], out=deviations), whitener, out=whitened
                )
                logs[i, rows] = constant - 0.5 * np.einsum("ij,ij->i", whitened, whitened)
        return logs.T

    def statistics(self, frames: Floats, weights: Floats) -> Floats:
        """Return N x (D + 1) x (D + 1): the second moments of (frame - mean, 1)."""
        size = self.means.shape[1]
        moments = np.zeros((len(self.means), size + 1, size + 1))
        for rows, known in _missing_patterns(frames):
            extended, missing = np.insert(frames[rows], size, 1.0, axis=1), np.flatnonzero(~known)
            for i, density_weights in enumerate(np.ascontiguousarray(weights[rows].T)):
                chosen = np.flatnonzero(
                    density_weights > _NEGLIGIBLE * density_weights.max(initial=0.0)
                )
                deviations = extended.take(chosen, axis=0)
                deviations -= np.append(self.means[i], 0.0)
                if len(missing):
                    covariance = self.covariances[i]
                    cross_covariance = covariance[known][:, missing]
                    slopes = np.linalg.solve(covariance[known][:, known], cross_covariance)
                    deviations[:, missing] = deviations[:, :size][:, known] @ slopes
                    conditional_covariance = (
                        covariance[np.ix_(missing, missing)] - cross_covariance.T @ slopes
                    )
                    moments[i][np.ix_(missing, missing)] += (
                        density_weights.sum() * conditional_covariance
                    )
                deviations *= np.sqrt(density_weights[chosen])[:, None]
                moments[i] += deviations.T @ deviations
        return moments

    def updated(self, moments: Floats, floor: Floats | None) -> "Full":
        """Return the maximum-likelihood densities with covariance - diag(`floor`) semidefinite."""
        moments = moments.reshape(len(self.means), self.means.shape[1] + 1, -1)
        counts, first, second = moments[:, -1, -1:], moments[:, -1, :-1], moments[:, :-1, :-1]
        seen = counts[:, 0] > 1e-200
        shifts = first[seen] / counts[seen]
        fitted = second[seen] / counts[seen, None] - shifts[:, :, None] * shifts[:, None, :]
        if floor is None:
            squares = np.diagonal(second, axis1=1, axis2=2)
            floor = _default_floor(
                self.means, np.array(np.broadcast_arrays(counts, first, squares))
            )
            # The default floor never exceeds the current covariance, or the likelihood could fall.
            ratios = np.linalg.eigvalsh(self.covariances[seen] / np.sqrt(np.outer(floor, floor)))
            floor = floor * np.minimum(ratios[:, :1], 1.0)
        scale = np.sqrt(np.broadcast_to(floor, shifts.shape))
        scale = scale[:, :, None] * scale[:, None, :]
        # In units of the floor, raise every eigenvalue to at least 1.
        eigenvalues, eigenvectors = np.linalg.eigh(fitted / scale)
        deficits = np.maximum(np.maximum(1.0, 1e-14 * eigenvalues[:, -1:]) - eigenvalues, 0.0)
        fitted += (eigenvectors * deficits[:, None, :]) @ eigenvectors.transpose(0, 2, 1) * scale
        means, covariances = self.means.copy(), self.covariances.copy()
        means[seen] += shifts
        covariances[seen] = (fitted + fitted.transpose(0, 2, 1)) / 2
        return Full(means, covariances)

    def sample(self, densities: Indices, random: np.random.Generator) -> Floats:
        vectors = random.standard_normal((len(densities), self.means.shape[1]))
        for i, factor in enumerate(np.linalg.cholesky(self.covariances)):
            vectors[densities == i] = self.means[i] + vectors[densities == i] @ factor.T
        return vectors

    @cached_property
    def _whiteners(self) -> tuple[Floats, Floats]:
        """Each density's whitening matrix (from its Cholesky factor) and log normaliser."""
        factors = np.linalg.cholesky(self.covariances)
        log_diagonals = np.log(np.diagonal(factors, axis1=1, axis2=2))
        constants = -(log_diagonals + 0.5 * _LOG_2_PI).sum(axis=1)
        return np.ascontiguousarray(np.linalg.inv(factors).transpose(0, 2, 1)), constants


def mean_and_variance(frames: Floats) -> tuple[Floats, Floats]:
    """Return each dimension's mean and variance; 1 stands in for a variance of 0."""
    known = ~np.isnan(frames)
    counts = np.maximum(known.sum(axis=0), 1)
    means = frames.sum(axis=0, where=known) / counts
    return means, _one_if_zero(((frames - means) ** 2).sum(axis=0, where=known) / counts, means)


def _default_floor(means: Floats, moments: Floats) -> Floats:
    """Return a millionth of the variance of all the data, by dimension."""
    counts, first, second = moments
    total = np.maximum(counts.sum(axis=0), 1e-200)
    mean = (first + counts * means).sum(axis=0) / total
    shifts = means - mean
    variance = (second + shifts * (2 * first + counts * shifts)).sum(axis=0) / total
    noise = 1e-13 * second.sum(axis=0) / total
    return 1e-6 * _one_if_zero(np.where(variance > noise, variance, 0.0), mean)


def _one_if_zero(variances: Floats, means: Floats) -> Floats:
    """Replace by 1 each variance that is zero to within the rounding of its mean."""
    return np.where(variances > 1e-26 * means**2, variances, 1.0)


def _missing_patterns(frames: Floats) -> Iterator[tuple[Any, Flags]]:
    """Group the frames by which dimensions are known. Yield the rows, and those dimensions."""
    if all_finite(frames):
        yield slice(None), np.ones(frames.shape[1], np.bool_)
        return
    patterns, which = np.unique(~np.isnan(frames), axis=0, return_inverse=True)
    for i, pattern in enumerate(patterns):
        yield np.flatnonzero(which.ravel() == i), pattern
