"""What a model says about its plant."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Status = Literal["warming_up", "tracking", "unexcited"]


class Estimate(NamedTuple):
    """One quantity with its standard error and 95 % interval. An unknown number is None."""

    value: float | None
    stderr: float | None
    low: float | None
    high: float | None
    unit: str | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Diagnostics:
    """How well a model fits. What a kind cannot tell is None."""

    measured: float | None = None  # the latest value of the signal that the model explains
    predicted: float | None = None  # what the model expected it to be
    innovation_power: float | None = None  # recent mean squared standardised error; ideally 1
    outliers: int = 0  # samples set aside
    change_time: float | None = None  # when the latest change began, on the samples' clock


@dataclass(frozen=True, slots=True)
class Report:
    """What a model knows after its latest sample."""

    status: Status
    estimates: dict[str, Estimate]
    diagnostics: Diagnostics = Diagnostics()
