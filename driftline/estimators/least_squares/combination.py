"""Combining several estimates of one quantity whose errors are correlated."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators.least_squares import factors
from driftline.kernels import arrays
from driftline.kernels.arrays import Array


class Combination(NamedTuple):
    """A combined estimate, with the weight that each part has in it.

    `mean` and `covariance` are floats if the quantity is a scalar, and arrays otherwise.
    """

    mean: Any
    covariance: Any
    weights: Array


def combine(values: ArrayLike, covariance: ArrayLike) -> Combination:
    """The unbiased combination of measurements that has the least variance.

    Args:
        values: n measurements of a scalar, or of a vector of d numbers, one a row.
        covariance: That of all their errors, in the order of `values.ravel()`; it may be
            singular. Independent measurements can give their variances, or n d-by-d matrices.

    Returns:
        `weights` holds each measurement's factor in the mean: a number or a d-by-d matrix.

    Example:
        >>> result = combine([1, 2], [[2, -0.5], [-0.5, 1]])
        >>> round(result.mean, 9), round(result.covariance, 9)
        (1.625, 0.4375)
    """
    rows, scalar = _read_estimates("values", values)
    count, size = rows.shape
    given = arrays.finite("covariance", covariance)
    if given.ndim == 3:
        blocks = _read_stack("covariance", given, count, size)
        given = np.einsum("ij,iab->iajb", np.eye(count), blocks).reshape(rows.size, rows.size)
    joint = arrays.covariance("covariance", given, rows.size)

    # Adding H U Hᵀ leaves the best weights unchanged, and makes the usual formula
    # (Hᵀ C⁺ H)⁻¹ Hᵀ C⁺ hold for a singular C as well (Rao 1971).
    design = np.tile(np.eye(size), (count, 1))
    variances = joint.diagonal().reshape(count, size)
    least = variances.min(axis=0, where=variances > 0, initial=np.inf)
    padded = joint + design * np.where(np.isinf(least), 1, least) @ design.T
    gain = design.T @ _pseudo_inverse(padded)
    gain = _pseudo_inverse(gain @ design) @ gain

    mean, spread = gain @ rows.ravel(), arrays.nearest_semidefinite(gain @ joint @ gain.T)
    if scalar:
        return Combination(mean.item(), spread.item(), gain[0])
    return Combination(mean, spread, gain.reshape(size, count, size).swapaxes(0, 1))


def covariance_intersection(means: ArrayLike, covariances: ArrayLike) -> Combination:
    """Combine estimates with a covariance that is safe however their errors are correlated.

    The result has P⁻¹ = Σ wᵢ Pᵢ⁻¹. The `weights` sum to 1 and minimise the determinant of P,
    which unlike its trace does not depend on units.

    Args:
        means: n estimates of a scalar, or of a vector of d numbers, one a row.
        covariances: Their n variances, or n positive definite d-by-d matrices.

    Example:
        >>> result = covariance_intersection([[0, 0], [5, 5]], [np.diag([1, 4]), np.diag([4, 1])])
        >>> result.mean.round(6), result.covariance.diagonal().round(6)
        (array([1., 4.]), array([1.6, 1.6]))

    Reference:
        S. J. Julier and J. K. Uhlmann (1997), A non-divergent estimation algorithm in the
        presence of unknown correlations.
    """
    rows, scalar = _read_estimates("means", means)
    given = arrays.finite("covariances", covariances)
    if scalar and given.ndim == 1:
        given = given[:, None, None]
    roots = factors.whitener("covariances", _read_stack("covariances", given, *rows.shape))
    informations = roots.swapaxes(1, 2) @ roots
    weights = _tightest_weights(informations)
    root = factors.whitener("covariances", np.tensordot(weights, informations, 1))
    spread = root.T @ root
    mean = rows[0] + spread @ np.einsum("i,iab,ib->a", weights, informations, rows - rows[0])
    if scalar:
        return Combination(mean.item(), spread.item(), weights)
    return Combination(mean, spread, weights)


def _tightest_weights(informations: Array) -> Array:
    from scipy.optimize import LinearConstraint, minimize

    count = len(informations)
    root = factors.whitener("covariances", informations.mean(axis=0))
    whitened = root @ informations @ root.T

    def log_volume(weights: Array) -> tuple[float, Array]:
        total = np.tensordot(weights + 1e-14, whitened, 1)  # never singular, even at a corner
        slopes = np.einsum("ab,iba->i", np.linalg.inv(total), whitened)
        return -float(np.linalg.slogdet(total)[1]), -slopes

    found = minimize(
        log_volume,
        np.full(count, 1 / count),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * count,
        constraints=LinearConstraint(np.ones((1, count)), 1, 1),
        options={"ftol": 1e-13, "maxiter": 500},
    ).x.clip(min=0)
    # Any weights that sum to 1 are safe, so a search that stops short costs only tightness.
    return np.asarray(found / found.sum())


def _pseudo_inverse(matrix: Array) -> Array:
    """Taken at unit diagonal, so that the rank does not depend on units."""
    scale = np.sqrt(matrix.diagonal())
    scales = np.outer(scale, scale)
    return np.asarray(np.linalg.pinv(matrix / scales, 1e-14, hermitian=True) / scales)


def _read_estimates(name: str, value: ArrayLike) -> tuple[Array, bool]:
    array = arrays.finite(name, value)
    if not array.size:
        raise ValueError(f"{name} must not be empty")
    return arrays.samples(name, array, None), array.ndim == 1


def _read_stack(name: str, array: Array, count: int, size: int) -> Array:
    if array.shape != (count, size, size):
        raise ValueError(f"{name} must have shape {(count, size, size)}, got {array.shape}")
    return arrays.semidefinite(name, array)
