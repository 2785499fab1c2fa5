"""The keys of a stream that say which format its payloads have, and where their samples are."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from driftline.config.types import Table

FormatName = Literal["json", "cbor", "msgpack", "influx", "csv", "key_value", "collectd", "value"]
_NumberOrField = Annotated[float, Field(strict=True, gt=0)] | Annotated[str, Field(min_length=1)]


class FormatConfig(Table):
    format: FormatName | None = Field(
        default=None,
        description="The format of every payload. By default it is recognised from each one.",
    )
    batch: str | None = Field(
        default=None,
        min_length=1,
        description="The path to the array of records within a payload, such as `data.samples`.",
    )
    columns: list[str] = Field(
        default_factory=list,
        description="The names of the values in a payload that only lists them, such as "
        '`["millis", "temp"]`. An empty name skips a value.',
    )
    decimal: Literal[".", ","] = Field(
        default=".", description="The decimal mark of the numbers that a payload has as text."
    )
    record_keys: dict[Literal["name", "value", "time", "quality"], str] = Field(
        default_factory=dict,
        description="The keys of a name and value record, where they are not the usual ones, such "
        'as `{ name = "point", value = "pv" }`. An empty key says that there is none.',
    )
    good_quality: list[StrictBool | StrictInt | str] = Field(
        default_factory=list,
        description="The values of a record's quality that mean good, such as `[192]`. With any "
        "other, the reading is missing.",
    )
    block_rate: _NumberOrField | None = Field(
        default=None,
        description="The samples per second in a block of samples that starts at `time`, or the "
        "field that holds that rate.",
    )
    block_interval: _NumberOrField | None = Field(
        default=None,
        description="The interval between the samples of such a block, or the field that holds "
        "it. Give it instead of `block_rate`.",
    )
    block_interval_unit: Literal["s", "ms", "us", "ns"] | None = Field(
        default=None,
        description="The unit of `block_interval`. A field needs it, and a number is in seconds "
        "by default.",
    )

    @model_validator(mode="after")
    def _describes_one_layout(self) -> Self:
        named = [name for name in self.columns if name]
        if len(set(named)) < len(named):
            raise ValueError('columns has a name twice; write "" for a value that is not needed')
        if self.block_rate and self.block_interval:
            raise ValueError("block_rate and block_interval say the same thing; remove one")
        if isinstance(self.block_interval, str) and not self.block_interval_unit:
            raise ValueError(
                f'say which unit {self.block_interval!r} is in, as in block_interval_unit = "ms"'
            )
        if self.block_interval_unit and not self.block_interval:
            raise ValueError("block_interval_unit describes block_interval; add that key")
        return self

    @model_validator(mode="after")
    def _fits_its_stream(self) -> Self:
        """The time is a key of the table that extends this one."""
        if (self.block_rate or self.block_interval) and not getattr(self, "time", True):
            raise ValueError('a block starts at a time; add time = "FIELD", or use sample_period')
        return self
