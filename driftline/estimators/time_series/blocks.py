"""The matrices of each type of component."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from driftline.estimators.kalman import lyapunov
from driftline.estimators.time_series.components import (
    ARMA,
    Component,
    Constant,
    Irregular,
    Level,
    Regressor,
    Seasonal,
    Trend,
)
from driftline.kernels.arrays import Array


class Block(NamedTuple):
    """A component's share of the state-space model."""

    transition: Array
    observation: Array
    noise_input: Array
    variances: Any
    covariance: Array | None = None  # at the start; None is diffuse
    mean: float = 0.0


def block_of(component: Component) -> Block:
    match component:
        case Level() | Regressor():
            return _walk(component.variance)
        case Trend():
            variances = [component.level_variance, component.slope_variance]
            return Block(np.triu(np.ones((2, 2))), np.eye(2)[0], np.eye(2), variances)
        case Seasonal():
            return _seasonal(component)
        case ARMA():
            return _arma(component)
        case Constant():
            return _walk(0.0)._replace(covariance=np.zeros((1, 1)), mean=component.value or 0.0)
        case Irregular():
            return Block(np.empty((0, 0)), np.empty(0), np.empty((0, 0)), [])
    raise TypeError(f"{type(component).__name__} is not a known type of component")


def _walk(variance: float | None) -> Block:
    return Block(np.eye(1), np.ones(1), np.eye(1), [variance])


def _seasonal(season: Seasonal) -> Block:
    if season.harmonics is None:
        n = int(season.period) - 1
        transition = np.eye(n, k=-1)
        transition[0] = -1
        return Block(transition, np.eye(1, n)[0], np.eye(n, 1), [season.variance])
    transition = np.zeros((2 * season.harmonics, 2 * season.harmonics))
    for j in range(season.harmonics):
        angle = math.tau * (j + 1) / season.period
        c, s = math.cos(angle), math.sin(angle)
        transition[2 * j : 2 * j + 2, 2 * j : 2 * j + 2] = [[c, s], [-s, c]]
    n = len(transition) - (2 * season.harmonics == season.period)  # no sine at half a cycle a step
    return Block(transition[:n, :n], np.resize([1.0, 0.0], n), np.eye(n), [season.variance] * n)


def arma_matrices(ar: Sequence[float], ma: Sequence[float]) -> tuple[Array, Array]:
    """The transition and the noise input. The first state is the process itself."""
    n = max(len(ar), len(ma) + 1)
    transition, inputs = np.eye(n, k=1), np.zeros((n, 1))
    transition[: len(ar), 0] = ar
    inputs[: len(ma) + 1, 0] = (1, *ma)
    return transition, inputs


def _arma(arma: ARMA) -> Block:
    transition, inputs = arma_matrices(arma.ar, arma.ma)
    row = np.eye(1, len(inputs))[0]
    with warnings.catch_warnings(action="ignore"):  # of conditioning, beside a unit root
        unit = lyapunov.stationary_covariance(transition, inputs * inputs.T)
    return Block(transition, row, inputs, [arma.variance], unit * (arma.variance or 0))
