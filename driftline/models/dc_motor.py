"""The armature circuit of a DC motor."""

from typing import Literal

from pydantic import Field

from driftline.models.base import Estimate
from driftline.models.equations import Equation, Equations
from driftline.models.expressions import Signal, apply, parse_signal
from driftline.models.linear import LinearSettings
from driftline.models.uncertainty import Fit

_UNITS = {"resistance": "Ω", "inductance": "H", "back_emf_constant": "V·s/rad"}


class DcMotor(LinearSettings):
    """v = R·i + L·di/dt + Kₑ·ω"""

    kind: Literal["dc_motor"] = "dc_motor"
    voltage: Signal = "voltage"
    current: Signal = "current"
    speed: Signal = "speed"
    bandwidth_hz: float | None = Field(default=None, gt=0)

    def _equations(self) -> Equations:
        voltage, current, speed = map(parse_signal, (self.voltage, self.current, self.speed))
        row = Equation(voltage, [current, apply("d", current), speed])
        return Equations(list(_UNITS), [row], held=[voltage], bandwidth_hz=self.bandwidth_hz)

    def _estimates(self, fit: Fit, interval: float) -> dict[str, Estimate]:
        return {name: fit.parameter(i, unit) for i, (name, unit) in enumerate(_UNITS.items())}
