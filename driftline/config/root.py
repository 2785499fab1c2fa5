"""The whole configuration."""

import re
from typing import Annotated, Self

from pydantic import Field, model_validator

from driftline.config.access import BrokerConfig, HttpConfig, MqttConfig
from driftline.config.stream import StreamConfig
from driftline.config.topics import RESERVED_TOPICS, estimate_topic, is_output
from driftline.config.types import ConfigFile, Seconds, Table, accepted_by


def _check_stream_name(name: str) -> None:
    if not re.fullmatch(r"[\w-]+", name):
        raise ValueError("a stream's name is a topic level: use only letters, digits, _ and -")
    if (topic := estimate_topic(name, "")) in RESERVED_TOPICS:
        raise ValueError(f"{topic} is the service's own topic; rename the stream")


class StateConfig(Table):
    path: ConfigFile | None = None
    idle_after: Seconds = Field(default=86_400.0, gt=0)


class MetricsConfig(Table):
    max_devices: int = Field(default=500, ge=0)
    # The least leaves an alert the time to see a device as silent.
    expire_after: Seconds = Field(default=3600.0, ge=300)


class Config(Table):
    mqtt: MqttConfig = MqttConfig()
    broker: BrokerConfig = BrokerConfig()
    http: HttpConfig = HttpConfig()
    state: StateConfig = StateConfig()
    metrics: MetricsConfig = MetricsConfig()
    streams: dict[Annotated[str, accepted_by(_check_stream_name)], StreamConfig] = Field(
        min_length=1
    )

    @model_validator(mode="after")
    def _reads_no_output(self) -> Self:
        for name, stream in self.streams.items():
            for topic in (each for each in stream.filters if is_output(each, self.streams)):
                raise ValueError(
                    f"streams.{name}.topic: the service itself publishes on {topic!r}; "
                    "give the topic that the sensors publish on"
                )
        return self
