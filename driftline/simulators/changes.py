"""Factors by which a plant's parameter changes during a run. Any other signal can be one too."""

from dataclasses import dataclass

import numpy as np

from driftline.simulators.signals import Signal
from driftline.simulators.values import Array, require_finite, require_positive


@dataclass(frozen=True, kw_only=True)
class Fault(Signal):
    """1 until `start`, and `factor` from then on.

    >>> Fault(factor=1.5, start=1).at(np.arange(3.0), seed=0)
    array([1. , 1.5, 1.5])
    """

    factor: float
    start: float

    def __post_init__(self) -> None:
        require_finite(factor=self.factor, start=self.start)

    def at(self, times: Array, seed: int) -> Array:
        return np.where(times < self.start, 1.0, self.factor)


@dataclass(frozen=True, kw_only=True)
class Drift(Signal):
    """1 until `start`, then a straight line that reaches `factor` after `duration`, and stays.

    >>> Drift(factor=2, duration=2).at(np.arange(4.0), seed=0)
    array([1. , 1.5, 2. , 2. ])
    """

    factor: float
    duration: float
    start: float = 0.0

    def __post_init__(self) -> None:
        require_finite(factor=self.factor, start=self.start)
        require_positive(duration=self.duration)

    def at(self, times: Array, seed: int) -> Array:
        return 1 + (self.factor - 1) * np.clip((times - self.start) / self.duration, 0, 1)
