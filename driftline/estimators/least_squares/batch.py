"""Least squares on data that is all at hand."""

from numpy.typing import ArrayLike

from driftline.estimators.least_squares.core import Intervals
from driftline.estimators.least_squares.rls import RLS
from driftline.kernels import arrays


def least_squares(
    X: ArrayLike,
    y: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    noise_covariance: ArrayLike | None = None,
    noise_variance: float | None = None,
    constraints: tuple[ArrayLike, ArrayLike] | None = None,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    intervals: Intervals = "classical",
) -> RLS:
    """Fit y = Xθ + noise. The result has `theta`, `covariance`, `r_squared` and `interval`.

    Args:
        X: One sample a row, (n, p); or (n, m, p) for m outputs a sample.
        y: The targets, (n,) or (n, m).
        weights: The inverse of each sample's relative noise variance.
        noise_covariance: The covariance of a sample's m outputs: one matrix, or one a sample.
        noise_variance, constraints, bounds, intervals: As for `RLS`.

    Example:
        >>> fit = least_squares([[1, 0], [1, 1], [1, 2]], [1, 3, 4])
        >>> fit.theta.round(3), round(fit.r_squared, 3)
        (array([1.167, 1.5  ]), 0.964)
    """
    rows = arrays.finite("X", X)
    if not rows.size or not 1 <= rows.ndim <= 3:
        raise ValueError(f"X must have shape (n, p) or (n, m, p) and hold data, got {rows.shape}")
    size = rows.shape[-1] if rows.ndim > 1 else 1
    fit = RLS(
        size,
        noise_variance=noise_variance,
        constraints=constraints,
        bounds=bounds,
        intervals=intervals,
    )
    fit.update_many(rows, y, weights, noise_covariance=noise_covariance)
    return fit
