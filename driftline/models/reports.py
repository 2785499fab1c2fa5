"""What a model says about its plant."""

from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

from driftline.kernels.arrays import Array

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


class Path(NamedTuple):
    """The course of the first estimate that a condition names, with its 95 % band."""

    name: str  # of the entry in time_until
    condition: str
    subject: str
    unit: str | None
    goal: float | None  # the subject's value at which the condition begins, if that is fixed
    seconds: Array  # from the latest sample
    value: Array
    low: Array
    high: Array


class Note(NamedTuple):
    """Something that is wrong: a `code` for programs, and a `text` that says what to do."""

    code: str
    text: str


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
    """What a model knows after its latest sample.

    Attributes:
        fit: "poor" when the errors are not what the model expects, so that the intervals may
            mislead, and otherwise "good". It is None until the model can tell.
        notes: What is wrong, and what to do about it.
    """

    status: Status
    estimates: dict[str, Estimate]
    diagnostics: Diagnostics = Diagnostics()
    fit: Literal["good", "poor"] | None = None
    notes: tuple[Note, ...] = ()

    def __setstate__(self, state: list[Any]) -> None:
        """Fields that are newer than the pickle take their defaults."""
        for index, field in enumerate(fields(self)):
            value = state[index] if index < len(state) else field.default
            object.__setattr__(self, field.name, value)
