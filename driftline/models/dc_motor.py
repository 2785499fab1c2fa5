"""The armature circuit of a DC motor."""

import math
from typing import Literal

from driftline.models.base import Estimate
from driftline.models.equations import Equation, Equations
from driftline.models.expressions import Signal, apply, parse_signal
from driftline.models.motor import MotorSettings
from driftline.models.uncertainty import Fit, unknown

_UNITS = {"resistance": "Ω", "inductance": "H", "back_emf_constant": "V·s/rad"}


class DcMotor(MotorSettings):
    """v = R·i + L·di/dt + Kₑ·ω"""

    kind: Literal["dc_motor"] = "dc_motor"
    voltage: Signal = "voltage"
    current: Signal = "current"
    speed: Signal = "speed"

    def _equations(self) -> Equations:
        voltage, current, speed = map(parse_signal, (self.voltage, self.current, self.speed))
        return Equations(
            list(_UNITS),
            [Equation(voltage, [current, apply("d", current), speed])],
            strict=True,
            held=[voltage] if self.held_voltage else [],
            bandwidth_hz=self.bandwidth_hz,
        )

    def _estimates(self, fit: Fit, interval: float) -> dict[str, Estimate]:
        estimates = {name: fit.parameter(i, unit) for i, (name, unit) in enumerate(_UNITS.items())}
        resistance, inductance = fit.theta[:2].tolist()
        if not self.held_voltage or "inductance" in self.fixed or inductance <= 0:
            return estimates
        # Under a held voltage the current curves between samples, where the filter takes a line.
        # That makes the fit's inductance h·coth(h/L), with h half of R·dt.
        bend = resistance * interval / (2 * inductance)
        if bend >= 1:
            estimates["inductance"] = unknown("H")
        elif bend > 0 and math.isfinite(fit.covariance[0, 0]):
            ratio = bend / math.atanh(bend)
            slope = ratio * ratio / (1 - bend * bend)
            gradient = [(ratio - slope) * inductance / resistance, slope, 0]
            estimates["inductance"] = fit.derived(ratio * inductance, gradient, "H")
        return estimates
