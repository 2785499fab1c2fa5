"""Any equation that is linear in its parameters."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from driftline.estimators.least_squares import factors
from driftline.models.expressions.trees import Expression, Node, parse
from driftline.models.linear.kind import LinearKind
from driftline.models.linear.terms import LinearForm, Row
from driftline.models.values import OneOrList

MOST_OUTPUTS = 32


# One expression for all the outputs, or a list with one for each.
PerOutput = Annotated[OneOrList[Expression], Field(min_length=1, max_length=MOST_OUTPUTS)]


class Regression(LinearKind):
    """target = Σ parameter · term"""

    kind: Literal["regression"] = Field(
        default="regression", description="Fits any equation that is linear in its parameters."
    )
    target: PerOutput = Field(
        description="The expression that the terms add up to. A list gives several equations that "
        "share their parameters."
    )
    terms: dict[str, PerOutput] = Field(
        min_length=1,
        description="Each parameter's name and the expression that it multiplies. With several "
        "targets, give a list of expressions or one for all.",
    )
    units: dict[str, str] = Field(
        default_factory=dict,
        description="The unit of each parameter, by name, which labels its estimate.",
    )
    weight: PerOutput = Field(
        default_factory=lambda: ["1"],
        description="An expression for the inverse of a sample's relative noise variance. With "
        "several targets, give a list of expressions or one for all.",
    )
    noise_covariance: list[list[Expression]] = Field(
        default_factory=list,
        description="The covariance of the noise on several targets. Its entries are expressions, "
        "so it may change with each sample.",
    )
    noise_variance: float | None = Field(
        default=None,
        gt=0,
        description="The noise variance of a sample of weight 1, in the target's unit squared. By "
        "default it is estimated.",
    )
    coloured_noise: bool = Field(
        default=False,
        description="Whether the standard errors allow for autocorrelated errors. They always do "
        "if the equation has a derivative.",
    )
    instruments: list[PerOutput] = Field(
        default_factory=list,
        description="Expressions that follow the terms but not the noise. Give at least one for "
        "each term.",
    )
    held: list[Expression] = Field(
        default_factory=list,
        description="The signals that stay constant between samples, as commands do. The others "
        "are taken to move in a straight line.",
    )
    bandwidth_hz: float | None = Field(
        default=None,
        gt=0,
        description="The cut-off of the filter behind `d()` and `d2()`, in Hz. Set it above the "
        "plant's motion and well below the sample rate. The default is a thirtieth of "
        "the sample rate.",
    )

    def linear_form(self) -> LinearForm:
        if strangers := self.units.keys() - self.terms.keys():
            raise ValueError(f"units names {min(strangers)!r}, which is not one of the terms")
        if 0 < len(self.instruments) < len(self.terms):
            raise ValueError(f"instruments needs at least {len(self.terms)}, one for each term")
        terms = [self._each(f"terms.{name}", term) for name, term in self.terms.items()]
        instruments = [self._each("instruments", instrument) for instrument in self.instruments]
        weights = self._each("weight", self.weight)
        rows = [
            Row(parse(target), [t[k] for t in terms], [z[k] for z in instruments], weights[k])
            for k, target in enumerate(self.target)
        ]
        return LinearForm(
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
