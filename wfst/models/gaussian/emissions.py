"""The public Gaussian and Gaussian-mixture emissions, and the checks on their arguments."""

from __future__ import annotations

from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.array_likes import axis_labels, ordered_by_labels
from wfst.core.arrays import INF, Floats, Indices, costs_of, read_only
from wfst.core.errors import InputError
from wfst.core.validation import ROUNDED_SUM, as_floats, check_probabilities
from wfst.inference.emissions import as_vectors, collapsed_rows, dimension_names, table_columns
from wfst.models.gaussian.densities import Diagonal, Full, mean_and_variance
from wfst.models.gaussian.diagonal_kernels import exp_in_place


class _Normals:
    """What both classes share: normal densities by state, or by state and component."""

    # The labels of the rows and the names of the columns, if the means came from a table.
    _row_labels: list[Any] | None = None
    _dimension_names: list[str] | None = None

    def __init__(
        self, means: ArrayLike, covariances: ArrayLike, floor: ArrayLike | None, num_axes: int
    ) -> None:
        labels, own_labels = axis_labels(means), axis_labels(covariances)
        self._row_labels, self._dimension_names = next(iter(labels), None), table_columns(means)
        means = as_floats(means, "means")
        covariances = as_floats(covariances, "covariances")
        for axis, (names, own) in enumerate(zip(labels, own_labels, strict=False)):
            covariances = ordered_by_labels(covariances, own, names or (), axis)
        means = means[..., None] if means.ndim == num_axes else means
        if means.ndim != num_axes + 1 or means.size == 0:
            layout = "states x dimensions" if num_axes == 1 else "states x components x dimensions"
            raise InputError(f"means has shape {means.shape}; give {layout}")
        self._shape, dimensions = means.shape[:-1], means.shape[-1]
        if covariances.shape in ((), self._shape):
            covariances = np.broadcast_to(covariances[..., None], means.shape).copy()
        if covariances.shape not in (means.shape, (*means.shape, dimensions)):
            raise InputError(
                f"covariances has shape {covariances.shape}; give {means.shape} for variances, or "
                f"{(*means.shape, dimensions)} for full matrices"
            )
        for name, values in (("means", means), ("covariances", covariances)):
            if len(bad := np.argwhere(~np.isfinite(values))):
                index = bad[0].tolist()
                raise InputError(f"{name}{index} is {values[*index]}; give a finite number")
        is_full = covariances.ndim > means.ndim
        _check_covariances(covariances, is_full)
        flat = means.reshape(-1, dimensions), covariances.reshape(-1, *covariances.shape[num_axes:])
        self._normals: Diagonal | Full = Full(*flat) if is_full else Diagonal(*flat)
        self._floor = None if floor is None else _checked_floor(floor, dimensions)

    @property
    def num_states(self) -> int:
        """The number of states."""
        return int(self._shape[0])

    @property
    def dimensions(self) -> int:
        """The number of values in a vector."""
        return int(self._normals.means.shape[1])

    @property
    def means(self) -> Floats:
        """The means, read-only: states x dimensions, or states x components x dimensions."""
        return read_only(self._normals.means.reshape(*self._shape, -1))

    @property
    def covariances(self) -> Floats:
        """The variances in the shape of `means`, or full matrices with one more axis; read-only."""
        covariances = self._normals.covariances
        return read_only(covariances.reshape(*self._shape, *covariances.shape[1:]))

    @property
    def floor(self) -> Floats | None:
        """The least variance in each dimension, or None if none was given."""
        return self._floor

    def randomized(self, frames: Floats, random: np.random.Generator) -> Self:
        """Return emissions from which training can restart, with random frames as their means.

        Parameters
        ----------
        frames : ndarray of shape (frames, dimensions)
            The vectors. NaN is a missing value.
        random : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        Gaussians or GaussianMixtures
            Emissions of the same shape, in which each density has the variance of all the frames.
        """
        mean, variance = mean_and_variance(frames)
        count = len(self._normals.means)
        means = frames[random.choice(len(frames), count, replace=count > len(frames))]
        variance = variance if self._floor is None else np.maximum(variance, self._floor)
        means = np.where(np.isnan(means), mean, means)
        return self._with_normals(self._normals.with_parameters(means, variance))

    def __repr__(self) -> str:
        kind = covariance_kind(self)
        size = " x ".join(map(str, self._shape))
        return f"<{type(self).__name__}: {size}, {self.dimensions} dimensions, {kind}>"

    def _with_normals(self, normals: Diagonal | Full) -> Self:
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), _normals=normals)
        return changed

    def _checked_frames(self, frames: Floats) -> Floats:
        frames = as_vectors(frames, self._dimension_names)
        if frames.shape[1] != self.dimensions:
            raise InputError(
                f"the frames have shape {frames.shape}, but the emissions have {self.dimensions} "
                f"dimensions; give an array of frames x {self.dimensions}"
            )
        return frames


N = TypeVar("N", bound=_Normals)


class Gaussians(_Normals):
    """A normal density for each state: the `emissions` of an `Hmm` over vectors.

    Parameters
    ----------
    means : array-like of shape (states, dimensions)
        The mean of each state. Shape (states,) stands for one dimension.
    covariances : float or array-like
        Its shape says what it holds. Training keeps full matrices full, and gives the other three
        forms a variance for each state and dimension.

        - (): one variance for all states and dimensions.
        - (states,): one variance for each state.
        - (states, dimensions): the variances of diagonal covariance matrices.
        - (states, dimensions, dimensions): full matrices, symmetric and positive definite.
    floor : float or array-like of shape (dimensions,), optional
        The least variance that training may give. A full matrix is kept at least as wide, in every
        direction, as the diagonal matrix of the floor. By default only a variance that collapses is
        held up, at about a millionth of the data's variance, and `train` warns.

    Raises
    ------
    InputError
        If the shapes do not agree, a value is not finite, or a covariance is not positive definite.

    See Also
    --------
    GaussianMixtures : Several normal densities for each state.
    Hmm.from_data : Build an HMM with Gaussians from data alone.

    Examples
    --------
    >>> emissions = Gaussians(means=[[0.0, 0.0], [5.0, 5.0]], covariances=[1.0, 2.0])
    >>> emissions.covariances.tolist()
    [[1.0, 1.0], [2.0, 2.0]]

    A flat list is a sequence in one dimension, and None is a missing frame:

    >>> hmm = wfst.Hmm([1, 0], [[0.9, 0.1], [0.1, 0.9]], Gaussians([0.0, 5.0], 1.0))
    >>> hmm.decode([0.3, -0.2, 4.6, None, 5.1]).output
    [0, 0, 1, 1, 1]
    """

    def __init__(
        self, means: ArrayLike, covariances: ArrayLike, *, floor: ArrayLike | None = None
    ) -> None:
        super().__init__(means, covariances, floor, num_axes=1)

    def log_densities(self, frames: Floats) -> Floats:
        """Return the natural log of each frame's density in each state.

        Parameters
        ----------
        frames : ndarray of shape (frames, dimensions)
            The vectors. NaN is a missing value, and is integrated out.

        Returns
        -------
        ndarray of shape (frames, states)
            The log densities.

        Raises
        ------
        InputError
            If `frames` has the wrong number of dimensions.
        """
        return self._normals.log_densities(self._checked_frames(frames))

    def statistics(self, frames: Floats, posteriors: Floats) -> Floats:
        """Return the sufficient statistics of weighted frames: the E-step.

        Parameters
        ----------
        frames : ndarray of shape (frames, dimensions)
            The vectors. NaN is a missing value.
        posteriors : ndarray of shape (frames, states)
            The weight of each frame in each state.

        Returns
        -------
        ndarray
            Counts and moments about the current means, for this object's `updated`. The arrays for
            several sets of frames may be added.

        Raises
        ------
        InputError
            If `frames` has the wrong number of dimensions.
        """
        return self._normals.statistics(self._checked_frames(frames), posteriors)

    def updated(self, statistics: Floats) -> Self:
        """Return the Gaussians that are re-estimated from `statistics`: the M-step.

        Parameters
        ----------
        statistics : ndarray
            A result of this object's `statistics` method, or a sum of them.

        Returns
        -------
        Gaussians
            New emissions. A state that had no frames keeps its parameters.
        """
        return self._with_normals(self._normals.updated(statistics, self._floor))

    def sample(self, states: Indices, random: np.random.Generator) -> Floats:
        """Draw a random vector from each of some states.

        Parameters
        ----------
        states : ndarray of int, of shape (frames,)
            The position of each frame's state, from 0.
        random : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        ndarray of shape (frames, dimensions)
            The vectors.
        """
        return self._normals.sample(states, random)


class GaussianMixtures(_Normals):
    """A mixture of normal densities for each state: the `emissions` of an `Hmm` over vectors.

    Parameters
    ----------
    weights : array-like of shape (states, components)
        The weight of each component. Each row sums to 1.
    means : array-like of shape (states, components, dimensions)
        The mean of each component. Shape (states, components) stands for one dimension.
    covariances : float or array-like
        One variance for all; one for each component, of shape (states, components); variances in
        the shape of `means`; or full matrices, with a second axis of dimensions.
    floor : float or array-like of shape (dimensions,), optional
        The least variance that training may give. A full matrix is kept at least as wide, in every
        direction, as the diagonal matrix of the floor. By default only a variance that collapses is
        held up, at about a millionth of the data's variance, and `train` warns.

    Raises
    ------
    InputError
        If the shapes do not agree, a value is not finite, a row of weights does not sum to 1, or a
        covariance is not positive definite.

    Examples
    --------
    >>> GaussianMixtures([[0.5, 0.5]], means=[[-1.0, 1.0]], covariances=0.25)
    <GaussianMixtures: 1 x 2, 1 dimensions, diagonal>
    """

    def __init__(
        self,
        weights: ArrayLike,
        means: ArrayLike,
        covariances: ArrayLike,
        *,
        floor: ArrayLike | None = None,
    ) -> None:
        super().__init__(means, covariances, floor, num_axes=2)
        self._weights = as_floats(weights, "weights")
        if self._weights.shape != self._shape:
            raise InputError(
                f"weights has shape {self._weights.shape}, but the means need {self._shape}"
            )
        check_probabilities(self._weights, lambda i: f"weights{list(divmod(i, self._shape[1]))}")
        sums = self._weights.sum(axis=1)
        if len(bad := np.flatnonzero(np.abs(sums - 1) > ROUNDED_SUM)):
            i = bad[0]
            raise InputError(f"weights[{i}] sums to {sums[i]:.10g}; make each row sum to 1")

    @property
    def weights(self) -> Floats:
        """The components' weights, states x components; read-only."""
        return read_only(self._weights.view())

    def log_densities(self, frames: Floats) -> Floats:
        """Return the natural log of each frame's density in each state.

        Parameters
        ----------
        frames : ndarray of shape (frames, dimensions)
            The vectors. NaN is a missing value, and is integrated out.

        Returns
        -------
        ndarray of shape (frames, states)
            The log densities.

        Raises
        ------
        InputError
            If `frames` has the wrong number of dimensions.
        """
        frames = self._checked_frames(frames)
        logs = np.empty((len(frames), self.num_states))
        for block in self._blocks(frames):
            densities, peaks = self._component_densities(frames[block])
            logs[block] = peaks - costs_of(densities @ np.ones(self._shape[1]))
        return logs

    def statistics(self, frames: Floats, posteriors: Floats) -> Floats:
        """Return the sufficient statistics of weighted frames: the E-step.

        Parameters
        ----------
        frames : ndarray of shape (frames, dimensions)
            The vectors. NaN is a missing value.
        posteriors : ndarray of shape (frames, states)
            The weight of each frame in each state.

        Returns
        -------
        ndarray
            Counts and moments about the current means, for this object's `updated`. The arrays for
            several sets of frames may be added.

        Raises
        ------
        InputError
            If `frames` has the wrong number of dimensions.
        """
        frames, counts = self._checked_frames(frames), np.zeros(self._weights.size)
        moments = self._normals.statistics(frames[:0], np.zeros((0, len(counts))))
        for block in self._blocks(frames):
            densities, _ = self._component_densities(frames[block])
            sums = np.maximum(densities @ np.ones(self._shape[1]), 1e-300)
            densities *= (posteriors[block] / sums)[:, :, None]
            weights = densities.reshape(len(densities), -1)
            moments += self._normals.statistics(frames[block], weights)
            counts += np.ones(len(weights)) @ weights
        return np.append(counts, moments)

    def updated(self, statistics: Floats) -> Self:
        """Return the mixtures that are re-estimated from `statistics`: the M-step.

        Parameters
        ----------
        statistics : ndarray
            A result of this object's `statistics` method, or a sum of them.

        Returns
        -------
        GaussianMixtures
            New emissions. A state that had no frames keeps its parameters.
        """
        counts, moments = np.split(statistics, [self._weights.size])
        changed = self._with_normals(self._normals.updated(moments, self._floor))
        counts = counts.reshape(self._shape)
        totals = counts.sum(axis=1, keepdims=True)
        changed._weights = np.divide(counts, totals, out=self._weights.copy(), where=totals > 0)
        return changed

    def sample(self, states: Indices, random: np.random.Generator) -> Floats:
        """Draw a random vector from each of some states.

        Parameters
        ----------
        states : ndarray of int, of shape (frames,)
            The position of each frame's state, from 0.
        random : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        ndarray of shape (frames, dimensions)
            The vectors.
        """
        cumulative = self._weights.cumsum(axis=1)[states]
        components = (cumulative <= random.random((len(states), 1)) * cumulative[:, -1:]).sum(
            axis=1
        )
        return self._normals.sample(states * self._shape[1] + components, random)

    def _blocks(self, frames: Floats) -> list[slice]:
        """Cut the frames into blocks, so that frames x components stays small."""
        size = max(256, (1 << 16) // self._weights.size)
        return [slice(begin, begin + size) for begin in range(0, len(frames), size)]

    def _component_densities(self, frames: Floats) -> tuple[Floats, Floats]:
        """Return the components' weighted densities, scaled so that each state's largest is 1.

        They are frames x states x components. The second result is the log of each scale.
        """
        logs = np.ascontiguousarray(self._normals.log_densities(frames))
        logs -= costs_of(self._weights.ravel())
        logs = logs.reshape(len(frames), *self._shape)
        peaks = np.full(logs.shape[:2], -1e300)
        for component in range(self._shape[1]):
            np.maximum(peaks, logs[:, :, component], out=peaks)
        logs -= peaks[:, :, None]
        return exp_in_place(logs), peaks


def covariance_kind(emissions: _Normals) -> str:
    """Return how training constrains the covariances: "diagonal", "spherical", "full" or "tied"."""
    if isinstance(normals := emissions._normals, Full):
        return "tied" if normals.tie_size > 1 else "full"
    return "spherical" if normals.is_spherical else "diagonal"


def with_shared_covariances(emissions: N) -> N:
    """Return `emissions` for training to keep spherical if they are diagonal, and tied if full.

    A tie joins all the states of `Gaussians`, or the components of each state of a mixture.
    """
    normals = emissions._normals
    if isinstance(normals, Full):
        return emissions._with_normals(
            Full(normals.means, normals.covariances, emissions._shape[-1])
        )
    return emissions._with_normals(Diagonal(normals.means, normals.covariances, is_spherical=True))


def with_dimension_names(emissions: N, names: list[str] | None) -> N:
    """Return `emissions`, to take the columns of a table by these `names`."""
    named = emissions._with_normals(emissions._normals)
    named._dimension_names = names
    return named


def row_labels(emissions: Gaussians) -> list[Any] | None:
    """Return the index of the Series or DataFrame that gave the means of `Gaussians`."""
    return emissions._row_labels


def with_rows_at(emissions: Gaussians, positions: Indices) -> Gaussians:
    """Return `emissions` with each row moved to its place in `positions`."""
    order = np.argsort(positions)
    moved = Gaussians(emissions.means[order], emissions.covariances[order], floor=emissions.floor)
    return with_dimension_names(moved, emissions._dimension_names)


@dimension_names.register(_Normals)
def _names_of_dimensions(emissions: _Normals) -> list[str] | None:
    return emissions._dimension_names


@collapsed_rows.register(_Normals)
def _collapsed_rows(emissions: _Normals) -> list[int]:
    floored = emissions._normals.floored
    if floored is None:
        return []
    return np.flatnonzero(floored.reshape(emissions.num_states, -1).any(axis=1)).tolist()


def _check_covariances(covariances: Floats, is_full: bool) -> None:
    if not is_full:
        if len(bad := np.argwhere(~(covariances > 1e-300))):
            cell = bad[0].tolist()
            raise InputError(f"covariances{cell} is {covariances[*cell]}; give a variance over 0")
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
