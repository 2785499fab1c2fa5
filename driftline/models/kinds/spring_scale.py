"""A load swinging on a spring of known stiffness."""

import math
from typing import Literal

from pydantic import Field

from driftline.models.base import Estimate
from driftline.models.response import SIGNIFICANT, Response, ResponseSettings, Structure
from driftline.models.uncertainty import estimate, unknown

_A0 = 4  # k/m among the fitted parameters


class SpringScale(ResponseSettings):
    """m·ẍ + c·ẋ + k·x = m·g, with x downwards from the unloaded spring's end"""

    kind: Literal["spring_scale"] = Field(
        default="spring_scale",
        description="Finds the mass on a known spring while it is still swinging.",
    )
    position: str = Field(
        default="position",
        description="The signal of the position, in m, measured downwards from the end of the "
        "unloaded spring.",
    )
    stiffness: float = Field(gt=0, le=1e50, description="The stiffness of the spring, in N/m.")
    damping: float = Field(ge=0, le=1e50, description="The viscous damping of the scale, in N·s/m.")
    gravity: float = Field(
        default=9.80665, gt=0, le=1e50, description="The acceleration of gravity, in m/s²."
    )

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.position,)

    def _structure(self) -> Structure:
        rows: list[list[float]] = [[0, 0, 1, 0, 0], [0, 0, 0, 1, -self.damping / self.stiffness]]
        return Structure(
            order=2,
            centred=False,
            crossings=True,
            constraints=(rows, [self.gravity, 0]),
            optional=["mass_from_crossings"],
        )

    def _estimates(self, response: Response) -> dict[str, Estimate]:
        mass = unknown("kg")
        if response.fit.significance(_A0) > SIGNIFICANT:
            mass = response.fit.ratio(None, _A0, "kg", scale=self.stiffness)
        return {"mass": mass, "mass_from_crossings": self._from_crossings(response)}

    def _from_crossings(self, response: Response) -> Estimate:
        """The larger root of ω² = k/m - (c/2m)²: a scale that swings is lightly damped."""
        crossings, k, c = response.header["crossings"], self.stiffness, self.damping
        *_, information, half_period, residuals = crossings["timing"]
        spare = crossings["seen"] - 3
        if spare < 0 or half_period <= 0 or c * math.pi >= k * half_period:
            return unknown("kg")
        omega = math.pi / half_period
        root = math.sqrt(k * k - (c * omega) ** 2)
        mass = (k + root) / (2 * omega**2)
        slope = (2 * mass + c * c / (2 * root)) / half_period
        # The sensor's noise sets the least spread; the crossings' own scatter may show more.
        noise = max(response.noise_variance, residuals / (spare + 2 * math.sqrt(2 * spare) + 1))
        return estimate(mass, slope**2 * noise / information, math.inf, "kg")
