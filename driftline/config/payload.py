"""The keys of a stream that say how to read its payloads."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from driftline.config.clocks import TimeUnit, find_zone
from driftline.config.formats import FormatConfig
from driftline.config.signal_units import conversions, labelled
from driftline.config.types import accepted_by
from driftline.errors import suggest
from driftline.models.base import Settings
from driftline.models.registry import ModelSettings

Number = Annotated[float, Field(strict=True)]
Bound = Annotated[float, Field(strict=True, allow_inf_nan=True)]


class PayloadConfig(FormatConfig):
    time: str | None = Field(
        default=None,
        min_length=1,
        description="The field or column that holds a sample's time. By default a sample has the "
        "time at which it arrived.",
    )
    time_unit: TimeUnit | None = Field(
        default=None,
        description="The unit of a numeric time. By default it is told from the number's size, so "
        "give it for a clock that is neither an epoch nor in seconds, such as "
        "`millis()`. `filetime` is Windows' count, `spreadsheet` is days from 1900, `compact` is "
        "a date such as 20260314, and `mm:ss` or `hh:mm` says what 15:50 means.",
    )
    timezone: Annotated[str, accepted_by(find_zone)] | None = Field(
        default=None,
        description="The zone of dates that have no offset, such as `Europe/Paris` or "
        "`UTC-05:00`. The default is UTC.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None,
        description="The order of day, month and year in a date such as 03/04/26. By default a "
        "date that can be read in two ways is rejected.",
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
    units: dict[str, str] = Field(
        default_factory=dict,
        description='For each signal, the unit in which it is sent, such as `{ x = "mm" }`. It is '
        'converted to the unit that the kind wants, or with `"mm -> m"` to one that you choose. '
        "`sentinels` and `ranges` stay in the unit that is sent.",
    )
    hexadecimal: list[str] = Field(
        default_factory=list,
        description="The signals that are sent as hexadecimal text, such as `01E9`.",
    )
    model: ModelSettings = Field(
        description="The model to fit for each device. Its `kind` decides which other keys it has."
    )

    @field_validator("model")
    @classmethod
    def _labels_estimates(cls, model: Settings, info: ValidationInfo) -> Settings:
        return labelled(model, info.data.get("units", {}))

    @model_validator(mode="after")
    def _describes_a_time(self) -> Self:
        if not self.time and (self.time_unit or self.timezone):
            raise ValueError('time_unit and timezone describe a time field; add time = "FIELD"')
        if not self.time and self.date_order:
            raise ValueError('date_order describes a time field; add time = "FIELD"')
        return self

    @model_validator(mode="after")
    def _screens_signals(self) -> Self:
        signals = self.model.signals
        for key in ("sentinels", "ranges", "units", "hexadecimal"):
            for name in getattr(self, key):
                if name not in signals:
                    raise ValueError(f"{key}: {name!r} is not a signal; {suggest(name, signals)}")
        for name, (low, high) in self.ranges.items():
            if not low < high:
                raise ValueError(f"ranges: {name!r} must be [lowest, highest], not [{low}, {high}]")
        return self

    @model_validator(mode="after")
    def _converts_units(self) -> Self:
        try:
            conversions(self.model, self.units)
        except ValueError as error:
            raise ValueError(f"units: {error}") from None
        return self
