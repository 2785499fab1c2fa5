"""The exact likelihood of an ARMA about a mean, for series without gaps, with no Kalman filter.

Running the recursion from rest gives errors e = w + H s. The noise w is white, s is what the
past left in the state, and H holds the delayed impulse responses of the inverse moving average.
With cov s = σ² Ω, e has the covariance σ² (I + H Ω Hᵀ), and Woodbury's identity inverts that
at the size of the state.
"""

import math
import warnings
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from driftline.estimators.kalman import lyapunov
from driftline.estimators.time_series.assembly import Components
from driftline.estimators.time_series.blocks import arma_matrices
from driftline.estimators.time_series.component_parameters import Unknowns
from driftline.estimators.time_series.components import ARMA, Constant
from driftline.estimators.tuning.likelihood import Shortcut, Totals
from driftline.kernels.arrays import Array

Lags: TypeAlias = tuple[float, ...]

_MOST_GAIN = 1e6  # of the process times that of its inverse; beyond it, the filter loses less
_FADED = 1e-18  # an impulse response ends here, well before the slow subnormal numbers


def shortcut(components: Components, unknowns: Unknowns, ys: list[Array]) -> Shortcut | None:
    """None unless the components are one ARMA and constants, and no series has a gap."""
    others = [(name, c) for name, c in components.items() if not isinstance(c, Constant)]
    name, arma = others[0] if len(others) == 1 else ("", None)
    if not isinstance(arma, ARMA):
        return None
    order = max(part if isinstance(part, int) else len(part) for part in (arma.ar, arma.ma))
    if any(len(y) <= order or np.isnan(y).any() for y in ys):
        return None
    constants = {key: vars(c) for key, c in components.items() if key != name}
    likelihood = Likelihood(ys)

    def totals(point: Array) -> Totals | None:
        found = unknowns.named(unknowns.natural(point))
        mean = sum(found.get(key, given)["value"] for key, given in constants.items())
        return likelihood.totals(mean, **vars(arma) | found.get(name, {}))

    return totals


class Likelihood:
    """Of some series. A search often moves one parameter, so what the others decide is kept."""

    def __init__(self, ys: list[Array]) -> None:
        from scipy.linalg.lapack import dgesv

        self._ys, self._solve = ys, dgesv
        self._past = lru_cache(4)(_past)
        self._inverse = lru_cache(4 * len(ys))(_inverse)

    def totals(self, mean: float, ar: Lags, ma: Lags, variance: float) -> Totals | None:
        """None for a variance of zero, or so near a unit root that digits would be lost."""
        try:
            gain, past = self._past(ar, ma)
        except np.linalg.LinAlgError:
            return None
        observed, squares, log_determinant = 0, 0.0, 0.0
        for y in self._ys:
            band, responses, overlaps = self._inverse(ma, len(y), len(past))
            if not (0.5 < gain * float(overlaps[0, 0]) < _MOST_GAIN and 1e-90 < variance < 1e90):
                return None
            errors = _undo(band, np.convolve(y - mean, [1.0, *(-a for a in ar)])[: len(y)])
            early, system = errors[: responses.shape[1]], overlaps.dot(past)
            system.flat[:: len(past) + 1] += 1
            factors, _, weights, _ = self._solve(system, responses.dot(early))
            start = past.dot(weights)
            early -= start.dot(responses)  # to subtract sums of squares would cancel digits
            squares += float(errors.dot(errors) + weights.dot(start)) / variance
            log_determinant += sum(math.log(abs(pivot)) for pivot in factors.diagonal().tolist())
            observed += len(y)
        deviance = observed * math.log(math.tau * variance) + log_determinant + squares
        return Totals(-deviance / 2, observed, squares)


def _past(ar: Lags, ma: Lags) -> tuple[float, Array]:
    """The variance of the process for unit noise, and Ω."""
    transition, inputs = arma_matrices(ar, ma)
    noise = inputs * inputs.T
    with warnings.catch_warnings(action="ignore"):  # of conditioning; the gain is checked instead
        spread = lyapunov.solve(transition, noise)
    return float(spread[0, 0]), spread - noise


@np.errstate(all="ignore")  # a given moving average need not be invertible
def _inverse(ma: Lags, steps: int, states: int) -> tuple[Array, Array, Array]:
    """The moving average as a triangular band matrix; Hᵀ, until it has faded; and Hᵀ H."""
    band, length = np.array([[1.0, *ma]]).repeat(steps, axis=0).T, 64 + 4 * states
    while True:
        impulse = np.zeros(min(length, steps))
        impulse[0] = 1
        response = _undo(band, impulse)
        if length >= steps or math.hypot(*response[-states:].tolist()) < _FADED:
            break
        length *= 4
    rows = np.zeros((states, len(response)))
    for delay in range(states):
        rows[delay, delay:] = response[: len(response) - delay]
    return band, rows, rows.dot(rows.T)


def _undo(band: Array, x: Array) -> Any:
    """The noise whose moving average is x, which is overwritten."""
    import scipy.linalg

    return scipy.linalg.blas.dtbsv(
        len(band) - 1, band[:, : len(x)], x, lower=1, diag=1, overwrite_x=1
    )
