"""The armature circuit of a DC motor."""

from typing import Literal

from pydantic import Field

from driftline.models.base import WantedUnit
from driftline.models.expressions.trees import Signal, apply, parse_signal, plain_signals
from driftline.models.linear.motor import WARMING, MotorSettings
from driftline.models.linear.terms import LinearForm, Motor, Row, Rule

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

    def wanted_units(self) -> dict[str, WantedUnit]:
        return plain_signals(
            {
                self.voltage: WantedUnit("V"),
                self.current: WantedUnit("A"),
                self.speed: WantedUnit("rad/s"),
            }
        )

    def linear_form(self) -> LinearForm:
        voltage, current, speed = map(parse_signal, (self.voltage, self.current, self.speed))
        held = self.held_voltage
        drop = apply("sign", current)
        timing = [apply("d", speed), apply("d2", speed), apply("d", drop)] if held else []
        allowances = [WARMING, drop, *timing]
        return LinearForm(
            _UNITS,
            [Row(voltage, [current, apply("d", current), speed], allowances=allowances)],
            strict=True,
            held=[voltage] if held else [],
            bandwidth_hz=self.bandwidth_hz,
            derivation=(Rule.HELD_INDUCTANCE if held else Rule.SMOOTH_INDUCTANCE, 0, 0),
            motor=Motor.HELD_DC if held else Motor.DC,
        )
