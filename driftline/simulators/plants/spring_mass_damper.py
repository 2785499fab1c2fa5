"""A mass on a damped spring, pushed by a force."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.swing import SecondMode, Swing, at_rest, motion
from driftline.simulators.values import Array, Parameter, require_non_negative, require_positive


@dataclass(frozen=True, kw_only=True)
class SpringMassDamper(Plant):
    """M ẍ + D ẋ + K x = force, starting at x = 0. The state is (x, ẋ)."""

    mass: Parameter = 2.0  # kg
    damping: Parameter = 1.0  # N s/m
    stiffness: Parameter = 3.0  # N/m
    dry_friction: Parameter = 0.0  # N
    second_mode: SecondMode | None = None

    inputs: ClassVar[tuple[str, ...]] = ("force",)
    outputs: ClassVar[tuple[str, ...]] = ("position", "velocity")

    def __post_init__(self) -> None:
        require_positive(mass=self.mass, stiffness=self.stiffness)
        require_non_negative(damping=self.damping, dry_friction=self.dry_friction)

    def rest(self, inputs: Array) -> Array:
        return at_rest(self.second_mode)

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        m = self.mass
        swing = Swing(self.stiffness / m, self.damping / m, 1 / m, self.dry_friction / m)
        return swing.advance(state, intervals, inputs[:, 0], self.second_mode)

    def observe(self, states: Array, inputs: Array) -> Response:
        return Response(
            outputs=dict(zip(self.outputs, motion(states, self.second_mode), strict=True)),
            truth={
                "mass": self.mass,
                "damping": self.damping,
                "stiffness": self.stiffness,
                "natural_frequency": np.sqrt(self.stiffness / self.mass),
                "damping_ratio": self.damping / (2 * np.sqrt(self.stiffness * self.mass)),
            },
        )
