"""The configuration file: its keys, and messages that say how to mend it."""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from driftline.models import ModelSettings
from driftline.service.addresses import Address, BrokerUrl
from driftline.service.config_keys import keys_at
from driftline.service.errors import UserError, suggest
from driftline.service.topics import (
    EVENTS_TOPIC,
    STATUS_TOPIC,
    compile_filter,
    estimate_topic,
    is_output,
)


def _accepted_by(parse: Callable[[str], object]) -> AfterValidator:
    def validate(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(validate)


def _check_stream_name(name: str) -> None:
    if not re.fullmatch(r"[\w-]+", name):
        raise ValueError("a stream's name is a topic level: use only letters, digits, _ and -")
    if (topic := estimate_topic(name, "")) in (STATUS_TOPIC, EVENTS_TOPIC):
        raise ValueError(f"{topic} is the service's own topic; rename the stream")


def _check_timezone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'unknown zone {name!r}; use a name such as "Europe/Paris"') from None


Listen = Annotated[str, _accepted_by(Address.parse)]
Seconds = Annotated[float, Field(strict=True)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class MqttConfig(_Table):
    url: Annotated[str, _accepted_by(BrokerUrl.parse)] | None = Field(default=None, repr=False)
    qos: Literal[0, 1, 2] = 1


class BrokerConfig(_Table):
    listen: Listen = "127.0.0.1:1883"


class HttpConfig(_Table):
    listen: Listen = "127.0.0.1:9464"


class StateConfig(_Table):
    path: Path | None = None


class StreamConfig(_Table):
    topic: Annotated[str, _accepted_by(compile_filter)]
    time: str | None = Field(default=None, min_length=1)
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    timezone: Annotated[str, _accepted_by(_check_timezone)] | None = None
    sample_period: Seconds | None = Field(default=None, gt=0)
    publish_interval: Seconds = Field(default=1.0, ge=0)
    stale_after: Seconds = Field(default=600.0, gt=0)
    fuse: bool = Field(default=False, strict=True)
    model: ModelSettings

    @model_validator(mode="after")
    def _has_one_clock(self) -> Self:
        if self.time and self.sample_period:
            raise ValueError("time and sample_period both set the clock; remove one")
        if not self.time and (self.time_unit or self.timezone):
            raise ValueError('time_unit and timezone describe a time field; add time = "FIELD"')
        return self

    @model_validator(mode="after")
    def _has_devices_to_fuse(self) -> Self:
        if self.fuse and not compile_filter(self.topic).groups:
            raise ValueError(
                "fuse needs several devices, and a topic without a wildcard has one; "
                'put "+" or "#" in the topic, or remove fuse'
            )
        return self


class Config(_Table):
    mqtt: MqttConfig = MqttConfig()
    broker: BrokerConfig = BrokerConfig()
    http: HttpConfig = HttpConfig()
    state: StateConfig = StateConfig()
    streams: dict[Annotated[str, _accepted_by(_check_stream_name)], StreamConfig] = Field(
        min_length=1
    )

    @model_validator(mode="after")
    def _reads_no_output(self) -> Self:
        for name, stream in self.streams.items():
            if is_output(stream.topic, self.streams):
                raise ValueError(
                    f"streams.{name}.topic: the service itself publishes on {stream.topic!r}; "
                    "give the topic that the sensors publish on"
                )
        return self


def load_config(path: str | Path) -> Config:
    """Read a TOML file, or raise a UserError with one line per fault."""
    try:
        document = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UserError(f"{path}: not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path}: not valid TOML: {error}") from None
    try:
        return Config.model_validate(document)
    except ValidationError as error:
        faults = (f"{path}: {_describe(fault, document)}" for fault in error.errors())
        raise UserError("\n".join(faults)) from None


def _describe(fault: ErrorDetails, document: dict[str, Any]) -> str:
    key = ".".join(str(part) for part in fault["loc"] if part != "[key]")
    match fault["type"]:
        case "missing" | "too_short" if key == "streams":
            fix = "add a [streams.NAME] table with a topic and a model"
        case "missing":
            fix = "this key is required; add it"
        case "extra_forbidden":
            known = keys_at(Config, document, fault["loc"][:-1])
            fix = "unknown key; " + (
                suggest(str(fault["loc"][-1]), known) if known else "remove it"
            )
        case "model_type" | "dict_type":
            fix = f"expected a table, such as [{key}]"
        case _:
            fix = fault["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
            if fault["msg"].startswith("Input should") and key != "mqtt.url":
                fix += f", not {fault['input']!r}"
    return f"{key}: {fix}" if key else fix
