"""A cell with three polarisations, hysteresis and a curve that is a little off, in daily use."""

import math

import numpy as np

from benchmarks.everyday.base import RandomPlant, Wander

HOUR = 3600
CHARGES = [0, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 1]
CURVES = {  # of a typical shape, and of no real cell
    "NMC": [3.0, 3.2, 3.32, 3.42, 3.53, 3.6, 3.65, 3.72, 3.81, 3.89, 3.98, 4.07, 4.12, 4.16, 4.2],
    "LFP": [2.6, 2.9, 3.08, 3.19, 3.245, 3.275, 3.287, 3.29, 3.296, 3.318, 3.328, 3.332, 3.34,
            3.38, 3.5],
}  # fmt: skip
LOW = 0.2


class RandomBattery(RandomPlant):
    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        chance = self.chance
        self.chemistry = list(CURVES)[seed // 3 % len(CURVES)]
        self.cells, self.capacity = chance.choice([1, 4, 16]), self.between(2, 300)
        self.hours = self.between(2, 10)  # in which the usual load would empty it
        self.period = self.hours * HOUR / self.between(400, 1500)
        self.periods = round(9 * self.hours * HOUR / self.period)
        self.horizon = self.periods // 2
        self.resistance = self.cells * self.between(0.04, 0.15) / self.capacity
        self.branches = [
            (self.resistance * chance.uniform(0.2, 0.6), self.between(low, 3 * low))
            for low in (30, 200, 1500)
        ]
        self.polarisations, self.hysteresis = [0.0] * 3, 0.0
        self.hysteresis_size = chance.uniform(0.003, 0.012 if self.chemistry == "LFP" else 0.006)
        given = CURVES[self.chemistry]
        size = chance.uniform(0.002, 0.008)  # V a cell, by which the given curve is off
        shift = chance.gauss(0, size)
        self.curve = np.sort([volts + shift + chance.gauss(0, size / 2) for volts in given])
        self.usual = self.capacity / self.hours
        self.offset = chance.gauss(0, 0.03 * self.usual)
        self.load = Wander(chance, 0.4, 20 * self.period, self.period)
        self.cold = Wander(chance, chance.uniform(0.05, 0.3), self.hours * HOUR, self.period)
        volt_step = chance.choice([0.001, 0.01]) if self.cells < 16 else chance.choice([0.01, 0.1])
        amp_step = 0.1 if self.usual > 5 else 0.01
        self.sensors = {"voltage": (0.0005 * self.cells, volt_step)}
        self.sensors["current"] = (0.002 * self.usual, amp_step)

        self.charge, self.current = chance.uniform(0.3, 0.9), 0.0
        self.direction, self.goal, self.rest_until = -1, chance.uniform(0.05, 0.25), 0.0
        self.model = {
            "kind": "battery",
            "capacity": self.capacity * chance.uniform(0.9, 1.2),
            "open_circuit": {"charge": CHARGES, "voltage": [self.cells * v for v in given]},
            "time_until": {"until": f"state_of_charge <= {LOW}"},
        }
        self.story = f"{self.cells} {self.chemistry}, steps of {volt_step} V"

    def operate(self) -> None:
        if self.direction * (self.charge - self.goal) > 0:
            self.direction *= -1
            low, high = (0.9, 0.995) if self.direction > 0 else (0.03, 0.3)
            self.goal = self.chance.uniform(low, high)
            self.rest_until = self.time + self.between(0.1, 2) * self.hours * HOUR
        if self.time < self.rest_until:
            self.current = 0
        elif self.direction > 0:
            self.current = 1.5 * self.usual * min(0.1 + 8 * (1 - self.charge), 1)
        elif self.current >= 0 or self.chance.random() < 0.1:
            self.current = -self.usual * math.exp(self.load.value + self.chance.gauss(0, 0.3))
        self.load.step()
        self.cold.step()

    def advance(self) -> None:
        moved = self.current * self.period / (HOUR * self.capacity)
        self.charge += moved
        aim = math.copysign(self.hysteresis_size, moved)
        self.hysteresis = aim + (self.hysteresis - aim) * math.exp(-abs(moved) / 0.05)
        for index, (resistance, lag) in enumerate(self.branches):
            aim, keep = resistance * self.current, math.exp(-self.period / lag)
            self.polarisations[index] = aim + (self.polarisations[index] - aim) * keep

    def _resistance_now(self) -> float:
        return (
            self.resistance * (1 + 0.3 * math.exp(-self.charge / 0.1)) * math.exp(self.cold.value)
        )

    def signals(self) -> dict[str, float]:
        resting = self.cells * (
            float(np.interp(self.charge, CHARGES, self.curve)) + self.hysteresis
        )
        voltage = resting + self._resistance_now() * self.current + sum(self.polarisations)
        return {"voltage": voltage, "current": self.current + self.offset}

    def truth(self) -> dict[str, float]:
        return {
            "state_of_charge": self.charge,
            "capacity": self.capacity,
            "resistance": self._resistance_now(),
            "current_offset": self.offset,
        }

    def lead(self) -> float:
        return LOW - self.charge
