"""An interior permanent-magnet motor on a dynamometer, in the rotor's d-q frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftline.simulators.linear import held_response, matrix
from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.saturation import apparent_fraction, integrate
from driftline.simulators.values import (
    Array,
    Parameter,
    by_sample,
    require_non_negative,
    require_positive,
)
from driftline.simulators.voltage_drop import pace_of, resistance_of

_SPEED_LAG = 0.02  # s, with which the dynamometer follows its demand
_LONGEST_STEP = 2e-4  # s


@dataclass(frozen=True, kw_only=True)
class PMSM(Plant):
    """v_d = R i_d + L_d di_d/dt − ω L_q i_q and v_q = R i_q + L_q di_q/dt + ω (L_d i_d + ψ).

    The state is (i_d, i_q, ω). The electrical speed ω follows `speed_demand` smoothly. With a
    `saturation_current` the q axis saturates, and its true inductance is flux over current.
    The inverter takes `voltage_drop`, along the current's vector.
    """

    resistance: Parameter = 0.5  # Ω
    inductance_d: Parameter = 2e-3  # H
    inductance_q: Parameter = 4e-3  # H
    flux_linkage: Parameter = 0.05  # Wb
    saturation_current: Parameter | None = None  # A
    voltage_drop: Parameter = 0.0  # V

    inputs: ClassVar[tuple[str, ...]] = ("v_d", "v_q", "speed_demand")
    outputs: ClassVar[tuple[str, ...]] = ("i_d", "i_q", "speed")

    def __post_init__(self) -> None:
        given = {name: each for name, each in vars(self).items() if each is not None}
        require_non_negative(voltage_drop=given.pop("voltage_drop"))
        require_positive(**given)

    def rest(self, inputs: Array) -> Array:
        return np.array([0, 0, inputs[2]])

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        rate = matrix([1 / _SPEED_LAG])
        speeds = held_response(-rate, rate, state[2:], intervals, inputs[:, 2:])
        # Over an interval, ω = demand + gap · exp(−t / lag).
        gaps = np.append(state[2], speeds[:-1]) - inputs[:, 2]
        linear = self.saturation_current is None and not np.any(self.voltage_drop)
        if linear and intervals.max() <= _LONGEST_STEP:
            currents = self._short_steps(state[:2], intervals, inputs, gaps)
        else:
            knee = math.inf if self.saturation_current is None else self.saturation_current
            winding = self.resistance, self.inductance_d, self.inductance_q, self.flux_linkage
            rows = by_sample(*winding, knee, self.voltage_drop, *inputs.T, gaps)
            currents = integrate(_slope, _pace, state, intervals, rows)
        return np.hstack([currents, speeds])

    def _short_steps(self, state: Array, intervals: Array, inputs: Array, gaps: Array) -> Array:
        """Magnus's expansion to fourth order, which is exact at a steady speed."""
        r, l_d, l_q = self.resistance, self.inductance_d, self.inductance_q
        fall = gaps * np.expm1(-intervals / _SPEED_LAG)
        speed = inputs[:, 2] - fall * _SPEED_LAG / intervals
        # With ẋ = (F + ω G) x, the exponent is h (F + ω̄ G + h Δω [G, F] / 12).
        bend = intervals * fall / 12
        skew, psi = bend * r * (1 / l_d - 1 / l_q), self.flux_linkage
        dynamics = matrix(
            [-r / l_d, (speed + skew) * l_q / l_d], [(skew - speed) * l_d / l_q, -r / l_q]
        )
        v_d, v_q = inputs[:, 0], inputs[:, 1]
        push_d = (v_d + bend * v_q) / l_d
        push_q = (v_q - bend * v_d - (speed + bend * r / l_q) * psi) / l_q
        ones = np.ones((len(intervals), 1))
        return held_response(dynamics, matrix([push_d], [push_q]), state, intervals, ones)

    def observe(self, states: Array, inputs: Array) -> Response:
        left = apparent_fraction(states[:, 1], self.saturation_current)
        return Response(
            outputs=dict(zip(self.outputs, states.T, strict=True)),
            truth={
                "resistance": self.resistance,
                "inductance_d": self.inductance_d,
                "inductance_q": self.inductance_q * left,
                "flux_linkage": self.flux_linkage,
            },
        )


def _slope(time: float, current: complex, row: Sequence[float]) -> complex:
    r, l_d, l_q, psi, knee, drop, v_d, v_q, demand, gap = row
    i_d, i_q = current.real, current.imag
    r += resistance_of(drop, abs(current))
    speed, depth = demand + gap * math.exp(-time / _SPEED_LAG), i_q / knee
    flux_q = l_q * (knee * math.asinh(depth) if depth else i_q)
    return complex(
        (v_d - r * i_d + speed * flux_q) / l_d,
        (v_q - r * i_q - speed * (l_d * i_d + psi)) * math.hypot(1, depth) / l_q,
    )


def _pace(current: complex, slope: complex, row: Sequence[float]) -> float:
    r, l_d, l_q, _, knee, drop, _, _, demand, gap = row
    decay = r * max(1 / l_d, math.hypot(1, current.imag / knee) / l_q)
    bending = abs(slope.imag) / math.hypot(knee, current.imag)
    bending += pace_of(drop, abs(current), abs(slope), min(l_d, l_q))
    return decay + bending + max(abs(demand), abs(demand + gap)) + 1 / _SPEED_LAG
