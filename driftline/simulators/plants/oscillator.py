"""A damped oscillator that is plucked and left to swing."""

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
class Oscillator(Plant):
    """ẍ + 2ζω ẋ + ω² (x − equilibrium) = force. Each step of `pluck` moves x by as much at once.

    The state is (x − equilibrium − pluck, ẋ), which is continuous through a pluck.
    """

    natural_frequency: Parameter = 10.0  # rad/s
    damping_ratio: Parameter = 0.02
    equilibrium: Parameter = 0.1  # m
    force: Parameter = 0.0  # N/kg
    dry_friction: Parameter = 0.0  # N/kg
    second_mode: SecondMode | None = None

    inputs: ClassVar[tuple[str, ...]] = ("pluck",)
    outputs: ClassVar[tuple[str, ...]] = ("position", "velocity")

    def __post_init__(self) -> None:
        require_positive(natural_frequency=self.natural_frequency)
        require_non_negative(damping_ratio=self.damping_ratio, dry_friction=self.dry_friction)
        require_finite(equilibrium=self.equilibrium, force=self.force)

    def rest(self, inputs: Array) -> Array:
        return at_rest(self.second_mode)

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        omega = self.natural_frequency
        swing = Swing(omega**2, 2 * self.damping_ratio * omega, -(omega**2), self.dry_friction)
        pull = inputs[:, 0] - self.force / omega**2
        return swing.advance(state, intervals, pull, self.second_mode)

    def observe(self, states: Array, inputs: Array) -> Response:
        away, velocity = motion(states, self.second_mode)
        position = away + inputs[:, 0] + self.equilibrium
        return Response(
            outputs={"position": position, "velocity": velocity},
            truth={
                "natural_frequency": self.natural_frequency,
                "damping_ratio": self.damping_ratio,
                "equilibrium": self.equilibrium,
            },
        )
