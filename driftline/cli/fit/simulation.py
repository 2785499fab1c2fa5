"""A free simulation of a log, beside what its sensors read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from driftline.kernels.arrays import Array
from driftline.models.base import Log
from driftline.models.equations.offline import FittedPlant


class Score(NamedTuple):
    rms: float | None  # None if no reading was scored, or the simulation broke down
    readings: int
    failed_at: float | None  # the time of the first reading that it did not reach


class Comparison(NamedTuple):
    """One sensor over every run of a log, with a row of NaN after each run."""

    times: Array
    measured: Array
    simulated: Array
    free: Array  # 1 where the reading was kept from the simulation

    @property
    def errors(self) -> Array:
        return np.where(self.free == 1, self.measured - self.simulated, np.nan)

    @property
    def score(self) -> Score:
        scored = (self.free == 1) & np.isfinite(self.measured)
        errors = self.errors[scored]
        if len(lost := self.times[scored][~np.isfinite(errors)]):
            return Score(None, len(errors), float(lost[0]))
        rms = math.hypot(*errors.tolist()) / math.sqrt(len(errors)) if len(errors) else None
        return Score(rms, len(errors), None)


class Simulation(NamedTuple):
    source: str
    sensors: dict[str, Comparison]


def simulate(plant: FittedPlant, source: str, logs: Sequence[Log], given: int) -> Simulation:
    """The first `given` rows of each run, and after each kick, set its states."""
    runs: dict[str, list[Array]] = {}
    for fitted, log in (trial for run in logs for trial in plant.trials(run)):
        simulated = fitted.simulate(log, given=given)
        free = np.arange(len(log.times)) >= given
        for name, measured in zip(simulated, log.values.T[-len(simulated) :], strict=True):
            table = np.array([log.times, measured, simulated[name], free])
            runs.setdefault(name, []).extend([table, np.full((len(table), 1), np.nan)])
    return Simulation(source, {name: Comparison(*np.hstack(each)) for name, each in runs.items()})
