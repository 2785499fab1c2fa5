"""Any equation that is linear in its parameters."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from driftline.estimators.least_squares import factors
from driftline.models.expressions.trees import Expression, Node, parse
from driftline.models.linear.settings import LinearSettings
from driftline.models.linear.terms import Equation, Equations
from driftline.models.values import OneOrList

MOST_OUTPUTS = 32


# One expression for all the outputs, or a list with one for each.
PerOutput = Annotated[OneOrList[Expression], Field(min_length=1, max_length=MOST_OUTPUTS)]


class Regression(LinearSettings):
    """target = Σ parameter · term"""

    kind: Literal["regression"] = "regression"
    target: PerOutput
    terms: dict[str, PerOutput] = Field(min_length=1)
    units: dict[str, str] = Field(default_factory=dict)
    weight: PerOutput = Field(default_factory=lambda: ["1"])
    noise_covariance: list[list[Expression]] = Field(default_factory=list)
    noise_variance: float | None = Field(default=None, gt=0)
    coloured_noise: bool = False
    instruments: list[PerOutput] = Field(default_factory=list)
    held: list[Expression] = Field(default_factory=list)
    bandwidth_hz: float | None = Field(default=None, gt=0)

    def _equations(self) -> Equations:
        if strangers := self.units.keys() - self.terms.keys():
            raise ValueError(f"units names {min(strangers)!r}, which is not one of the terms")
        if 0 < len(self.instruments) < len(self.terms):
            raise ValueError(f"instruments needs at least {len(self.terms)}, one for each term")
        terms = [self._each(f"terms.{name}", term) for name, term in self.terms.items()]
        instruments = [self._each("instruments", instrument) for instrument in self.instruments]
        weights = self._each("weight", self.weight)
        rows = [
            Equation(parse(target), [t[k] for t in terms], [z[k] for z in instruments], weights[k])
            for k, target in enumerate(self.target)
        ]
        return Equations(
            {name: self.units.get(name) for name in self.terms},
            rows,
            self._noise_covariance(),
            noise_variance=self.noise_variance,
            coloured=self.coloured_noise,
            held=[parse(text) for text in self.held],
            bandwidth_hz=self.bandwidth_hz,
        )

    def _each(self, key: str, expressions: list[str]) -> list[Node]:
        outputs = len(self.target)
        if len(expressions) not in (1, outputs):
            raise ValueError(f"{key} has {len(expressions)} expressions for {outputs} targets")
        return [parse(text) for text in expressions] * (outputs // len(expressions))

    def _noise_covariance(self) -> list[list[Node]]:
        matrix, size = [list(map(parse, row)) for row in self.noise_covariance], len(self.target)
        if matrix and [len(row) for row in matrix] != [size] * size:
            raise ValueError(f"noise_covariance must be {size} by {size}, like the targets")
        if matrix != [list(column) for column in zip(*matrix, strict=True)]:
            raise ValueError("noise_covariance must be symmetric")
        values = [[cell.value for cell in row if cell.operation == "constant"] for row in matrix]
        if matrix and all(len(row) == size for row in values):
            factors.whitener("noise_covariance", np.array(values))
        return matrix
