"""The keys of a stream that say how to read its payloads."""

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from driftline.config.types import Table, accepted_by
from driftline.errors import suggest
from driftline.models.registry import ModelSettings

Number = Annotated[float, Field(strict=True)]
Bound = Annotated[float, Field(strict=True, allow_inf_nan=True)]


def _check_timezone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'unknown zone {name!r}; use a name such as "Europe/Paris"') from None


class PayloadConfig(Table):
    time: str | None = Field(default=None, min_length=1)
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    timezone: Annotated[str, accepted_by(_check_timezone)] | None = None
    sequence: str | None = Field(default=None, min_length=1)
    device: str | None = Field(default=None, min_length=1)
    batch: str | None = Field(default=None, min_length=1)
    sentinels: dict[str, list[Number]] = Field(default_factory=dict)
    ranges: dict[str, tuple[Bound, Bound]] = Field(default_factory=dict)
    model: ModelSettings

    @model_validator(mode="after")
    def _describes_a_time(self) -> Self:
        if not self.time and (self.time_unit or self.timezone):
            raise ValueError('time_unit and timezone describe a time field; add time = "FIELD"')
        return self

    @model_validator(mode="after")
    def _screens_signals(self) -> Self:
        signals = self.model.signals
        for key, names in (("sentinels", self.sentinels), ("ranges", self.ranges)):
            for name in names:
                if name not in signals:
                    raise ValueError(f"{key}: {name!r} is not a signal; {suggest(name, signals)}")
        for name, (low, high) in self.ranges.items():
            if not low < high:
                raise ValueError(f"ranges: {name!r} must be [lowest, highest], not [{low}, {high}]")
        return self
