"""The keys of a stream that say how to read its payloads."""

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from driftline.config.formats import FormatConfig
from driftline.config.types import accepted_by
from driftline.errors import suggest
from driftline.models.registry import ModelSettings

Number = Annotated[float, Field(strict=True)]
Bound = Annotated[float, Field(strict=True, allow_inf_nan=True)]


def _check_timezone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'unknown zone {name!r}; use a name such as "Europe/Paris"') from None


class PayloadConfig(FormatConfig):
    time: str | None = Field(
        default=None,
        min_length=1,
        description="The field or column that holds a sample's time. By default a sample has the "
        "time at which it arrived.",
    )
    time_unit: Literal["s", "ms", "us", "ns"] | None = Field(
        default=None,
        description="The unit of a numeric time. By default it is told from the number's size, so "
        "give it for a clock that is neither an epoch nor in seconds, such as "
        "`millis()`.",
    )
    timezone: Annotated[str, accepted_by(_check_timezone)] | None = Field(
        default=None,
        description="The zone of ISO times that have no offset, such as `Europe/Paris`. The "
        "default is UTC.",
    )
    sequence: str | None = Field(
        default=None,
        min_length=1,
        description="A field that counts the samples, by which repeats are recognised without a "
        "clock.",
    )
    device: str | None = Field(
        default=None,
        min_length=1,
        description="The field that holds the device's identity, for devices that share a topic.",
    )
    sentinels: dict[str, list[Number]] = Field(
        default_factory=dict,
        description="For each signal, the values that stand for a missing reading, such as `{ "
        "temp = [85, -127] }`.",
    )
    ranges: dict[str, tuple[Bound, Bound]] = Field(
        default_factory=dict,
        description="For each signal, the lowest and highest possible value, such as `{ flow = "
        "[0, inf] }`. A reading outside them counts as missing.",
    )
    model: ModelSettings = Field(
        description="The model to fit for each device. Its `kind` decides which other keys it has."
    )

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
