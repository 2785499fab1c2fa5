"""The armature circuit of a DC motor."""

from typing import Literal

from pydantic import Field

from driftline.models.expressions.trees import Signal, apply, parse_signal
from driftline.models.linear.motor import MotorSettings
from driftline.models.linear.terms import LinearForm, Row, Rule

_UNITS = {"resistance": "Ω", "inductance": "H", "back_emf_constant": "V·s/rad"}


class DcMotor(MotorSettings):
    """v = R·i + L·di/dt + Kₑ·ω"""

    kind: Literal["dc_motor"] = Field(
        default="dc_motor",
        description="Finds the resistance, inductance and back-EMF constant of a DC motor.",
    )
    voltage: Signal = Field(
        default="voltage",
        description="The signal of the terminal voltage, in V. A leading `=` makes it an "
        "expression.",
    )
    current: Signal = Field(
        default="current",
        description="The signal of the current, in A. A leading `=` makes it an expression.",
    )
    speed: Signal = Field(
        default="speed",
        description="The signal of the shaft's speed, in rad/s. A leading `=` makes it an "
        "expression.",
    )

    def linear_form(self) -> LinearForm:
        voltage, current, speed = map(parse_signal, (self.voltage, self.current, self.speed))
        return LinearForm(
            _UNITS,
            [Row(voltage, [current, apply("d", current), speed])],
            strict=True,
            held=[voltage] if self.held_voltage else [],
            bandwidth_hz=self.bandwidth_hz,
            derivation=(Rule.HELD_INDUCTANCE if self.held_voltage else Rule.AS_FITTED, 0, 0),
        )
