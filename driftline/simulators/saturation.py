"""Iron that saturates: flux = L · Iₛ · asinh(i / Iₛ), with L the inductance at no current."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from driftline.simulators.values import Array, Parameter

# Two states travel as one complex number, which plain Python steps far faster than an array.
Slope = Callable[[float, complex, Sequence[float]], complex]

_STEP = 0.1  # of the quickest time constant; Runge-Kutta's error in a step is then about 1e-7


def incremental_fraction(current: Array, saturation_current: Parameter | None) -> Parameter:
    """d flux / d i, as a fraction of L."""
    return 1.0 if saturation_current is None else 1 / np.hypot(1, current / saturation_current)


def apparent_fraction(current: Array, saturation_current: Parameter | None) -> Parameter:
    """flux / i, as a fraction of L."""
    if saturation_current is None:
        return 1.0
    depth = np.maximum(np.abs(current / saturation_current), 1e-100)
    return np.asarray(np.arcsinh(depth) / depth)


def integrate(
    slope: Slope,
    pace: Callable[[complex, complex, Sequence[float]], float],
    state: Array,
    intervals: Array,
    rows: Sequence[Sequence[float]],
) -> Array:
    """Both states at the end of each interval, by fourth-order Runge-Kutta.

    `slope` takes the time into the interval, the state and the interval's row. `pace` takes the
    state, its slope and the row, and bounds how quickly the motion changes there, in 1/s.
    """
    x, ends = complex(state[0], state[1]), []
    for interval, row in zip(intervals.tolist(), rows, strict=True):
        time, steps = 0.0, 2
        while steps > 1:
            k1 = slope(time, x, row)
            steps = max(1, math.ceil((interval - time) * pace(x, k1, row) / _STEP))
            h = (interval - time) / steps
            k2 = slope(time + h / 2, x + h / 2 * k1, row)
            k3 = slope(time + h / 2, x + h / 2 * k2, row)
            k4 = slope(time + h, x + h * k3, row)
            x += h / 6 * (k1 + 2 * (k2 + k3) + k4)
            time += h
        ends.append(x)
    return np.array(ends).view(np.float64).reshape(-1, 2)
