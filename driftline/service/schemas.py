"""JSON Schemas of the configuration and of what the service publishes."""

from typing import Any, Literal

from pydantic import BaseModel, Field
from pydantic.json_schema import models_json_schema

from driftline.config.root import Config
from driftline.models.base import Settings
from driftline.models.registry import BUILT_IN, find_kind, is_built_in

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


class Estimate(BaseModel):
    """One quantity. An unknown number is null."""

    value: float | None
    stderr: float | None = Field(description="The standard error.")
    low: float | None = Field(description="The lower end of the 95 % interval.")
    high: float | None = Field(description="The upper end of the 95 % interval.")
    unit: str | None


class Note(BaseModel):
    """Something that is wrong."""

    code: str = Field(description="A short name for programs. Later releases may add codes.")
    text: str = Field(description="What is wrong and what to do, as plain text.")


class EstimateMessage(BaseModel):
    """Published retained on driftline/STREAM/DEVICE. Later releases may add fields."""

    stream: str
    device: str | None = Field(description="null for a stream's fused estimate.")
    devices: int = Field(default=1, description="Only when fused: how many devices it combines.")
    time: float | None = Field(
        description="Of the latest sample, in seconds on the device's clock."
    )
    samples: int = Field(ge=0, description="Accepted so far.")
    changes: int = Field(ge=0, description="Changes of the plant detected so far.")
    frozen: bool = Field(description="Whether the freeze command holds the estimate.")
    status: Literal["warming_up", "tracking", "unexcited", "stale"]
    fit: Literal["good", "poor"] | None = Field(
        default=None,
        description="poor when the errors are not what the model expects, so that the intervals "
        "may mislead; null until the model can tell.",
    )
    notes: list[Note] = []
    estimates: dict[str, Estimate]


def estimate_schema() -> dict[str, Any]:
    return _DIALECT | EstimateMessage.model_json_schema()


def config_schema() -> dict[str, Any]:
    """A `model` table is checked against the built-in kind that it names."""
    kinds = {kind: find_kind(kind) for kind in BUILT_IN if is_built_in(kind)}
    mode: Literal["validation"] = "validation"
    tables: list[type[BaseModel]] = [Config, *kinds.values()]
    references, shared = models_json_schema([(table, mode) for table in tables])
    definitions = shared["$defs"]
    stream_keys = definitions["StreamConfig"]["properties"]
    any_kind = {"type": "string", "description": Settings.model_fields["kind"].description}
    stream_keys["model"] = {
        "type": "object",
        "description": stream_keys["model"]["description"],
        "required": ["kind"],
        "properties": {"kind": any_kind | {"examples": list(kinds)}},
        "allOf": [
            {"if": {"properties": {"kind": {"const": kind}}}, "then": references[settings, mode]}
            for kind, settings in kinds.items()
        ],
    }
    definitions.pop("Settings", None)
    return {**_DIALECT, **definitions.pop("Config"), "title": "Driftline", "$defs": definitions}
