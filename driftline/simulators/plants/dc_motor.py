"""A permanent-magnet DC motor turning a load."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftline.simulators.linear import held_response
from driftline.simulators.plants.base import Response
from driftline.simulators.values import Array, require_non_negative, require_positive


@dataclass(frozen=True, kw_only=True)
class DCMotor:
    """L di/dt = voltage − R i − Kₑ ω and J dω/dt = Kₑ i − b ω − load. The state is (i, ω).

    In SI units the torque constant equals the back-EMF constant.
    """

    resistance: float = 1.2  # Ω
    inductance: float = 0.01  # H
    back_emf_constant: float = 0.05  # V s/rad
    inertia: float = 2e-4  # kg m²
    friction: float = 1e-5  # N m s/rad

    inputs: ClassVar[tuple[str, ...]] = ("voltage", "load")
    outputs: ClassVar[tuple[str, ...]] = ("current", "speed")

    def __post_init__(self) -> None:
        require_positive(
            resistance=self.resistance,
            inductance=self.inductance,
            back_emf_constant=self.back_emf_constant,
            inertia=self.inertia,
        )
        require_non_negative(friction=self.friction)

    def rest(self, inputs: Array) -> Array:
        return np.zeros(2)

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        storage = np.array([[self.inductance], [self.inertia]])
        coupling = np.array(
            [[-self.resistance, -self.back_emf_constant], [self.back_emf_constant, -self.friction]]
        )
        control = np.diag([1.0, -1.0])
        return held_response(coupling / storage, control / storage, state, intervals, inputs)

    def observe(self, states: Array, inputs: Array) -> Response:
        return Response(
            outputs={"current": states[:, 0], "speed": states[:, 1]},
            truth={
                "resistance": self.resistance,
                "inductance": self.inductance,
                "back_emf_constant": self.back_emf_constant,
            },
        )
