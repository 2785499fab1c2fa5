"""What the random plants share, and how their readings reach a model."""

import copy
import math
import random
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

DELIVERIES = ("regular", "on_change", "topics")
MAX_AGE = 600  # seconds for which a stream with separate topics holds a value by default


class Wander:
    """Gaussian noise that forgets itself in `seconds`."""

    def __init__(self, chance: random.Random, size: float, seconds: float, period: float) -> None:
        self._chance, self._keep = chance, math.exp(-period / seconds)
        self._push, self.value = size * math.sqrt(1 - self._keep**2), chance.gauss(0, size)

    def step(self) -> float:
        self.value = self._keep * self.value + self._chance.gauss(0, self._push)
        return self.value


class RandomPlant(ABC):
    """Steps by one `period` at a time. Its model has a `time_until` named `until`."""

    model: dict[str, Any]
    period: float
    periods: int  # in a run
    horizon: int  # periods, beyond which a condition counts as never met
    sensors: dict[str, tuple[float, float]]  # each signal's noise and step
    story: str  # what was drawn, for people

    def __init__(self, seed: int) -> None:
        self.chance = random.Random(f"{type(self).__name__} {seed}")
        self.delivery = DELIVERIES[seed % len(DELIVERIES)]
        self.time = 0.0

    def between(self, low: float, high: float) -> float:
        """Evenly on a logarithmic scale."""
        return low * float((high / low) ** self.chance.random())

    @abstractmethod
    def operate(self) -> None:
        """Let people, controllers and the weather set the inputs."""

    @abstractmethod
    def advance(self) -> None:
        """One period with those inputs, and with the disturbances."""

    @abstractmethod
    def signals(self) -> dict[str, float]: ...

    @abstractmethod
    def truth(self) -> dict[str, float]: ...

    @abstractmethod
    def lead(self) -> float:
        """At or above zero where the condition holds."""

    def tally(self, events: int, last: Mapping[str, Any]) -> dict[str, int]:
        """What is counted at the end of a run, from its events and its last estimates."""
        return {"false events": events}

    def time_until(self) -> float:
        """What one future with the inputs held brings."""
        future = copy.deepcopy(self)
        future.chance.seed(self.time + self.period)
        if (before := future.lead()) >= 0:
            return 0
        for count in range(self.horizon):
            future.advance()
            future.time += self.period
            if (lead := future.lead()) >= 0:
                return (count + before / (before - lead)) * self.period
            before = lead
        return math.inf

    def read(self, name: str, value: float) -> float:
        noise, step = self.sensors[name]
        value += self.chance.gauss(0, noise) if noise else 0
        return round(value / step) * step if step else value

    def samples(self, order: tuple[str, ...]) -> Iterator[list[float] | None]:
        """Each period's sample, or None if nothing was sent. Separate topics are sent on change,
        and a value that is too old is missing."""
        last, sent = [math.nan] * len(order), [0.0] * len(order)
        for _ in range(self.periods):
            self.operate()
            exact = self.signals()
            values = [self.read(name, exact[name]) for name in order]
            sent = [self.time if a != b else t for a, b, t in zip(values, last, sent, strict=True)]
            if self.delivery != "regular" and values == last:
                yield None
            elif self.delivery == "topics":
                ages = (self.time - then for then in sent)
                yield [
                    x if age <= MAX_AGE else math.nan for x, age in zip(values, ages, strict=True)
                ]
            else:
                yield values
            last = values
            self.advance()
            self.time += self.period
