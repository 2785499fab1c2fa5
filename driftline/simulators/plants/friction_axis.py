"""A linear axis with viscous and Coulomb friction."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.values import (
    Array,
    Parameter,
    by_sample,
    require_finite,
    require_non_negative,
    require_positive,
)


@dataclass(frozen=True, kw_only=True)
class FrictionAxis(Plant):
    """force = mass q̈ + viscous q̇ + coulomb sign(q̇) + offset. The state is (q, q̇).

    At rest the axis sticks until the force overcomes the Coulomb friction.
    """

    mass: Parameter = 95.0  # kg
    viscous: Parameter = 200.0  # N s/m
    coulomb: Parameter = 20.0  # N
    offset: Parameter = -3.0  # N

    inputs: ClassVar[tuple[str, ...]] = ("force",)
    outputs: ClassVar[tuple[str, ...]] = ("q", "velocity")

    def __post_init__(self) -> None:
        require_positive(mass=self.mass, viscous=self.viscous)
        require_non_negative(coulomb=self.coulomb)
        require_finite(offset=self.offset)

    def rest(self, inputs: Array) -> Array:
        return np.zeros(2)

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        # Between stops the motion is linear: q̇ relaxes towards a terminal velocity. Each stop
        # depends on all before it, so this is a loop over closed forms, not array arithmetic.
        position, velocity = state.tolist()
        states: list[float] = []
        drives, lags = inputs[:, 0] - self.offset, self.mass / self.viscous
        rows = by_sample(intervals, drives, lags, self.coulomb, self.viscous)
        for remaining, drive, lag, coulomb, viscous in rows:
            while remaining > 0 and (velocity != 0 or abs(drive) > coulomb):
                terminal = (drive - math.copysign(coulomb, velocity or drive)) / viscous
                opposed = terminal * velocity < 0
                until_stop = lag * math.log1p(-velocity / terminal) if opposed else math.inf
                stops = until_stop <= remaining
                span = until_stop if stops else remaining
                change = (velocity - terminal) * math.expm1(-span / lag)
                position += terminal * span - lag * change
                velocity = 0.0 if stops else velocity + change
                remaining -= span
            states += position, velocity
        return np.array(states).reshape(-1, 2)

    def observe(self, states: Array, inputs: Array) -> Response:
        return Response(
            outputs={"q": states[:, 0], "velocity": states[:, 1]},
            truth={
                "mass": self.mass,
                "viscous": self.viscous,
                "coulomb": self.coulomb,
                "offset": self.offset,
            },
        )
