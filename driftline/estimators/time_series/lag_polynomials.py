"""Autoregressive coefficients, as in x[k] = Σ a[i] x[k-i] + w, and partial autocorrelations."""

import numpy as np

from driftline.kernels.arrays import Array

_EDGE = 1 - 1e-7  # of a partial autocorrelation; any nearer 1 and the variance loses its digits


def from_partials(partials: Array) -> Array:
    found: list[float] = []  # for so few numbers, lists are quicker than arrays
    for partial in partials.tolist():
        found = [a - partial * b for a, b in zip(found, found[::-1], strict=True)] + [partial]
    return np.array(found)


def to_partials(coefficients: Array) -> Array | None:
    """None unless the process is stationary."""
    partials = np.array(coefficients, dtype=np.float64)
    for k in reversed(range(len(partials))):
        if not abs(last := partials[k]) < 1:
            return None
        partials[:k] = (partials[:k] + last * partials[:k][::-1]) / (1 - last**2)
    return partials


def constrain(free: Array) -> Array:
    """Stationary coefficients from any real numbers."""
    return from_partials(_EDGE * np.sin(free))  # unlike tanh, it has no plateau to get lost on


def unconstrain(coefficients: Array) -> Array | None:
    partials = to_partials(coefficients)
    return None if partials is None else np.arcsin((partials / _EDGE).clip(-1, 1))


def levinson(centred: Array, order: int) -> tuple[Array, Array]:
    """Yule-Walker partial autocorrelations, and the innovation variance of each order from 0.

    Gaps count as zeros, which keeps every order stationary.
    """
    x = np.nan_to_num(centred)
    covariances = np.array([x[k:] @ x[: max(len(x) - k, 0)] for k in range(order + 1)])
    covariances /= int(np.count_nonzero(~np.isnan(centred))) or 1
    partials, variances, a = np.zeros(order), np.full(order + 1, covariances[0]), np.empty(0)
    for k in range(order):
        if variances[k] > 0:
            partials[k] = (covariances[k + 1] - a @ covariances[k:0:-1]) / variances[k]
        a = np.append(a - partials[k] * a[::-1], partials[k])
        variances[k + 1] = variances[k] * (1 - partials[k] ** 2)
    return partials, variances


def lags(x: Array, order: int) -> Array:
    """Row k is x[k-1] … x[k-order], with NaN before the start."""
    padded = np.concatenate([np.full(order, np.nan), x])
    return np.asarray(padded[order + np.arange(len(x))[:, None] - np.arange(1, order + 1)])


def hannan_rissanen(centred: Array, p: int, q: int) -> tuple[Array, Array]:
    """Rough ARMA coefficients: regress on past values and a long autoregression's errors."""
    x, long = np.nan_to_num(centred), min(2 * (p + q) + 10, len(centred) // 3)
    errors = x - np.nan_to_num(lags(x, long)) @ from_partials(levinson(centred, long)[0])
    found = np.linalg.lstsq(np.nan_to_num(np.hstack([lags(x, p), lags(errors, q)])), x)[0]
    return found[:p].astype(np.float64), found[p:].astype(np.float64)
