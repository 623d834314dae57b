"""A first guess at the state of each frame of symbols, from which symbols follow which.

States that are assigned at random start EM beside a saddle point, where all states are alike. If
symbols tend to recur, the data has regimes, and the frames are clustered by what surrounds them.
"""

import numpy as np

from wfst.core.arrays import Floats, Indices, Longs, offsets_of

_MAX_SYMBOLS = 64  # The rest, which are rarer, count as one.
_MIN_FRAMES = 50
_MAX_LAG = 5
_WINDOW = 15  # The frames over which the surroundings are averaged.


def regime_features(rows: Indices, lengths: Longs, num_states: int) -> Floats | None:
    """Return frames x features that tell regimes apart; None if symbols alternate more than recur.

    The features are the leading eigenvectors of the correlation between nearby symbols,
    averaged over a window. `rows` number the symbols of all the sequences, end to end.
    """
    if len(rows) < _MIN_FRAMES or num_states < 2:
        return None
    ranks = np.argsort(np.argsort(-np.bincount(rows), kind="stable"))
    rows = np.minimum(ranks, _MAX_SYMBOLS - 1)[rows]
    size, bounds = int(rows.max()) + 1, offsets_of(lengths)
    frames, ends = np.arange(len(rows)), np.repeat(bounds[1:], lengths)
    roots = np.sqrt(np.maximum(np.bincount(rows), 1) / len(rows))

    def correlation(lag: int) -> Floats:
        """Return the symmetric, normalised covariance of the symbols that are `lag` apart."""
        firsts = frames[frames + lag < ends]
        counts = np.bincount(rows[firsts] * size + rows[firsts + lag], minlength=size * size)
        joint = counts.reshape(size, size) / max(1, len(firsts))
        joint = (joint + joint.T) / 2
        covariance = joint - np.outer(joint.sum(axis=0), joint.sum(axis=0))
        return np.asarray(covariance / np.outer(roots, roots))

    if size < 2 or lengths.max() <= _MAX_LAG:
        return None
    # Chance alone gives eigenvalues up to about sqrt(2 * size / frames).
    adjacent = correlation(1)
    least, *_, greatest = np.linalg.eigvalsh(adjacent)
    if -least > max(greatest, 2 * np.sqrt(size / len(rows))):
        return None
    by_lag = [adjacent, *map(correlation, range(2, _MAX_LAG + 1))]
    correlations, vectors = np.linalg.eigh(np.sum(by_lag, axis=0))
    leading = slice(max(0, size - num_states + 1), size)
    scores = vectors[:, leading] / roots[:, None] * np.maximum(correlations[leading], 0.0)
    sums = np.vstack([np.zeros(scores.shape[1]), scores[rows].cumsum(axis=0)])
    begins = np.maximum(frames - _WINDOW // 2, np.repeat(bounds[:-1], lengths))
    ends = np.minimum(frames + _WINDOW // 2 + 1, ends)
    features: Floats = (sums[ends] - sums[begins]) / (ends - begins)[:, None]
    return features
