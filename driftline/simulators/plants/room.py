"""A room whose radiator is switched by a thermostat."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftline.simulators.linear import held_steps, matrix
from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.values import (
    Array,
    Parameter,
    by_sample,
    require_non_negative,
    require_positive,
)

_AIR_SHARE = 0.08  # of the heat capacity, with the furniture
_DRAUGHT_SHARE = 0.3  # of the heat loss, which bypasses the fabric
_SURFACE_SHARE = 0.1  # of the resistance through the fabric, which lies on its inner side


@dataclass(frozen=True, kw_only=True)
class Room(Plant):
    """Air and fabric as two nodes. The state is (air, fabric, the radiator's output, on or off).

    At each sample the thermostat switches `power` on if the air is `hysteresis` below the
    setpoint, and off if it is that far above. People and appliances give `free_heat` · activity.
    """

    heat_loss: Parameter = 60.0  # W/K
    heat_capacity: Parameter = 8e6  # J/K, of both nodes
    free_heat: Parameter = 150.0  # W
    power: Parameter = 2000.0  # W
    radiator_lag: Parameter = 600.0  # s
    hysteresis: Parameter = 0.3  # K

    inputs: ClassVar[tuple[str, ...]] = ("setpoint", "outside", "activity")
    outputs: ClassVar[tuple[str, ...]] = ("temperature", "heating")

    def __post_init__(self) -> None:
        require_positive(
            heat_loss=self.heat_loss,
            heat_capacity=self.heat_capacity,
            radiator_lag=self.radiator_lag,
        )
        require_non_negative(free_heat=self.free_heat, power=self.power, hysteresis=self.hysteresis)

    def rest(self, inputs: Array) -> Array:
        setpoint, outside, _ = inputs
        air = max(setpoint, outside)
        return np.array([air, air - _SURFACE_SHARE * (air - outside), 0, 0])

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        air, fabric = self._capacities()
        draught, inner, outer = self._conductances()
        dynamics = matrix(
            [-(draught + inner) / air, inner / air, 1 / air],
            [inner / fabric, -(inner + outer) / fabric, 0],
            [0, 0, -1 / self.radiator_lag],
        )
        control = matrix(
            [draught / air, self.free_heat / air, 0],
            [outer / fabric, 0, 0],
            [0, 0, self.power / self.radiator_lag],
        )
        transitions, gains = held_steps(dynamics, control, intervals)
        unheated = np.einsum("nij,nj->ni", gains[:, :, :2], inputs[:, 1:])
        ends, nodes, on = np.empty((len(intervals), 4)), state[:3], state[3]
        for k, (setpoint, band) in enumerate(by_sample(inputs[:, 0], self.hysteresis)):
            nodes = transitions[k] @ nodes + unheated[k] + on * gains[k, :, 2]
            on = nodes[0] < (setpoint + band if on else setpoint - band)
            ends[k, :3], ends[k, 3] = nodes, on
        return ends

    def observe(self, states: Array, inputs: Array) -> Response:
        return Response(
            outputs={"temperature": states[:, 0], "heating": self.power * states[:, 3]},
            truth={
                "heat_loss": self.heat_loss,
                "heat_capacity": self.heat_capacity,
                "time_constant": self._slowest_mode(),
                "free_heat": self.free_heat,
                "temperature": states[:, 0],
            },
        )

    def _capacities(self) -> tuple[Parameter, Parameter]:
        return _AIR_SHARE * self.heat_capacity, (1 - _AIR_SHARE) * self.heat_capacity

    def _conductances(self) -> tuple[Parameter, Parameter, Parameter]:
        """From air to outside, from air to fabric, and from fabric to outside."""
        wall = (1 - _DRAUGHT_SHARE) * self.heat_loss
        return _DRAUGHT_SHARE * self.heat_loss, wall / _SURFACE_SHARE, wall / (1 - _SURFACE_SHARE)

    def _slowest_mode(self) -> Parameter:
        air, fabric = self._capacities()
        draught, inner, outer = self._conductances()
        a, b = (draught + inner) / air, (inner + outer) / fabric
        seconds: Parameter = 2 / (a + b - np.sqrt((a - b) ** 2 + 4 * inner**2 / (air * fabric)))
        return seconds
