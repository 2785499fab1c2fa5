"""Smoothing from a diffuse start that the first few samples barely resolve.

A slow sinusoid looks like a trend at first, so the filter's early covariances are vast and a
backward pass through them loses every digit. Here the smoother runs from a finite start instead,
and the unknown shift of that start is a regression on all the innovations (de Jong 1991).
"""

from typing import NamedTuple

import numpy as np

from driftline.estimators.kalman.core import kalman_core
from driftline.estimators.kalman.linear import KalmanFilter
from driftline.kernels.arrays import Array
from driftline.kernels.records import Record, Steps


class Smoothed(NamedTuple):
    record: Record  # means, covariances, and what stays diffuse
    vague_start: tuple[Array, Array] | None  # a finite start with 1e-4 of the data's weight


def smooth(fresh: KalmanFilter, given: Steps) -> Smoothed:
    """For a discrete filter that has taken no step and has no inputs. Its gate is not used."""
    model, unknown = fresh.model, np.isinf(fresh.covariance.diagonal())
    # An unknown shift absorbs any finite variance; this one keeps the innovations' above zero.
    width = max(model.process_noise.max(), model.observation_noise.max())
    covariance = kalman_core(fresh).finite_covariance() + np.diag(width * unknown)

    def run(mean: Array, y: Array) -> Record:
        return kalman_core(KalmanFilter(model, mean, covariance)).run(given | {"y": y}, "fraser")[1]

    base, axes = run(fresh.mean, given["y"]), np.eye(model.states)[unknown]
    used = ~np.isnan(base["standardised"])
    errors, design = base["standardised"][used], np.zeros((used.sum() + len(axes), len(axes)))
    effects = np.empty((len(used), model.states, len(axes)))
    for i, axis in enumerate(axes):
        response = run(axis, 0 * given["y"])
        design[: len(errors), i], effects[..., i] = (
            -response["standardised"][used],
            response["means"],
        )

    sizes = np.linalg.norm(design, axis=0)
    sizes[sizes == 0] = 1
    left, values, right = np.linalg.svd(design / sizes, full_matrices=False)
    seen = values > 1e-11 * values.max()
    root = (right[seen] / sizes).T / values[seen]
    shift = root @ (left[: len(errors), seen].T @ errors)
    spread = effects @ root
    record: Record = {
        "means": base["means"] + effects @ shift,
        "covariances": base["covariances"] + spread @ spread.swapaxes(1, 2),
    }
    if not seen.all():
        lost = np.where(np.abs(right[~seen]) > 1e-9, right[~seen], 0) / sizes
        columns = lost @ effects.swapaxes(1, 2)
        largest = np.abs(columns).max(axis=2, keepdims=True)
        return Smoothed(
            record | {"diffuse": np.where(np.abs(columns) > 1e-9 * largest, columns, 0)}, None
        )
    power = np.mean((errors - design[: len(errors)] @ shift) ** 2)
    vague = 1e4 * max(power, 1) * (axes.T @ root) @ (axes.T @ root).T
    return Smoothed(
        record, (fresh.mean + shift @ axes, kalman_core(fresh).finite_covariance() + vague)
    )
