"""Straight-line stand-ins for a function of a Gaussian state."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from driftline.kernels import arrays
from driftline.kernels.arrays import Array

Map: TypeAlias = Callable[[Array], Array]
Difference: TypeAlias = Callable[[Array, Array], Array]

_ROUNDING = 4 * np.finfo(np.float64).eps
_REFINEMENTS = 5


class Line(NamedTuple):
    """f(x) ≈ value + slope · (x - mean) + an error of covariance `scatter`."""

    value: Array
    slope: Array
    scatter: Array | float = 0.0


def by_differences(function: Map, difference: Difference, mean: Array, stderr: Array) -> Line:
    """Central differences. A state's own uncertainty sets its step, so units do not matter."""
    value = function(mean)
    slope = np.zeros((len(value), len(mean)))

    def quotient(state: int, step: float) -> Array:
        above, below = mean.copy(), mean.copy()
        above[state] += step
        below[state] -= step
        change: Array = difference(function(above), function(below))
        return change / float(above[state] - below[state])

    for state in map(int, np.flatnonzero(stderr)):  # the slope along a known state has no effect
        size = abs(mean[state])
        step = max(1e-3 * stderr[state], 1e-8 * size)
        if size > 1e-3 * step:
            step = min(step, size / 2)  # zero is often the edge of the function's domain
        # A vague state may be far wider than the function's features: shrink until two agree.
        coarse, least = quotient(state, step), np.full(len(value), np.inf)
        for _ in range(_REFINEMENTS):
            step /= 8
            fine, rounding = quotient(state, step), _ROUNDING * np.abs(value) / step
            error = np.abs(fine - coarse) + rounding
            slope[error < least, state] = coarse[error < least]
            least, coarse = np.minimum(least, error), fine
            if (least <= 1e-7 * np.abs(fine) + 2 * rounding).all():
                break
    return Line(value, slope)


def by_sigma_points(
    function: Map,
    difference: Difference,
    mean: Array,
    covariance: Array,
    *,
    alpha: float,
    beta: float,
    kappa: float,
) -> Line:
    """The regression line through the scaled unscented transform's points.

    The odd part of each pair of points gives the slope. The even part gives the shift of the mean
    and the scatter, so no covariance is found by subtracting two others.
    """
    centre = function(mean)
    root = cholesky(covariance)
    reach = alpha * np.sqrt(len(mean) + kappa)
    above, below = (
        np.reshape([difference(function(x), centre) for x in points], (len(points), len(centre)))
        for points in (mean + reach * root.T, mean - reach * root.T)
    )
    odd, even = (above - below) / (2 * reach), (above + below) / (2 * reach)
    shift = even.sum(axis=0) / reach
    scatter = even.T @ even + (beta - alpha**2) * np.outer(shift, shift)
    if beta < alpha**2 and len(centre):
        scatter = arrays.nearest_semidefinite(scatter)
    return Line(centre + shift, odd.T @ _left_inverse(root, covariance.diagonal()), scatter)


def cholesky(covariance: Array) -> Array:
    """The triangular L with L Lᵀ = covariance, less the empty columns of a singular one."""
    left, root = covariance.copy(), np.zeros_like(covariance)
    for j in range(len(left)):
        if left[j, j] > len(left) * _ROUNDING * abs(covariance[j, j]):
            root[j:, j] = left[j:, j] / np.sqrt(left[j, j])
            left -= np.outer(root[:, j], root[:, j])
    return root[:, np.flatnonzero(root.diagonal())]


def _left_inverse(root: Array, variances: Array) -> Array:
    pivots = (root != 0).argmax(axis=0)
    scale = np.sqrt(variances[pivots])
    inverse = np.zeros(root.T.shape)
    inverse[:, pivots] = np.linalg.inv(root[pivots] / scale[:, None]) / scale
    return inverse
