"""What a model says about its plant."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Status = Literal["warming_up", "tracking", "unexcited"]
"""How far a model has got: "warming_up" until it has estimates, "tracking" while the data
determine them, and "unexcited" while the signals vary too little to do so."""


class Estimate(NamedTuple):
    """One quantity with its standard error and 95 % interval. An unknown number is None."""

    value: float | None
    stderr: float | None
    low: float | None
    high: float | None
    unit: str | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Diagnostics:
    """How well a model fits. What a kind cannot tell is None.

    Attributes:
        measured: The latest value of the signal that the model explains.
        predicted: What the model expected that value to be.
        innovation_power: The recent mean square of the standardised errors, which is ideally 1.
        outliers: How many samples were set aside.
        change_time: When the latest change began, on the samples' clock.
    """

    measured: float | None = None
    predicted: float | None = None
    innovation_power: float | None = None
    outliers: int = 0
    change_time: float | None = None


@dataclass(frozen=True, slots=True)
class Report:
    """What a model knows after its latest sample."""

    status: Status
    estimates: dict[str, Estimate]
    diagnostics: Diagnostics = Diagnostics()
