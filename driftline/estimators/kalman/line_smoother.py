"""The Rauch-Tung-Striebel smoother, along the lines that a nonlinear filter's predictions took.

With tangents it is the extended smoother, and with sigma points the unscented one. See S. Särkkä
(2013), Bayesian Filtering and Smoothing, chapter 9.
"""

from collections.abc import Sequence

import numpy as np

from driftline.estimators.kalman.linearise import Line, cholesky
from driftline.kernels.arrays import Array

_NEGLIGIBLE = 1e-13  # of the largest singular value: no more than rounding error


def smooth(
    means: Array, covariances: Array, roots: Sequence[Array], motions: Sequence[Line]
) -> None:
    """Turn filtered states into smoothed ones, in place.

    `roots[k]` is a square root of `covariances[k]`. `motions[k]` leads to step k, and its scatter
    includes the process noise. No covariance is inverted or subtracted, so that a vague start and
    a singular prediction keep their digits.
    """
    for k in reversed(range(len(means) - 1)):
        predicted, slope, scatter = motions[k + 1]
        noise = cholesky(np.asarray(scatter))
        # This state is `now`·ε and the next is `ahead`·ε, for one standard normal vector ε.
        now = np.hstack([roots[k], np.zeros_like(noise)])
        ahead = np.hstack([slope @ roots[k], noise])
        spread = np.linalg.norm(ahead, axis=1)
        unit = np.where(spread > 0, spread, 1)  # so that units do not matter
        gain = now @ np.linalg.pinv(ahead / unit[:, None], _NEGLIGIBLE) / unit
        means[k] += gain @ (means[k + 1] - predicted)
        unexplained = now - gain @ ahead
        smoothed = unexplained @ unexplained.T + gain @ covariances[k + 1] @ gain.T
        covariances[k] = (smoothed + smoothed.T) / 2
