"""Least squares within bounds, from the factor of the unbounded fit."""

import numpy as np

from driftline.estimators.least_squares import factors
from driftline.kernels.arrays import Array


def nearest_within(theta: Array, factor: Array, energy: Array, lower: Array, upper: Array) -> Array:
    """The point of the box with the least sum of squares.

    With θ = θ̂ + Lu and LLᵀ the inverse information, that is the shortest u that reaches the box:
    a least-distance problem, whose dual is non-negative least squares (Lawson and Hanson 1974).
    """
    if ((lower <= theta) & (theta <= upper)).all():
        return theta

    from scipy.optimize import nnls

    rows, weights = factors.unpack(factor)
    # A direction that the data leave open costs next to nothing, but not nothing.
    weights = np.maximum(weights[:-1], 1e-14 * np.where(energy > 1e-250, energy, 1.0))
    root = np.linalg.inv(rows[:-1, :-1]) / np.sqrt(weights)
    normals, needed = np.vstack([root, -root]), np.concatenate([lower - theta, theta - upper])
    lengths = np.linalg.norm(normals, axis=1)
    active = np.isfinite(needed) & (lengths > 0)
    normals, needed = normals[active] / lengths[active, None], needed[active] / lengths[active]
    if needed.size and (scale := needed.max()) > 0:
        system = np.vstack([normals.T, needed / scale])
        target = np.eye(len(system))[-1]
        residual = system @ nnls(system, target, maxiter=100 * len(system))[0] - target
        if residual[-1] < 0:
            theta = theta - root @ residual[:-1] * (scale / residual[-1])
    return theta.clip(lower, upper)
