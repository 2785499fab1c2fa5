"""A store that is drawn on in bursts, more by day than by night, and refilled now and then."""

import math
from collections.abc import Mapping
from typing import Any

from benchmarks.everyday.base import RandomPlant, Wander

DAY = 86_400


class RandomLevel(RandomPlant):
    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        chance = self.chance
        self.full, lasts = chance.choice([50, 100, 1000]), self.between(8, 120) * DAY
        self.period = lasts / self.between(400, 3000)
        self.periods, self.horizon = (round(k * lasts / self.period) for k in (3, 2))
        self.usual = self.full / lasts
        self.season = Wander(chance, chance.uniform(0, 0.12), 2 * lasts, self.period)
        self.habit, self.bursts = chance.uniform(0, 0.8), self.between(0.3, 5)  # a period
        self.filling_periods = chance.choice([1, 1, 3, 8])
        step = chance.choice([0.1, 0.5]) * max(self.full / 100, 1)
        self.sensors = {"value": (self.between(0.1, 2) * step, step)}
        self.swing = chance.uniform(0, 1) * step  # of the level, with the day's temperature
        self.level, self.inflow, self.filling = chance.uniform(0.5, 1) * self.full, 0.0, 0
        self.refill_at, self.low = chance.uniform(0.1, 0.4) * self.full, 0.1 * self.full
        self.refills = 0
        self.model = {"kind": "level", "time_until": {"until": f"level <= {self.low!r}"}}
        self.story = f"{lasts / DAY:.0f} days, steps of {step}, filled in {self.filling_periods}"

    def operate(self) -> None:
        if self.level < self.refill_at and not self.filling:
            self.filling, self.refill_at = self.filling_periods, self.chance.uniform(0.1, 0.4)
            self.refill_at *= self.full
            self.refills += 1
            self.inflow = (self.chance.uniform(0.6, 1) * self.full - self.level) / self.filling
        if self.filling:
            self.level, self.filling = self.level + self.inflow, self.filling - 1

    def _rate(self) -> float:
        return -self.usual * math.exp(self.season.value)

    def advance(self) -> None:
        self.season.step()
        daily = 1 + self.habit * math.sin(2 * math.pi * self.time / DAY)
        drawn = self.chance.gammavariate(self.bursts, 1 / self.bursts)
        self.level += self._rate() * daily * drawn * self.period

    def signals(self) -> dict[str, float]:
        return {"value": self.level + self.swing * math.cos(2 * math.pi * self.time / DAY)}

    def truth(self) -> dict[str, float]:
        return {"level": self.signals()["value"], "rate": self._rate()}

    def tally(self, events: int, last: Mapping[str, Any]) -> dict[str, int]:
        wrong = {"false events": events - self.refills, "missed": self.refills - events}
        return {"refills": self.refills} | {name: max(count, 0) for name, count in wrong.items()}

    def lead(self) -> float:
        return self.low - self.signals()["value"]
