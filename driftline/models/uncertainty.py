"""From fitted parameters to reported estimates."""

import math
from typing import NamedTuple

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
