"""Sensors: what is read, given what is true. They never disturb the plant."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from driftline.simulators.values import Array, require_non_negative, require_range


class Sensor(Protocol):
    """Turns true values into readings, drawing from `random` in sample order."""

    def read(self, values: Array, random: np.random.Generator) -> Array:
        """One reading for each of the true `values`."""


@dataclass(frozen=True)
class NoisySensor(Sensor, ABC):
    """Adds white noise, rounds to a multiple of `resolution` unless 0, and clips to `limits`."""

    noise: float = 0.0
    resolution: float = 0.0
    limits: tuple[float, float] = (-math.inf, math.inf)

    def __post_init__(self) -> None:
        require_non_negative(noise=self.noise, resolution=self.resolution)
        require_range(limits=self.limits)

    def read(self, values: Array, random: np.random.Generator) -> Array:
        readings = values + self.noise * self._draw(len(values), random)
        if self.resolution:
            # Dividing gives 20.7, where multiplying would give 20.700000000000003.
            steps, per_unit = np.round(readings / self.resolution), 1 / self.resolution
            readings = steps / per_unit if per_unit.is_integer() else steps * self.resolution
        return readings.clip(*self.limits)

    @abstractmethod
    def _draw(self, count: int, random: np.random.Generator) -> Array: ...


class GaussianSensor(NoisySensor):
    """Gaussian noise whose standard deviation is `noise`, in the signal's unit.

    >>> GaussianSensor(resolution=0.5).read(np.array([1.2, 1.3]), np.random.default_rng(0))
    array([1. , 1.5])
    """

    def _draw(self, count: int, random: np.random.Generator) -> Array:
        return random.standard_normal(count)


class UniformSensor(NoisySensor):
    """Uniform noise whose standard deviation is `noise`: it stays within √3 times that."""

    def _draw(self, count: int, random: np.random.Generator) -> Array:
        return random.uniform(-(3**0.5), 3**0.5, count)


class CauchySensor(NoisySensor):
    """Cauchy noise, which has no variance: half of the errors are larger than `noise`."""

    def _draw(self, count: int, random: np.random.Generator) -> Array:
        return random.standard_cauchy(count)
