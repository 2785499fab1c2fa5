"""A mass on a spring and a damper, pushed by a measured force."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from driftline.models.base import Estimate
from driftline.models.kinds.oscillator import resonance
from driftline.models.response import RESONANT, SIGNIFICANT, Response, ResponseSettings, Structure
from driftline.models.uncertainty import estimate, unknown
from driftline.models.values import Number

_B, _A1, _A0 = 4, 5, 6  # 1/M, D/M and K/M among the fitted parameters
_QUANTITIES = {"mass": (None, "kg"), "damping": (_A1, "N·s/m"), "stiffness": (_A0, "N/m")}


class SpringMassDamper(ResponseSettings):
    """M·ẍ + D·ẋ + K·(x - offset) = force"""

    kind: Literal["spring_mass_damper"] = Field(
        default="spring_mass_damper",
        description="Finds the mass, damping and stiffness of a body that a measured force moves.",
    )
    force: str = Field(default="force", description="The signal of the applied force, in N.")
    position: str = Field(default="position", description="The signal of the position, in m.")
    fixed: dict[Literal["mass", "damping", "stiffness"], Annotated[Number, Field(ge=0)]] = Field(
        default_factory=dict,
        description="The known values among `mass` (kg), `damping` (N·s/m) and `stiffness` (N/m). "
        "A mass with no spring needs `stiffness = 0`.",
    )
    bandwidth_hz: float | None = Field(
        default=None,
        gt=0,
        le=1e12,
        description="The cut-off, in Hz, of the filter that is used until the fit has found the "
        "plant's own dynamics.",
    )

    @property
    def signals(self) -> tuple[str, ...]:
        return self.force, self.position

    def _structure(self) -> Structure:
        if self.fixed.get("mass") == 0:
            raise ValueError("a fixed mass must be above 0")
        rows, values = np.zeros((2, len(self.fixed), 7))
        for k, (name, value) in enumerate(sorted(self.fixed.items())):
            rows[k, _B] = value  # M·b = 1, D·b = a1, K·b = a0
            if (index := _QUANTITIES[name][0]) is None:
                values[k] = 1
            else:
                rows[k, index] = -1
        constraints = (rows.tolist(), values[:, 0].tolist()) if self.fixed else None
        return Structure(
            2,
            forced=True,
            bandwidth_hz=self.bandwidth_hz,
            constraints=constraints,
            optional=["natural_frequency", "damping_ratio"] * (self.fixed.get("stiffness") == 0),
        )

    def _estimates(self, response: Response) -> dict[str, Estimate]:
        fit = response.fit
        # Under feedback at rest the force echoes the sensor's noise, which passes for a tiny mass
        # but not for a spring.
        moving = fit.significance(_A0) > RESONANT or self.fixed.get("stiffness") == 0
        pushed = moving and abs(fit.significance(_B)) > SIGNIFICANT
        estimates = {
            name: fit.ratio(index, _B, unit) if pushed else unknown(unit)
            for name, (index, unit) in _QUANTITIES.items()
        }
        for name, value in self.fixed.items():
            estimates[name] = estimate(value, 0, 1, _QUANTITIES[name][1])
        return estimates | resonance(fit)
