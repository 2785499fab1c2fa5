"""Any equation that is linear in its parameters."""

from typing import Literal

from pydantic import Field

from driftline.models.base import Estimate
from driftline.models.expressions import Expression, parse
from driftline.models.linear import Equations, LinearSettings
from driftline.models.uncertainty import Fit


class Regression(LinearSettings):
    """target = Σ parameter · term"""

    kind: Literal["regression"] = "regression"
    target: Expression
    terms: dict[str, Expression] = Field(min_length=1)
    units: dict[str, str] = Field(default_factory=dict)
    weight: Expression = "1"
    bandwidth_hz: float | None = Field(default=None, gt=0)

    def _equations(self) -> Equations:
        if strangers := self.units.keys() - self.terms.keys():
            raise ValueError(f"units names {min(strangers)!r}, which is not one of the terms")
        row = parse(self.target), [parse(term) for term in self.terms.values()]
        return Equations(list(self.terms), [row], parse(self.weight), (), self.bandwidth_hz)

    def _estimates(self, fit: Fit, interval: float) -> dict[str, Estimate]:
        return {name: fit.parameter(i, self.units.get(name)) for i, name in enumerate(self.terms)}
