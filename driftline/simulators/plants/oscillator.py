"""A damped oscillator that is plucked and left to swing."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftline.simulators.linear import held_response, matrix
from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.values import (
    Array,
    Parameter,
    require_finite,
    require_non_negative,
    require_positive,
)


@dataclass(frozen=True, kw_only=True)
class Oscillator(Plant):
    """ẍ + 2ζω ẋ + ω² (x − equilibrium) = 0. Each step of `pluck` displaces x by as much at once.

    The state is (x − equilibrium − pluck, ẋ), which is continuous through a pluck.
    """

    natural_frequency: Parameter = 10.0  # rad/s
    damping_ratio: Parameter = 0.02
    equilibrium: Parameter = 0.1  # m

    inputs: ClassVar[tuple[str, ...]] = ("pluck",)
    outputs: ClassVar[tuple[str, ...]] = ("position", "velocity")

    def __post_init__(self) -> None:
        require_positive(natural_frequency=self.natural_frequency)
        require_non_negative(damping_ratio=self.damping_ratio)
        require_finite(equilibrium=self.equilibrium)

    def rest(self, inputs: Array) -> Array:
        return np.zeros(2)

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        omega = self.natural_frequency
        dynamics = matrix([0, 1], [-(omega**2), -2 * self.damping_ratio * omega])
        return held_response(dynamics, matrix([0], [-(omega**2)]), state, intervals, inputs)

    def observe(self, states: Array, inputs: Array) -> Response:
        position = states[:, 0] + inputs[:, 0] + self.equilibrium
        return Response(
            outputs={"position": position, "velocity": states[:, 1]},
            truth={
                "natural_frequency": self.natural_frequency,
                "damping_ratio": self.damping_ratio,
                "equilibrium": self.equilibrium,
            },
        )
