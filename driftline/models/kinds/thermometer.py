"""A thermometer on its way to a new temperature."""

from typing import Literal

from pydantic import Field

from driftline.models.base import Estimate
from driftline.models.response import SIGNIFICANT, Response, ResponseSettings, Structure
from driftline.models.uncertainty import unknown

_C, _A = 1, 2  # T∞/τ and 1/τ among the fitted parameters
_LIKE_THE_LAST = 1 / 3  # the relative spread of 1/τ from one plunge to the next
_RESTING = 20  # samples without a move before the reading is final; ten times more after a plunge


class Thermometer(ResponseSettings):
    """τ·dT/dt + T = T∞"""

    kind: Literal["thermometer"] = Field(
        default="thermometer",
        description="Predicts the temperature at which a slow sensor will settle.",
    )
    temperature: str = Field(
        default="temperature", description="The signal of the sensor's reading."
    )
    time_constant: float | None = Field(
        default=None,
        gt=0,
        description="The sensor's time constant in seconds, if it is known. Giving it makes the "
        "prediction come sooner. By default it is fitted.",
    )
    unit: str = Field(
        default="°C",
        description="The unit of the reading, which labels the estimated temperatures.",
    )

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.temperature,)

    def _structure(self) -> Structure:
        if self.time_constant is None:
            return Structure(order=1)
        return Structure(order=1, constraints=([[0, 0, 1]], [1 / self.time_constant]))

    def _estimates(self, response: Response) -> dict[str, Estimate]:
        fit, origin = response.fit, response.header["output_origin"]
        now = response.output(self.unit)
        final, time_constant = unknown(self.unit), unknown("s")
        usable = fit.significance(_A) > SIGNIFICANT
        if not usable and (earlier := response.header["earlier_a1"]) > 0:
            fit = fit.with_prior(_A, earlier, (_LIKE_THE_LAST * earlier) ** 2)
            usable = fit.significance(_A) > 2.5
        if usable:
            final = fit.ratio(_C, _A, self.unit, offset=origin)
            time_constant = fit.ratio(None, _A, "s")
        elif _is_resting(response):
            final = now
        return {"final_temperature": final, "temperature": now, "time_constant": time_constant}


def _is_resting(response: Response) -> bool:
    """Whether the reading is where it was when the fit began."""
    if response.samples < _RESTING * (10 if response.header["changes"] else 1):
        return False
    start, *rest, known = response.header["filtered"]
    move = [start - 1, *rest]
    return bool((response.fit.theta @ move + known) ** 2 <= 16 * response.fit.variance(move))
