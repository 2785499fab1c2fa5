"""The whole configuration."""

import re
from typing import Annotated, Self

from pydantic import Field, model_validator

from driftline.config.access import BrokerConfig, HttpConfig, MqttConfig
from driftline.config.stream import StreamConfig
from driftline.config.topics import PREFIX, RESERVED_TOPICS, estimate_topic, is_output
from driftline.config.types import ConfigFile, Seconds, Table, accepted_by


def _check_stream_name(name: str) -> None:
    if not re.fullmatch(r"[\w-]+", name):
        raise ValueError("a stream's name is a topic level: use only letters, digits, _ and -")
    if (topic := estimate_topic(name, "")) in RESERVED_TOPICS:
        raise ValueError(f"{topic} is the service's own topic; rename the stream")


class StateConfig(Table):
    path: ConfigFile | None = Field(
        default=None,
        description="The SQLite file that keeps the state of all devices. Without it, nothing "
        "that was learned survives a restart.",
    )
    commit_interval: Seconds = Field(
        default=15.0,
        gt=0,
        description="The most seconds that a sample waits to be stored. A longer interval writes "
        "less to the disk, and a crash loses up to this much of what came at QoS 0. Keep it below "
        "the time after which the broker sends an unacknowledged message again.",
    )
    idle_after: Seconds = Field(
        default=86_400.0,
        gt=0,
        description="The seconds of silence after which a stale, stored device leaves memory.",
    )


class MetricsConfig(Table):
    max_devices: int = Field(
        default=500,
        ge=0,
        description="How many devices of each stream have Prometheus series of their own. With 0, "
        "none has.",
    )
    # The least leaves an alert the time to see a device as silent.
    expire_after: Seconds = Field(
        default=3600.0, ge=300, description="The seconds for which a stale device keeps its series."
    )


class Config(Table):
    """A checked configuration file, as `load_config` returns it. Each table is an attribute."""

    mqtt: MqttConfig = Field(
        default=MqttConfig(), description="How the service connects to its MQTT broker."
    )
    broker: BrokerConfig = Field(
        default=BrokerConfig(),
        description="The embedded broker, which runs only if `mqtt.url` is left out.",
    )
    http: HttpConfig = Field(
        default=HttpConfig(),
        description="The server of the live page, the API, the health checks and the metrics.",
    )
    state: StateConfig = Field(
        default=StateConfig(), description="Where the service stores what it has learned."
    )
    metrics: MetricsConfig = Field(
        default=MetricsConfig(),
        description="The limits on the Prometheus series of single devices.",
    )
    streams: dict[Annotated[str, accepted_by(_check_stream_name)], StreamConfig] = Field(
        min_length=1,
        description="A table for each stream, which joins topics to a model. A stream's name is "
        "made of letters, digits, `_` and `-`, and cannot be `status`, `events`, "
        "`commands` or `values`.",
    )

    @model_validator(mode="after")
    def _reads_no_output(self) -> Self:
        for name, stream in self.streams.items():
            for topic in stream.filters:
                if any(is_output(topic, self.streams, own) for own in (PREFIX, self.mqtt.prefix)):
                    raise ValueError(
                        f"streams.{name}.topic: the service itself publishes on {topic!r}; "
                        "give the topic that the sensors publish on"
                    )
        return self
