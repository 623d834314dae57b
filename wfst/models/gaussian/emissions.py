"""Gaussian emissions, and mixtures of them."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.arrays import INF, Floats, Indices, costs_of, read_only
from wfst.core.errors import InputError
from wfst.core.validation import ROUNDED_SUM, as_floats, check_probabilities
from wfst.inference.emissions import as_vectors
from wfst.models.gaussian.densities import Diagonal, Full, mean_and_variance
from wfst.models.gaussian.diagonal_kernels import exponentiated


class _Normals:
    """Normal densities, laid out in `shape`."""

    def __init__(
        self, means: ArrayLike, covariances: ArrayLike, floor: ArrayLike | None, axes: int
    ) -> None:
        centres, layout = as_floats(means, "means"), "states x " + "components x " * (axes - 1)
        spreads = as_floats(covariances, "covariances")
        centres = centres[..., None] if centres.ndim == axes else centres
        if centres.ndim != axes + 1 or centres.size == 0:
            raise InputError(f"means has shape {centres.shape}; give {layout}dimensions")
        self._shape, size = centres.shape[:-1], centres.shape[-1]
        if spreads.shape in ((), self._shape):
            spreads = np.broadcast_to(spreads[..., None], centres.shape).copy()
        if spreads.shape not in (centres.shape, (*centres.shape, size)):
            raise InputError(
                f"covariances has shape {spreads.shape}; give {centres.shape} for variances, or "
                f"{(*centres.shape, size)} for full matrices"
            )
        for name, values in (("means", centres), ("covariances", spreads)):
            for place in np.argwhere(~np.isfinite(values))[:1].tolist():
                raise InputError(f"{name}{place} is {values[*place]}; give a finite number")
        is_full = spreads.ndim > centres.ndim
        _check_covariances(spreads, is_full)
        flat = centres.reshape(-1, size), spreads.reshape(-1, *spreads.shape[axes:])
        self._normals: Diagonal | Full = Full(*flat) if is_full else Diagonal(*flat)
        self._floor = None if floor is None else _checked_floor(floor, size)

    @property
    def num_states(self) -> int:
        return int(self._shape[0])

    @property
    def dimensions(self) -> int:
        return int(self._normals.means.shape[1])

    @property
    def means(self) -> Floats:
        """The means, read-only."""
        return read_only(self._normals.means.reshape(*self._shape, -1))

    @property
    def covariances(self) -> Floats:
        """The variances, or the full matrices; read-only."""
        covariances = self._normals.covariances
        return read_only(covariances.reshape(*self._shape, *covariances.shape[1:]))

    @property
    def floor(self) -> Floats | None:
        """The least variance in each dimension, if one was given."""
        return self._floor

    def randomized(self, frames: Floats, random: np.random.Generator) -> Self:
        """Return densities as wide as all of `frames`, each centred on a random one."""
        mean, variance = mean_and_variance(frames)
        count = len(self._normals.means)
        means = frames[random.choice(len(frames), count, replace=count > len(frames))]
        variance = variance if self._floor is None else np.maximum(variance, self._floor)
        spread = np.diag(variance) if isinstance(self._normals, Full) else variance
        spreads = np.broadcast_to(spread, self._normals.covariances.shape).copy()
        return self._with(type(self._normals)(np.where(np.isnan(means), mean, means), spreads))

    def __repr__(self) -> str:
        kind = "full" if isinstance(self._normals, Full) else "diagonal"
        size = " x ".join(map(str, self._shape))
        return f"<{type(self).__name__}: {size}, {self.dimensions} dimensions, {kind}>"

    def _with(self, normals: Diagonal | Full) -> Self:
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), _normals=normals)
        return changed

    def _checked(self, frames: Floats) -> Floats:
        frames = as_vectors(frames)
        if frames.shape[1] != self.dimensions:
            raise InputError(
                f"the frames have shape {frames.shape}, but the emissions have {self.dimensions} "
                f"dimensions; give an array of frames x {self.dimensions}"
            )
        return frames


class Gaussians(_Normals):
    """A normal density for each state: `Emissions` for an `Hmm`.

    `means` is states x dimensions. `covariances` holds variances in the same shape, one for each
    state or one for all; or else a full matrix for each state.

    Training keeps variances at or above `floor`: one number, or one for each dimension. By default
    it is a millionth of the training data's variance. A full matrix is kept as wide in every
    direction as the diagonal one of the floor.

    >>> hmm = wfst.Hmm([1, 0], [[0.9, 0.1], [0.1, 0.9]], Gaussians([0.0, 5.0], 1.0))
    >>> hmm.decode([0.3, -0.2, 4.6, None, 5.1]).output
    [0, 0, 1, 1, 1]
    """

    def __init__(
        self, means: ArrayLike, covariances: ArrayLike, *, floor: ArrayLike | None = None
    ) -> None:
        super().__init__(means, covariances, floor, 1)

    def log_densities(self, frames: Floats) -> Floats:
        """Return frames x states. A dimension that is NaN is integrated out."""
        return self._normals.log_densities(self._checked(frames))

    def statistics(self, frames: Floats, posteriors: Floats) -> Floats:
        """Return the weighted moments of `frames`, for `updated`."""
        return self._normals.statistics(self._checked(frames), posteriors)

    def updated(self, statistics: Floats) -> Self:
        """Return the densities that fit best. One that saw no frame stays as it is."""
        return self._with(self._normals.updated(statistics, self._floor))

    def sample(self, states: Indices, random: np.random.Generator) -> Floats:
        """Return a vector from each of `states`."""
        return self._normals.sample(states, random)


class GaussianMixtures(_Normals):
    """A mixture of normal densities for each state: `Emissions` for an `Hmm`.

    `weights` is states x components, and each row sums to 1. The rest is as in `Gaussians`, with an
    axis of components after that of the states.
    """

    def __init__(
        self,
        weights: ArrayLike,
        means: ArrayLike,
        covariances: ArrayLike,
        *,
        floor: ArrayLike | None = None,
    ) -> None:
        super().__init__(means, covariances, floor, 2)
        self._weights = as_floats(weights, "weights")
        if self._weights.shape != self._shape:
            raise InputError(
                f"weights has shape {self._weights.shape}, but the means need {self._shape}"
            )
        check_probabilities(self._weights, lambda i: f"weights{list(divmod(i, self._shape[1]))}")
        sums = self._weights.sum(axis=1)
        for i in np.flatnonzero(np.abs(sums - 1) > ROUNDED_SUM)[:1]:
            raise InputError(f"weights[{i}] sums to {sums[i]:.10g}; make each row sum to 1")

    @property
    def weights(self) -> Floats:
        """The components' weights, read-only."""
        return read_only(self._weights.view())

    def log_densities(self, frames: Floats) -> Floats:
        """Return frames x states. A dimension that is NaN is integrated out."""
        frames = self._checked(frames)
        logs = np.empty((len(frames), self.num_states))
        for block in self._blocks(frames):
            parts, peaks = self._parts(frames[block])
            logs[block] = peaks - costs_of(parts @ np.ones(self._shape[1]))
        return logs

    def statistics(self, frames: Floats, posteriors: Floats) -> Floats:
        """Return the weighted moments of `frames` in each component, for `updated`."""
        frames, counts = self._checked(frames), np.zeros(self._weights.size)
        moments = self._normals.statistics(frames[:0], np.zeros((0, len(counts))))
        for block in self._blocks(frames):
            parts, _ = self._parts(frames[block])
            sums = np.maximum(parts @ np.ones(self._shape[1]), 1e-300)
            parts *= (posteriors[block] / sums)[:, :, None]
            shares = parts.reshape(len(parts), -1)
            moments += self._normals.statistics(frames[block], shares)
            counts += np.ones(len(shares)) @ shares
        return np.append(counts, moments)

    def updated(self, statistics: Floats) -> Self:
        """Return the mixtures that fit better. A state that saw no frame stays as it is."""
        counts, moments = np.split(statistics, [self._weights.size])
        changed = self._with(self._normals.updated(moments, self._floor))
        counts = counts.reshape(self._shape)
        totals = counts.sum(axis=1, keepdims=True)
        changed._weights = np.divide(counts, totals, out=self._weights.copy(), where=totals > 0)
        return changed

    def sample(self, states: Indices, random: np.random.Generator) -> Floats:
        """Return a vector from each of `states`."""
        ladders = self._weights.cumsum(axis=1)[states]
        components = (ladders <= random.random((len(states), 1)) * ladders[:, -1:]).sum(axis=1)
        return self._normals.sample(states * self._shape[1] + components, random)

    def _blocks(self, frames: Floats) -> list[slice]:
        size = max(256, (1 << 16) // self._weights.size)
        return [slice(begin, begin + size) for begin in range(0, len(frames), size)]

    def _parts(self, frames: Floats) -> tuple[Floats, Floats]:
        """Return each component's weighted density over its state's largest, and that one's log."""
        logs = np.ascontiguousarray(self._normals.log_densities(frames))
        logs -= costs_of(self._weights.ravel())
        logs = logs.reshape(len(frames), *self._shape)
        peaks = np.full(logs.shape[:2], -1e300)
        for component in range(self._shape[1]):
            np.maximum(peaks, logs[:, :, component], out=peaks)
        logs -= peaks[:, :, None]
        return exponentiated(logs), peaks


def _check_covariances(covariances: Floats, is_full: bool) -> None:
    if not is_full:
        for place in np.argwhere(~(covariances > 1e-300))[:1].tolist():
            raise InputError(f"covariances{place} is {covariances[*place]}; give a variance over 0")
        return
    for index in np.ndindex(covariances.shape[:-2]):
        matrix = covariances[index]
        scale = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
        if np.any(np.abs(matrix - matrix.T) > 1e-6 * scale):
            raise InputError(f"covariances{list(index)} is not symmetric")
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise InputError(
                f"covariances{list(index)} is not positive definite; add a little to its diagonal"
            ) from None


def _checked_floor(floor: ArrayLike, size: int) -> Floats:
    values = as_floats(floor, "floor")
    if values.shape not in ((), (size,)) or not np.all((values > 1e-300) & (values < INF)):
        raise InputError(f"floor is {floor!r}; give a variance over 0, or one for each dimension")
    return read_only(np.broadcast_to(values, size).copy())
