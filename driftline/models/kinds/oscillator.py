"""A damped oscillation, swinging freely."""

from typing import Literal

from pydantic import Field

from driftline.models.base import Estimate
from driftline.models.response import RESONANT, Response, ResponseSettings, Structure
from driftline.models.uncertainty import Fit, unknown

_C, _A0 = 2, 4  # ω²·equilibrium and ω² among the fitted parameters


class Oscillator(ResponseSettings):
    """ẍ + 2ζω·ẋ + ω²·(x - equilibrium) = 0"""

    kind: Literal["oscillator"] = Field(
        default="oscillator",
        description="Finds the natural frequency, damping ratio and equilibrium of a free swing.",
    )
    position: str = Field(default="position", description="The signal that swings.")
    unit: str = Field(
        default="m",
        description="The unit of the position, which labels the estimate of the equilibrium.",
    )

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.position,)

    def _structure(self) -> Structure:
        return Structure(order=2)

    def _estimates(self, response: Response) -> dict[str, Estimate]:
        fit, equilibrium = response.fit, unknown(self.unit)
        if fit.significance(_A0) > RESONANT:
            equilibrium = fit.ratio(_C, _A0, self.unit, offset=response.header["output_origin"])
        return resonance(fit) | {"equilibrium": equilibrium}


def resonance(fit: Fit) -> dict[str, Estimate]:
    """From a fit whose last parameters are 2ζω and ω²."""
    if fit.significance(-1) <= RESONANT:
        return {"natural_frequency": unknown("rad/s"), "damping_ratio": unknown(None)}
    return {
        "natural_frequency": fit.product({-1: 0.5}, "rad/s"),
        "damping_ratio": fit.product({-2: 1, -1: -0.5}, None, 0.5),
    }
