"""The armature circuit of a DC motor."""

from typing import Literal

from driftline.models.expressions.trees import Signal, apply, parse_signal
from driftline.models.linear.motor import MotorSettings
from driftline.models.linear.terms import Equation, Equations, Rule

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
            _UNITS,
            [Equation(voltage, [current, apply("d", current), speed])],
            strict=True,
            held=[voltage] if self.held_voltage else [],
            bandwidth_hz=self.bandwidth_hz,
            derivation=(Rule.HELD_INDUCTANCE if self.held_voltage else Rule.AS_FITTED, 0, 0),
        )
