"""A mass on a damped spring, pushed by a force."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftline.simulators.linear import held_response, matrix
from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.values import Array, Parameter, require_non_negative, require_positive


@dataclass(frozen=True, kw_only=True)
class SpringMassDamper(Plant):
    """M ẍ + D ẋ + K x = force, starting at x = 0. The state is (x, ẋ)."""

    mass: Parameter = 2.0  # kg
    damping: Parameter = 1.0  # N s/m
    stiffness: Parameter = 3.0  # N/m

    inputs: ClassVar[tuple[str, ...]] = ("force",)
    outputs: ClassVar[tuple[str, ...]] = ("position", "velocity")

    def __post_init__(self) -> None:
        require_positive(mass=self.mass, stiffness=self.stiffness)
        require_non_negative(damping=self.damping)

    def rest(self, inputs: Array) -> Array:
        return np.zeros(2)

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        dynamics = matrix([0, 1], [-self.stiffness / self.mass, -self.damping / self.mass])
        control = matrix([0], [1 / self.mass])
        return held_response(dynamics, control, state, intervals, inputs)

    def observe(self, states: Array, inputs: Array) -> Response:
        return Response(
            outputs={"position": states[:, 0], "velocity": states[:, 1]},
            truth={
                "mass": self.mass,
                "damping": self.damping,
                "stiffness": self.stiffness,
                "natural_frequency": np.sqrt(self.stiffness / self.mass),
                "damping_ratio": self.damping / (2 * np.sqrt(self.stiffness * self.mass)),
            },
        )
