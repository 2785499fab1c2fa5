"""The d-q voltage equations of an interior permanent-magnet motor."""

from typing import Literal

import numpy as np

from driftline.models.base import Estimate
from driftline.models.equations import Equation, Equations
from driftline.models.expressions import Signal, apply, constant, parse_signal
from driftline.models.motor import MotorSettings
from driftline.models.uncertainty import Fit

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
        return Equations(list(_UNITS), rows, strict=True, held=held, bandwidth_hz=self.bandwidth_hz)

    def _estimates(self, fit: Fit, interval: float) -> dict[str, Estimate]:
        # The currents curve between samples. Taking a line errs by up to (pole·dt)² / 12.
        resistance, *inductances, _ = np.abs(fit.theta).tolist()
        pole_squared = 0.0 if fit.mean_squares is None else 2 * fit.mean_squares[3]
        if min(inductances) > resistance * interval and np.isfinite(fit.covariance.trace()):
            pole_squared += (resistance / min(inductances)) ** 2
        error = fit.theta * [name != "flux_linkage" and name not in self.fixed for name in _UNITS]
        error *= pole_squared * interval**2 / 12
        fit = fit._replace(covariance=fit.covariance + np.diag(error**2))
        return {name: fit.parameter(i, unit) for i, (name, unit) in enumerate(_UNITS.items())}
