"""Regressors that make a curve linear in its parameters."""

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators.least_squares.rls import MOST_PARAMETERS
from driftline.kernels import arrays
from driftline.kernels.arrays import Array


def polynomial_basis(x: ArrayLike, degree: int) -> Array:
    """The powers 1, x, ..., x^degree: one row for a number, or a row for each of many.

    Example:
        >>> polynomial_basis(2, 3)
        array([1., 2., 4., 8.])
    """
    values = arrays.finite("x", x)
    if values.ndim:
        values = arrays.vector("x", values)
    degree = arrays.count("degree", degree, 0, MOST_PARAMETERS - 1)
    with np.errstate(over="ignore"):
        return arrays.finite("the powers of x", values[..., None] ** np.arange(degree + 1))


def gaussian_basis(x: ArrayLike, centres: ArrayLike, widths: ArrayLike = 1.0) -> Array:
    """exp(-|x - centre|² / (2 width²)) for each centre: one row for each sample in `x`.

    Args:
        x: One sample, or many. A sample has the shape of one centre.
        centres: k numbers, or k points, one a row.
        widths: One standard deviation for all the centres, or one for each.

    Example:
        >>> gaussian_basis(1, centres=[0, 1, 2]).round(3)
        array([0.607, 1.   , 0.607])
    """
    given, values = arrays.finite("centres", centres), arrays.finite("x", x)
    if not given.size:
        raise ValueError("centres must not be empty")
    points = arrays.samples("centres", np.atleast_1d(given), None)
    spreads = arrays.per_sample("widths", widths, len(points))
    if (spreads <= 0).any():
        raise ValueError(f"widths must be positive, got {spreads.min()}")
    single = values.shape == given.shape[1:]
    rows = arrays.samples("x", values.reshape(1, -1) if single else values, points.shape[1])
    with np.errstate(over="ignore"):
        distances = np.square((rows[:, None] - points) / spreads[:, None]).sum(axis=2)
    basis: Array = np.exp(-distances / 2)
    return basis.reshape(-1) if single else basis
