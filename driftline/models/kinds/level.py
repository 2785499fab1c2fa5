"""A store that is used up and refilled: a tank, a pellet store or a coin cell."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from driftline.kernels.arrays import Array
from driftline.kernels.binding import SignalState
from driftline.models.base import WantedUnit
from driftline.models.built_in import Plant, PlantPlan
from driftline.models.equations.definition import Definition, Hidden, Refinements, Start
from driftline.models.everyday import DAILY_TURN, DAY, EverydaySettings, daily_swing
from driftline.models.reports import Estimate, Report

_RHYTHM = ["rhythm", "rhythm_ahead"]
# In spreads of the readings. The rhythm starts as next to nothing and takes days to grow, so that a
# store which empties in minutes is not suspected of one.
_FIRST_RHYTHM, _DAILY_GROWTH = 0.001, 0.05


class Level(EverydaySettings):
    """The level moves at a rate that wanders slowly, in bursts and with a daily rhythm."""

    kind: Literal["level"] = Field(
        default="level", description="Follows a level and its rate of use, across refills."
    )
    value: str = Field(default="value", description="The signal of the level, in any unit.")
    unit: str | None = Field(
        default=None, min_length=1, description="Its unit, which labels the estimates."
    )

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.value,)

    def wanted_units(self) -> dict[str, WantedUnit]:
        return {self.value: WantedUnit(self.unit, "unit")}

    def _make_plan(self) -> PlantPlan:
        return _LevelPlan(self, self._plant(), {})

    def _plant(self) -> Plant:
        equations = [
            f"d(level) = rate + {DAILY_TURN!r} * rhythm",
            "d(rate) = 0",
            *daily_swing("rhythm"),
        ]
        patience = DAY * (_FIRST_RHYTHM / _DAILY_GROWTH) ** 2
        refinements = Refinements(
            undisturbed=["rhythm_ahead"],
            sizes=dict.fromkeys(_RHYTHM, _FIRST_RHYTHM),
            hidden=dict.fromkeys(["rate", "rhythm_ahead"], Hidden(start=Start.KEPT))
            | {"rhythm": Hidden(start=Start.KEPT, patience=patience)},
            everyday=True,
            refills=True,
            shown=["level", "rate"],
        )
        definition = Definition(
            equations,
            {"level": self.value},
            {},
            initial=dict.fromkeys(["rate", *_RHYTHM], 0),
            units={"level": self.unit, "rate": f"{self.unit}/s"} if self.unit else {},
            refinements=refinements,
        )
        return Plant(definition, {})


class _LevelPlan(PlantPlan):
    def report(self, state: Array) -> Report:
        """Only the next reading tells a refill from a spike, and that may be hours away. Until then
        the intervals span both."""
        report, parts = super().report(state), self.kernel.parts(state)
        level = report.estimates["level"].value
        if not parts.doubted or level is None:
            return report
        confirmed = SignalState(self.kernel)
        confirmed.load(self.kernel.settle(state))
        for _ in range(2):
            confirmed.update(state[0], [parts.reading])
        jumped = super().report(confirmed.state).estimates
        unmoved = self.kernel.settle(state)
        self.kernel.predict(unmoved, np.array([np.nan]), parts.waited)
        first, second = super().report(unmoved).estimates, jumped
        if level < parts.reading < parts.highest + 10 * abs(parts.highest):
            first, second = second, first
        return replace(report, estimates={n: _spanning(first[n], second[n]) for n in first})


def _spanning(likely: Estimate, other: Estimate) -> Estimate:
    if likely.low is None or likely.stderr is None or other.low is None:
        return likely
    low = min(likely.low, other.low)
    if likely.high is None or other.high is None:
        return likely._replace(low=low, high=None)
    high = max(likely.high, other.high)
    return likely._replace(stderr=max(likely.stderr, (high - low) / 4), low=low, high=high)
