"""A tank that is drawn from, and refilled whenever it runs low."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.values import (
    Array,
    Parameter,
    by_sample,
    require_finite,
    require_positive,
)

_START, _LOW = 0.8, 0.15  # of the volume


@dataclass(frozen=True, kw_only=True)
class Tank(Plant):
    """d(level)/dt = rate · demand, so `rate` is the mean rate if the demand averages 1.

    The state is the share that is full. It starts at 80 %, and is filled at once at 15 %.
    """

    volume: Parameter = 1000.0  # L
    rate: Parameter = -60 / 86_400  # L/s

    inputs: ClassVar[tuple[str, ...]] = ("demand",)
    outputs: ClassVar[tuple[str, ...]] = ("value",)

    def __post_init__(self) -> None:
        require_positive(volume=self.volume)
        require_finite(rate=self.rate)

    def rest(self, inputs: Array) -> Array:
        return np.array([_START])

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        share, ends = float(state[0]), []
        for (change,) in by_sample(self.rate * inputs[:, 0] * intervals / self.volume):
            share = 1.0 if share + change <= _LOW else min(share + change, 1.0)
            ends.append([share])
        return np.array(ends)

    def observe(self, states: Array, inputs: Array) -> Response:
        level = self.volume * states[:, 0]
        return Response(outputs={"value": level}, truth={"level": level, "rate": self.rate})
