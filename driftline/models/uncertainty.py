"""From fitted parameters to reported estimates."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators.quantiles import interval_factor
from driftline.kernels.arrays import Array
from driftline.models.reports import Estimate


def unknown(unit: str | None) -> Estimate:
    return Estimate(None, None, None, None, unit)


def estimate(value: float, variance: float, freedom: float, unit: str | None) -> Estimate:
    stderr = 0.0 if variance < 0 else math.sqrt(variance)
    margin = stderr * interval_factor(freedom=freedom) if 0 < stderr < math.inf else stderr
    if not math.isfinite(value + margin):
        return unknown(unit)
    return Estimate(value, stderr, value - margin, value + margin, unit)


class Fit(NamedTuple):
    """Parameters with their covariance, which is infinite for an unknown one."""

    theta: Array
    covariance: Array
    freedom: float

    def variance(self, gradient: ArrayLike) -> float:
        slopes = np.asarray(gradient, dtype=np.float64)
        if math.isfinite(self.covariance.trace()):
            return float(slopes @ self.covariance @ slopes)
        used = np.flatnonzero(slopes)
        block = self.covariance[used][:, used]
        return float(slopes[used] @ block @ slopes[used]) if np.isfinite(block).all() else math.inf

    def derived(self, value: float, gradient: ArrayLike, unit: str | None) -> Estimate:
        """A function of the parameters, with their uncertainty propagated to first order."""
        return estimate(float(value), self.variance(gradient), self.freedom, unit)

    def product(self, powers: dict[int, float], unit: str | None, scale: float = 1.0) -> Estimate:
        """scale · Π θᵢ^powerᵢ"""
        bases = {index: float(self.theta[index]) for index in powers}
        gradient = np.zeros(len(self.theta))
        if any(bases[i] == 0 or (bases[i] < 0 and power % 1) for i, power in powers.items()):
            return unknown(unit)
        value = scale * math.prod(bases[index] ** power for index, power in powers.items())
        for index, power in powers.items():
            gradient[index] = power * value / bases[index]
        return self.derived(value, gradient, unit)

    def ratio(
        self, top: int | None, bottom: int, unit: str | None, scale: float = 1, offset: float = 0
    ) -> Estimate:
        """offset + scale · θ_top / θ_bottom, with 1 for a top of None.

        The interval is Fieller's (1954): exact, and lopsided while the bottom is unsure.
        """
        b, bb = float(self.theta[bottom]), float(self.covariance[bottom, bottom])
        a, aa, ab = 1.0, 0.0, 0.0
        if top is not None:
            a, (aa, ab) = float(self.theta[top]), self.covariance[top, [top, bottom]].tolist()
        t = interval_factor(freedom=self.freedom) if aa or bb else 0.0
        lead = b * b - t * t * bb
        if not (lead > 0 and math.isfinite(aa)):
            return unknown(unit)
        value = a / b
        spread, tilt = max(aa - 2 * value * ab + value * value * bb, 0), t * t * (value * bb - ab)
        reach = math.sqrt(tilt * tilt + lead * t * t * spread)
        low, high = (offset + scale * (value + (tilt + s * reach) / lead) for s in (-1, 1))
        return Estimate(offset + scale * value, scale * math.sqrt(spread) / abs(b), low, high, unit)

    def with_prior(self, index: int, mean: float, variance: float) -> "Fit":
        """The fit after an independent measurement of one parameter."""
        column = self.covariance[:, index]
        if not math.isfinite(column[index]):
            return self
        gain = column / (column[index] + variance)
        theta = self.theta + gain * (mean - self.theta[index])
        return self._replace(theta=theta, covariance=self.covariance - np.outer(gain, column))

    def significance(self, index: int) -> float:
        """How many standard errors a parameter stands above zero."""
        stderr = math.sqrt(max(self.covariance[index, index], 1e-300))
        return float(self.theta[index]) / stderr
