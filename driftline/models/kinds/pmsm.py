"""The d-q voltage equations of an interior permanent-magnet motor."""

from typing import Literal

from driftline.models.expressions.trees import Signal, apply, constant, parse_signal
from driftline.models.linear.motor import MotorSettings
from driftline.models.linear.terms import Equation, Equations, Rule

_UNITS = {"resistance": "Ω", "inductance_d": "H", "inductance_q": "H", "flux_linkage": "Wb"}


class Pmsm(MotorSettings):
    """v_d = R·i_d + L_d·di_d/dt - ω·L_q·i_q;  v_q = R·i_q + L_q·di_q/dt + ω·(L_d·i_d + ψ)"""

    kind: Literal["pmsm"] = "pmsm"
    v_d: Signal = "v_d"
    v_q: Signal = "v_q"
    i_d: Signal = "i_d"
    i_q: Signal = "i_q"
    speed: Signal = "speed"

    def _equations(self) -> Equations:
        names = self.v_d, self.v_q, self.i_d, self.i_q, self.speed
        v_d, v_q, i_d, i_q, speed = map(parse_signal, names)
        coupling_d, coupling_q = apply("multiply", speed, i_d), apply("multiply", speed, i_q)
        rows = [
            Equation(v_q, [i_q, coupling_d, apply("d", i_q), speed]),
            Equation(v_d, [i_d, apply("d", i_d), apply("negate", coupling_q), constant(0)]),
        ]
        held = [v_d, v_q] if self.held_voltage else []
        return Equations(
            _UNITS,
            rows,
            strict=True,
            held=held,
            bandwidth_hz=self.bandwidth_hz,
            derivation=(Rule.PMSM_SAMPLING, 0, 0),
        )
