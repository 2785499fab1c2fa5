"""A permanent-magnet DC motor turning a load."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftline.simulators.linear import held_response, matrix
from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.saturation import incremental_fraction, integrate
from driftline.simulators.values import (
    Array,
    Parameter,
    by_sample,
    require_non_negative,
    require_positive,
)
from driftline.simulators.voltage_drop import pace_of, resistance_of


@dataclass(frozen=True, kw_only=True)
class DCMotor(Plant):
    """L di/dt = voltage − R i − Kₑ ω and J dω/dt = Kₑ i − b ω − load. The state is (i, ω).

    In SI units the torque constant equals the back-EMF constant. With a `saturation_current`
    Iₛ, the inductance falls to L / √(1 + (i / Iₛ)²). The brushes take `voltage_drop`.
    """

    resistance: Parameter = 1.2  # Ω
    inductance: Parameter = 0.01  # H
    back_emf_constant: Parameter = 0.05  # V s/rad
    inertia: Parameter = 2e-4  # kg m²
    friction: Parameter = 1e-5  # N m s/rad
    saturation_current: Parameter | None = None  # A
    voltage_drop: Parameter = 0.0  # V

    inputs: ClassVar[tuple[str, ...]] = ("voltage", "load")
    outputs: ClassVar[tuple[str, ...]] = ("current", "speed")

    def __post_init__(self) -> None:
        require_positive(
            resistance=self.resistance,
            inductance=self.inductance,
            back_emf_constant=self.back_emf_constant,
            inertia=self.inertia,
        )
        require_non_negative(friction=self.friction, voltage_drop=self.voltage_drop)
        if self.saturation_current is not None:
            require_positive(saturation_current=self.saturation_current)

    def rest(self, inputs: Array) -> Array:
        return np.zeros(2)

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        r, k, b = self.resistance, self.back_emf_constant, self.friction
        inductance, inertia = self.inductance, self.inertia
        if self.saturation_current is not None or np.any(self.voltage_drop):
            knee = math.inf if self.saturation_current is None else self.saturation_current
            rows = by_sample(r, inductance, k, inertia, b, knee, self.voltage_drop, *inputs.T)
            return integrate(_slope, _pace, state, intervals, rows)
        dynamics = matrix([-r / inductance, -k / inductance], [k / inertia, -b / inertia])
        control = matrix([1 / inductance, 0], [0, -1 / inertia])
        return held_response(dynamics, control, state, intervals, inputs)

    def observe(self, states: Array, inputs: Array) -> Response:
        left = incremental_fraction(states[:, 0], self.saturation_current)
        return Response(
            outputs={"current": states[:, 0], "speed": states[:, 1]},
            truth={
                "resistance": self.resistance,
                "inductance": self.inductance * left,
                "back_emf_constant": self.back_emf_constant,
            },
        )


def _slope(time: float, state: complex, row: Sequence[float]) -> complex:
    r, inductance, k, inertia, b, knee, drop, voltage, load = row
    current, speed = state.real, state.imag
    r += resistance_of(drop, current)
    return complex(
        (voltage - r * current - k * speed) * math.hypot(1, current / knee) / inductance,
        (k * current - b * speed - load) / inertia,
    )


def _pace(state: complex, slope: complex, row: Sequence[float]) -> float:
    r, inductance, k, inertia, b, knee, drop, _, _ = row
    inductance /= math.hypot(1, state.real / knee)
    bending = abs(slope.real) / math.hypot(knee, state.real)
    bending += pace_of(drop, state.real, abs(slope.real), inductance)
    return r / inductance + b / inertia + k / math.sqrt(inductance * inertia) + bending
