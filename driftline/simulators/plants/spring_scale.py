"""A load hanging from a spring."""

from dataclasses import dataclass
from typing import ClassVar

from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.swing import SecondMode, Swing, at_rest, motion
from driftline.simulators.values import (
    Array,
    Parameter,
    require_finite,
    require_non_negative,
    require_positive,
)


@dataclass(frozen=True, kw_only=True)
class SpringScale(Plant):
    """m ẍ + c ẋ + k x = m g + force, with x downwards. The state is (x, ẋ), and the input is m.

    The first load is let go at x = 0, the end of the unloaded spring.
    """

    stiffness: Parameter = 200.0  # N/m
    damping: Parameter = 0.8  # N s/m
    gravity: Parameter = 9.80665  # m/s²
    force: Parameter = 0.0  # N
    dry_friction: Parameter = 0.0  # N
    second_mode: SecondMode | None = None

    inputs: ClassVar[tuple[str, ...]] = ("mass",)
    outputs: ClassVar[tuple[str, ...]] = ("position", "velocity")

    def __post_init__(self) -> None:
        require_positive(stiffness=self.stiffness, gravity=self.gravity)
        require_non_negative(damping=self.damping, dry_friction=self.dry_friction)
        require_finite(force=self.force)

    def rest(self, inputs: Array) -> Array:
        return at_rest(self.second_mode)

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        mass = inputs[:, 0]
        require_positive(mass=mass)
        friction = self.dry_friction / mass
        swing = Swing(self.stiffness / mass, self.damping / mass, self.gravity, friction)
        weights = 1 + self.force / (mass * self.gravity)
        return swing.advance(state, intervals, weights, self.second_mode)

    def observe(self, states: Array, inputs: Array) -> Response:
        return Response(
            outputs=dict(zip(self.outputs, motion(states, self.second_mode), strict=True)),
            truth={"mass": inputs[:, 0], "mass_from_crossings": inputs[:, 0]},
        )
