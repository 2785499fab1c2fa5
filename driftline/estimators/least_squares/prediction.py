"""The uncertainty of what a least-squares fit predicts."""

import numpy as np

from driftline.estimators.least_squares import factors
from driftline.estimators.least_squares.core import RlsCore
from driftline.kernels.arrays import Array


def mean_variances(fit: RlsCore, X: Array) -> Array:
    """The variance of x·θ for each row of X; infinite if it involves an unknown parameter."""
    covariance = fit.covariance()[0]
    unknown = np.isinf(covariance.diagonal())
    covariance[np.isinf(covariance)] = 0
    direct = (X @ covariance * X).sum(axis=1)

    # With a large offset, such as a timestamp, xᵀ C x cancels to rounding error. The factor gives
    # the classical variance without that loss, so it stands wherever C cannot tell the two apart.
    magnitude = (np.abs(X) @ np.abs(covariance) * np.abs(X)).sum(axis=1)
    rounding = 4 * len(covariance) * np.finfo(float).eps * magnitude
    with np.errstate(all="ignore"):  # rows that are all but undetermined
        classical = fit.noise().variance * _unit_variances(fit, X)
    variances = np.where(np.abs(direct - classical) <= rounding, classical, direct + rounding)
    return np.where(X[:, unknown].any(axis=1), np.inf, variances.clip(min=0))


def _unit_variances(fit: RlsCore, X: Array) -> Array:
    """xᵀ A⁻¹ B A⁻¹ x, where B is A until something is forgotten."""
    from scipy.linalg import solve_triangular

    rows, weights = factors.unpack(fit.factor)
    upper, information = rows[:-1, :-1], weights[:-1, None]
    freed = solve_triangular(upper, X.T, trans="T", check_finite=False)
    scaled = np.where(information > 0, freed / information, 0)
    if not fit.forgets:
        return np.asarray((freed * scaled).sum(axis=0))
    rows, weights = factors.unpack(fit.noise_factor)
    measured = np.isfinite(weights)
    gains = rows[measured] @ solve_triangular(upper, scaled, check_finite=False)
    return np.asarray(weights[measured] @ gains**2)
