"""A thermometer on its way to a new temperature."""

from typing import Literal

from pydantic import Field

from driftline.models.base import Estimate
from driftline.models.response import SIGNIFICANT, Response, ResponseSettings, Structure
from driftline.models.uncertainty import unknown

_C, _A = 1, 2  # T∞/τ and 1/τ among the fitted parameters


class Thermometer(ResponseSettings):
    """τ·dT/dt + T = T∞"""

    kind: Literal["thermometer"] = "thermometer"
    temperature: str = "temperature"
    time_constant: float | None = Field(default=None, gt=0)
    unit: str = "°C"

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.temperature,)

    def _structure(self) -> Structure:
        if self.time_constant is None:
            return Structure(order=1)
        return Structure(order=1, constraints=([[0, 0, 1]], [1 / self.time_constant]))

    def _estimates(self, response: Response) -> dict[str, Estimate]:
        fit = response.fit
        final, time_constant = unknown(self.unit), unknown("s")
        if fit.significance(_A) > SIGNIFICANT:
            c, a = fit.theta[_C], fit.theta[_A]
            value = response.header["output_origin"] + c / a
            final = fit.derived(value, [0, 1 / a, -c / a**2], self.unit)
            time_constant = fit.product({_A: -1}, "s")
        return {
            "final_temperature": final,
            "temperature": response.output(self.unit),
            "time_constant": time_constant,
        }
