"""The d-q voltage equations of an interior permanent-magnet motor."""

from typing import Literal

from pydantic import Field

from driftline.models.base import WantedUnit
from driftline.models.expressions.trees import Signal, apply, constant, parse_signal, plain_signals
from driftline.models.linear.motor import WARMING, MotorSettings
from driftline.models.linear.terms import LinearForm, Motor, Row, Rule

_UNITS = {"resistance": "Ω", "inductance_d": "H", "inductance_q": "H", "flux_linkage": "Wb"}
_ELECTRICAL = "the speed must be electrical, which is the shaft's times the pole pairs"
_NO_CURRENT = 1e-12  # A; gives a current of zero no direction


class Pmsm(MotorSettings):
    """v_d = R·i_d + L_d·di_d/dt - ω·L_q·i_q;  v_q = R·i_q + L_q·di_q/dt + ω·(L_d·i_d + ψ)"""

    kind: Literal["pmsm"] = Field(
        default="pmsm",
        description="Finds the resistance, inductances and flux linkage of a permanent-magnet "
        "synchronous motor.",
    )
    v_d: Signal = Field(
        default="v_d",
        description="The signal of the d-axis voltage, in V. A leading `=` makes it an expression.",
    )
    v_q: Signal = Field(
        default="v_q",
        description="The signal of the q-axis voltage, in V. A leading `=` makes it an expression.",
    )
    i_d: Signal = Field(
        default="i_d",
        description="The signal of the d-axis current, in A. A leading `=` makes it an expression.",
    )
    i_q: Signal = Field(
        default="i_q",
        description="The signal of the q-axis current, in A. A leading `=` makes it an expression.",
    )
    speed: Signal = Field(
        default="speed",
        description="The signal of the electrical speed, in rad/s. A leading `=` makes it an "
        "expression.",
    )

    def wanted_units(self) -> dict[str, WantedUnit]:
        return plain_signals(
            dict.fromkeys([self.v_d, self.v_q], WantedUnit("V"))
            | dict.fromkeys([self.i_d, self.i_q], WantedUnit("A"))
            | {self.speed: WantedUnit("rad/s", caution=_ELECTRICAL)}
        )

    def linear_form(self) -> LinearForm:
        names = self.v_d, self.v_q, self.i_d, self.i_q, self.speed
        v_d, v_q, i_d, i_q, speed = map(parse_signal, names)
        coupling_d, coupling_q = apply("multiply", speed, i_d), apply("multiply", speed, i_q)
        slope_d, slope_q, zero = apply("d", i_d), apply("d", i_q), constant(0)
        cross_q, cross_d = apply("d", coupling_d), apply("negate", apply("d", coupling_q))
        timing_d, timing_q = ([apply("d", v), apply("d2", v)] for v in (v_d, v_q))
        # An inverter's dead time costs a fixed voltage in the direction of the current.
        size = apply("max", apply("hypot", i_d, i_q), constant(_NO_CURRENT))
        drop_d, drop_q = apply("divide", i_d, size), apply("divide", i_q, size)
        rows = [
            Row(
                v_q,
                [i_q, coupling_d, slope_q, speed],
                allowances=[WARMING, drop_q, *timing_q, zero, slope_q, cross_q],
            ),
            Row(
                v_d,
                [i_d, slope_d, apply("negate", coupling_q), zero],
                allowances=[WARMING, drop_d, *timing_d, slope_d, zero, cross_d],
            ),
        ]
        held = [v_d, v_q] if self.held_voltage else []
        return LinearForm(
            _UNITS,
            rows,
            strict=True,
            held=held,
            bandwidth_hz=self.bandwidth_hz,
            derivation=(Rule.WINDING, 0, 0),
            motor=Motor.PMSM,
        )
