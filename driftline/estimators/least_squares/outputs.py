"""Reads samples that have several outputs."""

from typing import Any

import numpy as np

from driftline.kernels import arrays
from driftline.kernels.arrays import Array


def read(
    size: int, X: Array, y: Any, weights: Any, noise_covariance: Any
) -> tuple[Array, Array, Array | None]:
    """New arrays, with one sample along the first axis: rows of [x y], weights, covariances."""
    samples, outputs, width = arrays.finite("X", X).shape
    if width != size or not outputs:
        raise ValueError(f"X must have shape (samples, outputs, {size}), got {X.shape}")
    targets = arrays.matrix("y", arrays.samples("y", y, outputs), samples)
    tables = np.concatenate([X, targets[..., None]], axis=2)

    each = np.ones((samples, outputs))
    if weights is not None:
        given = arrays.finite("weights", weights)
        if given.ndim == 2:
            each *= arrays.matrix("weights", given, samples, outputs)
            arrays.weights(each.ravel(), each.size)
        else:
            each *= arrays.weights(given, samples)[:, None]

    if noise_covariance is None:
        return tables, each, None
    noise, shape = arrays.finite("noise_covariance", noise_covariance), (samples, outputs, outputs)
    if noise.ndim < 3:
        noise = np.tile(arrays.covariance("noise_covariance", noise, outputs), (samples, 1, 1))
    elif noise.shape != shape:
        raise ValueError(f"noise_covariance must have shape {shape}, got {noise.shape}")
    elif samples:
        noise = arrays.semidefinite("noise_covariance", noise)
    return tables, each, noise
