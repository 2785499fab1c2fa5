"""The keys of a stream that say which format its payloads have, and where their samples are."""

from pydantic import Field

from driftline.config.types import Table


class FormatConfig(Table):
    batch: str | None = Field(
        default=None,
        min_length=1,
        description="The path to the array of records within a payload, such as `data.samples`.",
    )
