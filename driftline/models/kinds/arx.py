"""A difference equation between an input and an output."""

from typing import Literal

from pydantic import Field

from driftline.models.expressions.trees import (
    LONGEST_LAG,
    Node,
    Signal,
    constant,
    lag,
    parse_signal,
)
from driftline.models.linear.kind import LinearKind
from driftline.models.linear.terms import LinearForm, Row, Rule


class Arx(LinearKind):
    """y[k] = Σ aᵢ·y[k-i] + Σ bⱼ·u[k-delay-j+1] + offset + e[k] + Σ cᵢ·e[k-i]"""

    kind: Literal["arx"] = Field(
        default="arx",
        description="Fits a difference equation from an input to an output, for evenly spaced "
        "samples.",
    )
    output: Signal = Field(
        default="output",
        description="The signal of the output y. A leading `=` makes it an expression.",
    )
    input: Signal | None = Field(
        default=None,
        description="The signal of the input u. A leading `=` makes it an expression. Without an "
        "input the model is an autoregression.",
    )
    na: int = Field(
        default=1, ge=0, le=100, description="The number of past outputs in the equation."
    )
    nb: int = Field(
        default=1, ge=0, le=100, description="The number of input terms in the equation."
    )
    nc: int = Field(
        default=0,
        ge=0,
        le=32,
        description="The number of past errors in the equation, fitted by extended least squares. "
        "Setting it equal to `na` removes the bias from noise on the output's "
        "sensor.",
    )
    delay: int = Field(
        default=1,
        ge=0,
        le=LONGEST_LAG - 400,
        description="The number of samples before the input first affects the output.",
    )
    instrumental: bool = Field(
        default=False,
        description="Whether to use older inputs as instruments, which removes the bias from "
        "noise of any colour. It is valid in open loop only.",
    )

    def _names(self) -> list[str]:
        orders = {"a": self.na, "b": self.nb if self.input else 0, "c": self.nc}
        a, b, c = ([f"{x}{i + 1}" for i in range(order)] for x, order in orders.items())
        return [*a, *b, "offset", *c]

    def linear_form(self) -> LinearForm:
        if not self.input and self.nb > 1:
            raise ValueError('nb needs an input; add input = "FIELD"')
        if self.instrumental and (self.nc or not (self.input and self.nb)):
            raise ValueError("instrumental needs an input, and cannot go with nc")
        y = parse_signal(self.output)

        def inputs(count: int) -> list[Node]:
            return _lags(parse_signal(self.input), self.delay, count) if self.input else []

        terms = [*_lags(y, 1, self.na), *inputs(self.nb), constant(1)]
        # Past inputs explain the past outputs but, in open loop, none of the noise.
        instruments = [*inputs(self.nb + 3 * self.na), constant(1)] if self.instrumental else []
        rule = Rule.ARX_GAIN if self.input and self.nb else Rule.AS_FITTED
        return LinearForm(
            dict.fromkeys(self._names()),
            [Row(y, terms, instruments)],
            noise_terms=self.nc,
            derivation=(rule, self.na, self.nb),
        )


def _lags(signal: Node, first: int, count: int) -> list[Node]:
    return [lag(signal, k) for k in range(first, first + count)]
