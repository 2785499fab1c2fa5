"""Covariances of the form P + κAAᵀ with κ → ∞. `columns` holds Aᵀ."""

import numpy as np

from driftline.kernels.arrays import Array

_NEGLIGIBLE = 1e-9


def project(columns: Array, matrix: Array) -> Array:
    """The columns of `matrix` · x, with sums that cancel made exactly zero."""
    moved = columns @ matrix.swapaxes(-1, -2)
    terms = np.abs(columns) @ np.abs(matrix).swapaxes(-1, -2)
    return np.where(np.abs(moved) > _NEGLIGIBLE * terms, moved, 0.0)


def with_infinities(finite: Array, columns: Array) -> Array:
    """For one covariance or a stack of them."""
    transposed = columns.swapaxes(-1, -2)
    spread = project(transposed, transposed)
    return np.where(spread == 0, finite, np.copysign(np.inf, spread))
