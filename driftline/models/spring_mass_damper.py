"""A mass on a spring and a damper, pushed by a measured force."""

from typing import Literal

from driftline.models.base import Estimate
from driftline.models.response import SIGNIFICANT, Response, ResponseSettings, Structure
from driftline.models.uncertainty import unknown

_B, _A1, _A0 = 4, 5, 6  # 1/M, D/M and K/M among the fitted parameters


class SpringMassDamper(ResponseSettings):
    """M·ẍ + D·ẋ + K·(x - offset) = force"""

    kind: Literal["spring_mass_damper"] = "spring_mass_damper"
    force: str = "force"
    position: str = "position"

    @property
    def signals(self) -> tuple[str, ...]:
        return self.force, self.position

    def _structure(self) -> Structure:
        return Structure(order=2, forced=True)

    def _estimates(self, response: Response) -> dict[str, Estimate]:
        fit = response.fit
        pushed = abs(fit.significance(_B)) > SIGNIFICANT
        springy = fit.significance(_A0) > SIGNIFICANT

        def quantity(
            known: bool, powers: dict[int, float], unit: str, scale: float = 1
        ) -> Estimate:
            return fit.product(powers, unit or None, scale) if known else unknown(unit or None)

        return {
            "mass": quantity(pushed, {_B: -1}, "kg"),
            "damping": quantity(pushed, {_A1: 1, _B: -1}, "N·s/m"),
            "stiffness": quantity(pushed, {_A0: 1, _B: -1}, "N/m"),
            "natural_frequency": quantity(springy, {_A0: 0.5}, "rad/s"),
            "damping_ratio": quantity(springy, {_A1: 1, _A0: -0.5}, "", 0.5),
        }
