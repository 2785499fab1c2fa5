"""The keys of a stream that say how to read its payloads."""

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from driftline.models import ModelSettings
from driftline.service.config_types import Table, accepted_by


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
    model: ModelSettings

    @model_validator(mode="after")
    def _describes_a_time(self) -> Self:
        if not self.time and (self.time_unit or self.timezone):
            raise ValueError('time_unit and timezone describe a time field; add time = "FIELD"')
        return self
