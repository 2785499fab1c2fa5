"""Maximises a log-likelihood whatever the units of its parameters, and from far away."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from driftline.kernels.arrays import Array

Mask: TypeAlias = NDArray[np.bool_]
Score: TypeAlias = Callable[[Array], float]  # minus infinity where there is no model

_NO_GAIN = 1e-7  # in log-likelihood
_ROUNDS = 12


def maximise(
    score: Score, start: Array, positive: Mask, rescale: Callable[[Array], Array] | None
) -> tuple[Array, bool]:
    """The best parameters, and whether the search settled.

    With `rescale`, the score ignores a common factor on the positive parameters, and `rescale`
    applies the best one. In log space a negligible variance has no gradient, so each quasi-Newton
    climb is preceded by a scan over decades, and followed by a trial of exactly zero.
    """
    point, best = start, -math.inf
    for _ in range(_ROUNDS):
        for index in np.flatnonzero(positive):
            point = _scan(score, point, int(index), rescale)
        moving = ~positive | (point > 0)
        if rescale is not None:
            point = rescale(point)
            moving[_most_needed(score, point, positive)] = False
        point = _climb(score, point, positive, moving)
        previous, best = best, score(point)
        if best - previous < 100 * _NO_GAIN:
            break
    settled = best - previous < 100 * _NO_GAIN
    for index in np.flatnonzero(positive):
        if score(trial := _with(point, int(index), 0.0)) >= best - _NO_GAIN:
            point = trial
    return point if rescale is None else rescale(point), settled


def _with(point: Array, index: int, value: float) -> Array:
    changed = point.copy()
    changed[index] = value
    return changed


def _most_needed(score: Score, point: Array, positive: Mask) -> int:
    """The variance to hold still: one that is not on its way to zero."""
    return min(np.flatnonzero(positive).tolist(), key=lambda i: score(_with(point, i, 0.0)))


def _scan(
    score: Score, point: Array, index: int, rescale: Callable[[Array], Array] | None
) -> Array:
    """Try one parameter over the decades on each side, until the score is clearly falling."""
    winner, best = point, score(point)
    here = best
    for direction in (1, -1):
        trial, last, stride = point, here, 1
        while 1e-95 < (value := trial[index] * 10.0 ** (direction * stride)) < 1e95:
            before, trial = trial, _with(trial, index, value)
            now = score(trial)
            if now > best + _NO_GAIN:
                winner, best = trial, now
            flat = abs(now - last) < 1e-4
            if now < best - 3 or (flat and direction < 0):
                break
            if flat and rescale and rescale(trial)[index] < 1.001 * rescale(before)[index]:
                break  # this variance already explains everything
            last, stride = now, 3 if flat else 1
    return winner


def _local(
    score: Score, point: Array, positive: Mask, moving: Mask
) -> tuple[Callable[[Array], Array], Array]:
    """Coordinates around `point` in which one unit is about one standard error.

    Returns the map to parameters, and its derivative at the origin.
    """
    logged, origin = positive[moving], point[moving]

    def moved(shift: Array) -> Array:
        result = point.copy()
        result[moving] = np.where(logged, origin * np.exp(shift.clip(-50, 50)), origin + shift)
        return result

    centre = score(point)
    widths = np.where(logged, 1.0, np.where(origin == 0, 1.0, np.abs(origin)))
    for i, axis in enumerate(np.eye(len(origin))):
        ceiling = 1.0 if logged[i] else math.inf
        for _ in range(40):
            step = 0.1 * widths[i] * axis
            drop = abs(2 * centre - score(moved(step)) - score(moved(-step)))
            factor = min(max(0.1 / math.sqrt(max(drop, 1e-300)), 0.1), 10.0)
            if drop > 1 and ceiling == math.inf:
                ceiling = widths[i]
            if 0.5 < factor < 2 or (factor > 1 and widths[i] >= ceiling):
                break
            widths[i] = min(widths[i] * factor, ceiling)
    return lambda z: moved(z * widths), np.where(logged, origin, 1.0) * widths


def _climb(score: Score, point: Array, positive: Mask, moving: Mask) -> Array:
    from scipy.optimize import minimize

    if not moving.any():
        return point
    parameters = _local(score, point, positive, moving)[0]
    centre, size = score(point), int(moving.sum())
    winner, least = point, 0.0

    def loss(z: Array) -> float:
        nonlocal winner, least
        value = min(centre - score(trial := parameters(z)), 1e10)
        if value < least:
            winner, least = trial, value
        return value

    def gradient(z: Array) -> Array:
        return np.array([(loss(z + h) - loss(z - h)) / 2e-3 for h in 1e-3 * np.eye(size)])

    minimize(loss, np.zeros(size), jac=gradient, method="BFGS", tol=1e-4, options={"maxiter": 100})
    return winner


def covariance_at(score: Score, point: Array, positive: Mask) -> Array:
    """The inverse of the observed information. NaN for a variance at zero, or if it is singular."""
    moving = ~positive | (point > 0)
    parameters, slopes = _local(score, point, positive, moving)
    steps = 0.02 * np.eye(len(slopes))
    centre = score(point)

    def bend(step: Array) -> float:
        return (2 * centre - score(parameters(step)) - score(parameters(-step))) / 0.02**2

    information = np.diag([bend(step) for step in steps])
    for i, j in zip(*np.triu_indices(len(steps), 1), strict=True):
        both = bend(steps[i] + steps[j]) - float(information[i, i]) - float(information[j, j])
        information[i, j] = information[j, i] = both / 2
    covariance = np.full((len(point), len(point)), np.nan)
    if (
        moving.any()
        and np.isfinite(information).all()
        and np.linalg.eigvalsh(information)[0] > 1e-5
    ):
        covariance[np.ix_(moving, moving)] = np.linalg.inv(information) * np.outer(slopes, slopes)
    return covariance
