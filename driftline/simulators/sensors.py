"""Sensors: what is read, given what is true. They never disturb the plant."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from driftline.simulators.values import Array, require_non_negative


class Sensor(Protocol):
    """Turns true values into readings, drawing from `random` in sample order."""

    def read(self, values: Array, random: np.random.Generator) -> Array: ...


@dataclass(frozen=True)
class GaussianSensor:
    """Adds white Gaussian noise whose standard deviation is `noise`, in the signal's unit."""

    noise: float = 0.0

    def __post_init__(self) -> None:
        require_non_negative(noise=self.noise)

    def read(self, values: Array, random: np.random.Generator) -> Array:
        return values + self.noise * random.standard_normal(len(values))
