"""What every model kind provides: named signals in, named estimates out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from driftline.estimators.steps import Steps, finish
from driftline.kernels.arrays import Array
from driftline.models.fusion import pool_reports
from driftline.models.reports import Diagnostics, Estimate, Report, Status

__all__ = [
    "Diagnostics",
    "Estimate",
    "Log",
    "Model",
    "Report",
    "Settings",
    "Status",
    "Track",
    "Tuning",
    "WantedUnit",
]


class Log(NamedTuple):
    """An unbroken run of one device's samples, as `Model.update_many` takes them."""

    times: Array
    values: Array


class Track(NamedTuple):
    """One quantity at each sample of a log. The standard error is infinite where it is unknown."""

    values: Array
    stderrs: Array


@dataclass(frozen=True, slots=True)
class Tuning:
    keys: dict[str, Any]  # of the `model` table, to replace
    notes: Sequence[str] = ()  # lines for the user, such as standard errors


class WantedUnit(NamedTuple):
    """The unit in which a kind takes a signal."""

    unit: str | None
    key: str | None = None  # if any unit will do, the key of the `model` table that names it
    caution: str | None = None  # why it is converted only if the user spells the conversion out


class Model(ABC):
    """One device's estimator. It does no I/O and never reads the clock."""

    __slots__ = ()

    @abstractmethod
    def update(self, time: float, values: Sequence[float]) -> bool:
        """Take one sample, and say whether it had the signals that this kind needs.

        `time` is in seconds and never decreases, except across `interrupt`. `values` follows
        the order of the settings' `signals`; NaN marks a missing one.
        """

    def update_many(self, times: Array, values: Array) -> int:
        """Take one sample per row, exactly as `update` would; return how many were usable."""
        return sum(map(self.update, times.tolist(), values.tolist()))

    @property
    def changes(self) -> int:
        """How many changes of the plant have been detected. Read after every message."""
        return 0

    @abstractmethod
    def interrupt(self) -> None:
        """Clear lags and filters but keep the parameters: the next sample follows a break."""

    @abstractmethod
    def report(self) -> Report:
        """Solve for the estimates. This costs far more than `update` and changes nothing."""

    @abstractmethod
    def to_bytes(self) -> bytes:
        """Everything learned so far, in a versioned format."""

    @abstractmethod
    def restore(self, data: bytes) -> None:
        """Continue from `to_bytes`; raise ValueError, unchanged, if the state does not fit."""


class Settings(BaseModel, ABC):
    """The `model` table of a stream. One instance serves all of the stream's devices."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    kind: str = Field(description="The name of a built-in kind of model, or of one from a plugin.")

    @property
    @abstractmethod
    def signals(self) -> tuple[str, ...]:
        """The fields that a sample holds, such as `force` or `ENERGY.Power[0]`."""

    @abstractmethod
    def build(self) -> Model:
        """A fresh model for one device."""

    def wanted_units(self) -> dict[str, WantedUnit]:
        """By signal, the unit to which a stream converts it. Other signals come as they are."""
        return {}

    def fuse(self, models: Sequence[Model]) -> Report:
        """One report for devices that share their true parameters."""
        return finish(self._fusing(models))

    def _fusing(self, models: Iterable[Model]) -> Steps[Report]:
        """A model may learn at any pause, so each is read within one step."""
        return pool_reports(model.report() for model in models)

    def smooth(self, log: Log) -> dict[str, Track]:
        """Each estimate at each sample, from the whole log."""
        raise ValueError(f"the kind {self.kind} cannot be smoothed")

    def tune(self, logs: Sequence[Log], progress: Callable[[float], None]) -> Tuning:
        """The settings that explain the logs best. Calls `progress` with each score tried."""
        raise ValueError(f"{self.kind} has nothing to tune")


def fuse_in_steps(settings: Settings, models: Iterable[Model]) -> Steps[Report]:
    """What `settings.fuse` gives. A kind that has replaced that method takes a single step."""
    if type(settings).fuse is not Settings.fuse:
        return settings.fuse(list(models))
    return (yield from settings._fusing(models))  # noqa: SLF001
