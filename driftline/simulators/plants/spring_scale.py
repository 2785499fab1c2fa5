"""A load hanging from a spring."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftline.simulators.linear import held_response, matrix
from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.values import Array, Parameter, require_non_negative, require_positive


@dataclass(frozen=True, kw_only=True)
class SpringScale(Plant):
    """m ẍ + c ẋ + k x = m g, with x downwards. The state is (x, ẋ), and the input is m.

    The first load is let go at x = 0, the end of the unloaded spring.
    """

    stiffness: Parameter = 200.0  # N/m
    damping: Parameter = 0.8  # N s/m
    gravity: Parameter = 9.80665  # m/s²

    inputs: ClassVar[tuple[str, ...]] = ("mass",)
    outputs: ClassVar[tuple[str, ...]] = ("position", "velocity")

    def __post_init__(self) -> None:
        require_positive(stiffness=self.stiffness, gravity=self.gravity)
        require_non_negative(damping=self.damping)

    def rest(self, inputs: Array) -> Array:
        return np.zeros(2)

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        mass = inputs[:, 0]
        require_positive(mass=mass)
        dynamics = matrix([0, 1], [-self.stiffness / mass, -self.damping / mass])
        weight = matrix([0], [self.gravity])
        return held_response(dynamics, weight, state, intervals, np.ones_like(inputs))

    def observe(self, states: Array, inputs: Array) -> Response:
        return Response(
            outputs={"position": states[:, 0], "velocity": states[:, 1]},
            truth={"mass": inputs[:, 0], "mass_from_crossings": inputs[:, 0]},
        )
