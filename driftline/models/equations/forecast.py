"""How long until a condition holds, if the inputs stay as they are."""

import math
from collections.abc import Sequence

import numpy as np

from driftline.estimators.quantiles import interval_factor
from driftline.kernels.arrays import Array
from driftline.kernels.binding import EquationsKernel
from driftline.models.equations.system import System
from driftline.models.reports import Estimate, Path
from driftline.models.uncertainty import unknown

# In samples' intervals. They start at an eighth, double after every twelve, and reach six million.
_STEPS = np.repeat(2.0 ** np.arange(-3, 19), 12)
_BUDGET = 30_000_000  # of the kernel's cost: about 20 ms
_BEYOND = 1.3  # of the time until a condition surely holds, for which a path is drawn
_UNMET_SAMPLES = 200  # for which a path is drawn if its condition is not expected


class _Forecast:
    def __init__(
        self, kernel: EquationsKernel, state: Array, columns: Sequence[int], conditions: int
    ) -> None:
        """Of these estimates. It ends once each of the first `conditions` of them surely holds."""
        self.interval = kernel.parts(state).interval
        self.factor = interval_factor(freedom=max(kernel.read(state).freedom, 1))
        steps = self.interval * _STEPS
        self.values, variances = kernel.forecast(
            state, steps, np.array(columns, np.intc), conditions, self.factor, _BUDGET
        )
        self.margins = self.factor * np.sqrt(variances)
        self.seconds = np.concatenate([[0], steps.cumsum()])[: len(variances)]

    def known(self, column: int) -> int:
        """How many rows come before the first that has broken down."""
        finite = np.isfinite(self.values[:, column] + self.margins[:, column])
        return int(np.logical_and.accumulate(finite).sum())

    def crossing(self, column: int) -> Estimate:
        """The condition holds where its column is at or above zero."""
        rows = self.known(column)
        lead, margin = self.values[:rows, column], self.margins[:rows, column]
        value, low, high = (_first_zero(self.seconds, lead + side * margin) for side in (0, 1, -1))
        if value is None or low is None:
            return unknown("s")
        stderr = (value - low if high is None else (high - low) / 2) / self.factor
        return Estimate(value, stderr, low, high, "s")


def times_until(system: System, kernel: EquationsKernel, state: Array) -> dict[str, Estimate]:
    """Each interval runs from when the forecast's 95 % band first meets the condition until all of
    it has, so it includes the parameters' uncertainty and the disturbance to come."""
    if not system.conditions:
        return {}
    # Most conditions are not expected most of the time, which the far cheaper mean alone shows.
    columns, steps = _columns(system), kernel.parts(state).interval * _STEPS
    every = np.array([*columns.values()], np.intc)
    leads, _ = kernel.forecast(state, steps, every, len(every), 0, _BUDGET)
    expected = [name for name, lead in zip(columns, leads.T, strict=True) if (lead >= 0).any()]
    found = dict.fromkeys(columns, unknown("s"))
    if expected:
        forecast = _Forecast(kernel, state, [columns[name] for name in expected], len(expected))
        found |= {name: forecast.crossing(column) for column, name in enumerate(expected)}
    return found


def _columns(system: System) -> dict[str, int]:
    """The conditions follow the published estimates."""
    return {name: k for k, name in enumerate(system.conditions, len(system.published))}


def paths(system: System, kernel: EquationsKernel, state: Array) -> list[Path]:
    if not system.subjects:
        return []
    names = list(system.published)
    subjects = [names.index(subject) for subject, _ in system.subjects.values()]
    forecast, found = _Forecast(kernel, state, [*_columns(system).values(), *subjects], 0), []
    for column, (name, (subject, goal)) in enumerate(
        system.subjects.items(), len(system.conditions)
    ):
        wait = forecast.crossing(list(system.conditions).index(name))
        end = _UNMET_SAMPLES * forecast.interval
        if wait.value:
            end = _BEYOND * min(wait.high or math.inf, 2 * wait.value)
        rows = min(forecast.known(column), int(np.searchsorted(forecast.seconds, end)) + 1)
        value, margin = forecast.values[:rows, column], forecast.margins[:rows, column]
        text, unit = system.definition.time_until[name], system.definition.units.get(subject)
        if rows > 1:
            course = forecast.seconds[:rows], value, value - margin, value + margin
            found.append(Path(name, text, subject, unit, goal, *course))
    return found


def _first_zero(times: Array, curve: Array) -> float | None:
    reached = np.flatnonzero(curve >= 0)
    if not len(reached):
        return None
    if (k := int(reached[0])) == 0:
        return 0.0
    time = times[k] - (times[k] - times[k - 1]) * curve[k] / (curve[k] - curve[k - 1])
    return float(time) if math.isfinite(time) else None
