"""A room with air, furniture, fabric and a radiator, lived in for four weeks of winter."""

import math

import numpy as np

from benchmarks.everyday.base import RandomPlant, Wander

DAY, HOUR = 86_400, 3600
HEATINGS = ("watts", "valve", "on_off")
WARM = 19.5


class RandomRoom(RandomPlant):
    period, periods, horizon = 120, 28 * 720, 720

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        chance = self.chance
        self.heating = HEATINGS[seed // 3 % len(HEATINGS)]
        self.loss = loss = self.between(20, 300)
        capacity = loss * self.between(15, 70) * HOUR
        self.air, self.furniture = (capacity * self.between(0.03, 0.1) for _ in range(2))
        self.fabric = capacity - self.air - self.furniture
        self.draught, self.inner = loss * chance.uniform(0.1, 0.5), loss * self.between(4, 12)
        self.outer = 1 / (1 / (loss - self.draught) - 1 / self.inner)
        self.touch = self.furniture / (self.between(0.2, 0.6) * HOUR)  # air to furniture
        self.radiator = self.between(300, 1500)
        self.power = round(loss * chance.uniform(28, 45), -1)
        self.full = {"watts": self.power, "valve": 100, "on_off": 1}[self.heating]
        self.sunny = chance.random() < 0.5  # whether the sun has a sensor
        self.window = loss * (0.02 if self.sunny else 0.004) * chance.uniform(0.3, 1)
        self.usual = loss * chance.uniform(1, 3)  # the mean of people and appliances
        self.people = Wander(chance, 0.4 * self.usual, 2 * HOUR, self.period)
        self.weather = Wander(chance, 4, 3 * DAY, self.period)
        self.cloud = Wander(chance, 1, DAY / 2, self.period)
        self.climate, self.start = chance.uniform(0, 8), chance.uniform(0, DAY)
        self.away = chance.uniform(3, 20) * DAY  # for three days, with the heating off

        step = chance.choice([0.1, 0.5])
        self.sensors = {"temperature": (0.02, step), "outside": (0.02, step)}
        self.sensors |= {"heating": (0, 0), "sun": (0, 10)}
        self.inside = self.things = self.wall = self.seen = 18.0
        self.share = self.emitted = self.outside = self.sun = 0.0
        self.model = {"kind": "room", "time_until": {"until": f"temperature >= {WARM}"}}
        self.model |= {"sun": "sun"} if self.sunny else {}
        self.story = f"{self.heating}, steps of {step}, sun {self.sunny}"

    def _hour(self) -> float:
        return (self.start + self.time) % DAY / HOUR

    def operate(self) -> None:
        hour = self._hour()
        self.outside = self.climate + self.weather.step() + 3 * math.cos((hour - 15) * math.pi / 12)
        clear = 1 / (1 + math.exp(1.5 * self.cloud.step()))
        self.sun = 500 * clear * max(math.cos((hour - 12) * math.pi / 9), 0)
        error = (20.5 if 6 < hour < 22 else 16) - self.read("temperature", self.seen)
        if 0 < self.time - self.away < 3 * DAY:
            self.share = 0
        elif self.heating == "valve":
            self.share = round(min(max(0.4 + error / 2, 0), 1), 1)
        elif abs(error) > 0.25:
            self.share = float(error > 0)

    def advance(self) -> None:
        dt, habit = self.period, 1 + 0.6 * math.cos((self._hour() - 19) * math.pi / 12)
        free, solar = self.usual * habit + self.people.step(), self.window * self.sun
        self.emitted += (self.power * self.share - self.emitted) * dt / self.radiator
        to_things = self.touch * (self.inside - self.things)
        to_wall = self.inner * (self.inside - self.wall)
        escaping = self.draught * (self.inside - self.outside) + to_things + to_wall
        self.seen += (self.inside - self.seen) / 2
        self.inside += (self.emitted + free + solar / 2 - escaping) * dt / self.air
        self.things += (to_things + solar / 2) * dt / self.furniture
        self.wall += (to_wall - self.outer * (self.wall - self.outside)) * dt / self.fabric

    def signals(self) -> dict[str, float]:
        heating = self.full * self.share
        return {
            "temperature": self.seen,
            "outside": self.outside,
            "heating": heating,
            "sun": self.sun,
        }

    def truth(self) -> dict[str, float]:
        touch, inner = self.touch, self.inner
        conductances = np.array(
            [
                [self.draught + touch + inner, -touch, -inner],
                [-touch, touch, 0],
                [-inner, 0, inner + self.outer],
            ]
        )
        capacities = np.array([self.air, self.furniture, self.fabric])
        rates = np.linalg.eigvals(conductances / capacities[:, None]).real
        per_watt = self.full / self.power
        return {
            "heat_loss": self.loss * per_watt,
            "heat_capacity": float(capacities.sum()) * per_watt,
            "time_constant": float(1 / rates.min()),
            "temperature": self.seen,
        }

    def lead(self) -> float:
        return self.seen - WARM
