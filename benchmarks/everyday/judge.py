"""Follows a random plant with a default model, and judges its reports all along the run."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.everyday.base import RandomPlant
from benchmarks.everyday.battery import RandomBattery
from benchmarks.everyday.level import RandomLevel
from benchmarks.everyday.process import RandomProcess
from benchmarks.everyday.room import RandomRoom
from driftline.models.base import Estimate, Model, Report
from driftline.models.registry import read_settings

PLANTS = {
    "process": RandomProcess,
    "room": RandomRoom,
    "battery": RandomBattery,
    "level": RandomLevel,
}
REPORTS = 40  # in a run
_LEAST_PERIODS = 3  # of a wait that is judged: the plant's own steps hide a shorter one


class Verdict(NamedTuple):
    """On one estimate of one report."""

    name: str
    progress: float  # through the run, from 0 to 1
    truth: float
    estimate: Estimate

    @property
    def spoken(self) -> bool:
        return self.estimate.value is not None

    @property
    def covered(self) -> bool:
        _, _, low, high, _ = self.estimate
        return low is not None and low <= self.truth <= (math.inf if high is None else high)

    @property
    def error(self) -> float:
        """As a part of the truth."""
        assert self.estimate.value is not None
        return abs(self.estimate.value / self.truth - 1)

    @property
    def badly_wrong(self) -> bool:
        """By three half-intervals, and by over 1 %."""
        value, _, low, high, _ = self.estimate
        if value is None or low is None or self.covered:
            return False
        edge = low if self.truth < low or high is None else high
        return abs(value - self.truth) > 3 * abs(value - edge) and self.error > 0.01


def reports(plant: RandomPlant, count: int = REPORTS) -> Iterator[tuple[Model, Report]]:
    """Each comes with the first message after its time, while the plant waits."""
    settings = read_settings(plant.model)
    model, rows, made = settings.build(), [], 0
    for index, sample in enumerate(plant.samples(settings.signals), 1):
        if sample is None:
            continue
        rows.append([plant.time, *sample])
        if index * count >= (made + 1) * plant.periods:
            table, rows, made = np.array(rows), [], index * count // plant.periods
            model.update_many(table[:, 0].copy(), table[:, 1:].copy())
            yield model, model.report()


def judge(kind: str, seed: int) -> tuple[list[Verdict], dict[str, int]]:
    plant, verdicts = PLANTS[kind](seed), []
    for model, report in reports(plant):
        events = model.changes
        truths, wait = plant.truth(), plant.time_until()
        foretold = report.estimates["until"].value or math.inf
        if (
            _LEAST_PERIODS * plant.period < wait
            and min(wait, foretold) < plant.horizon * plant.period / 2
        ):
            truths["until"] = wait
        progress = plant.time / (plant.periods * plant.period)
        verdicts += [Verdict(n, progress, x, report.estimates[n]) for n, x in truths.items()]
    return verdicts, plant.tally(events, report.estimates)
