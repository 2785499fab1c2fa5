"""How long until a condition holds, if the inputs stay as they are."""

import math

import numpy as np

from driftline.estimators.quantiles import interval_factor
from driftline.kernels.arrays import Array
from driftline.kernels.binding import EquationsKernel
from driftline.models.equations.system import System
from driftline.models.reports import Estimate
from driftline.models.uncertainty import unknown

# The forecast's steps start at one sample's interval and grow, so they reach a million samples.
_STEPS = 256
_GROWTH = 1.043


def times_until(system: System, kernel: EquationsKernel, state: Array) -> dict[str, Estimate]:
    """Each interval runs from when the forecast's 95 % band first meets the condition until all of
    it has, so it includes the parameters' uncertainty and the disturbance to come."""
    if not system.conditions:
        return {}
    steps = kernel.parts(state).interval * _GROWTH ** np.arange(_STEPS)
    values, variances, freedom, _ = kernel.forecast(state, steps)
    times = np.concatenate([[0], steps.cumsum()])
    first, factor = len(system.published), interval_factor(freedom=max(freedom, 1))
    return {
        name: _crossing(times, values[:, column], factor * np.sqrt(variances[:, column]), factor)
        for column, name in enumerate(system.conditions, first)
    }


def _crossing(times: Array, lead: Array, margin: Array, factor: float) -> Estimate:
    """The condition holds where `lead` is at or above zero."""
    known = np.logical_and.accumulate(np.isfinite(lead) & np.isfinite(margin))
    lead, margin = lead[known], margin[known]
    value, low, high = (_first_zero(times, lead + side * margin) for side in (0, 1, -1))
    if value is None or low is None:
        return unknown("s")
    stderr = (value - low if high is None else (high - low) / 2) / factor
    return Estimate(value, stderr, low, high, "s")


def _first_zero(times: Array, curve: Array) -> float | None:
    reached = np.flatnonzero(curve >= 0)
    if not len(reached):
        return None
    if (k := int(reached[0])) == 0:
        return 0.0
    time = times[k] - (times[k] - times[k - 1]) * curve[k] / (curve[k] - curve[k - 1])
    return float(time) if math.isfinite(time) else None
