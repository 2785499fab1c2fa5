"""Building and reading the packed factors of kernels/common/factor.h."""

import math

import numpy as np

from driftline.kernels.arrays import Array


def unpack(factor: Array) -> tuple[Array, Array]:
    """The unit upper triangle U and the weights d of the matrix Uᵀ diag(d) U."""
    size = math.isqrt(2 * len(factor))
    rows = np.zeros((size, size))
    rows[np.triu_indices(size)] = factor
    weights = rows.diagonal().copy()
    np.fill_diagonal(rows, 1)
    return rows, weights


def pack(rows: Array, weights: Array) -> Array:
    """The inverse of `unpack`."""
    square = rows.copy()
    np.fill_diagonal(square, weights)
    return square[np.triu_indices(len(weights))]


def constrained(equations: Array) -> Array:
    """An empty factor whose rows of infinite weight enforce [B c]: Bθ = c."""
    size = equations.shape[1]
    rows, weights = np.eye(size), np.zeros(size)
    left = equations / np.abs(equations).max(axis=1, keepdims=True).clip(min=1e-300)
    for column in range(size):
        if not left[:, column].any():
            continue
        if column == size - 1:
            raise ValueError("constraints contradict each other")
        best = np.abs(left[:, column]).argmax()
        rows[column], weights[column] = left[best] / left[best, column], np.inf
        removed = np.outer(left[:, column], rows[column])
        left = np.where(np.abs(left - removed) > 1e-12 * np.abs(removed), left - removed, 0)
    return pack(rows, weights)


def whitener(name: str, covariance: Array) -> Array:
    """The W with W covariance Wᵀ = I, for one matrix or a stack of them."""
    try:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} must be positive definite") from None
