"""The keys of a stream."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from driftline.config.payload import PayloadConfig
from driftline.config.sparkplug import is_sparkplug, subscription
from driftline.config.topics import compile_filter
from driftline.config.types import Seconds, accepted_by

Filter = Annotated[str, accepted_by(compile_filter)]


class StreamConfig(PayloadConfig):
    topic: Filter | None = Field(
        default=None,
        description="The MQTT filter to subscribe to. Each distinct match of its wildcards is one "
        "device with its own estimator. Either this or `topics` is required.",
    )
    topics: dict[str, Filter] = Field(
        default_factory=dict,
        description="An MQTT filter for each of the model's signals, for devices that publish "
        "each signal on its own topic. Give it instead of `topic`.",
    )
    trigger: str | None = Field(
        default=None,
        description="The one signal whose arrival makes a sample, while the others keep their "
        "last values. It goes with `topics` or `max_age`. By default the messages of "
        "one reading are paired.",
    )
    pair_window: Seconds | None = Field(
        default=None,
        ge=0,
        description="The most seconds between the first and last message of one reading. By "
        "default it is 0.5, and a device must show that it repeats itself. With 0, every "
        "message makes a sample.",
    )
    max_age: Annotated[float, Field(strict=True, allow_inf_nan=True)] | None = Field(
        default=None,
        gt=0,
        description="The seconds for which a signal that a message leaves out keeps its last "
        "value, or `inf` for ever. With `topics` the default is `stale_after`; with `topic`, "
        "no value is kept by default.",
    )
    sample_period: Seconds | None = Field(
        default=None,
        gt=0,
        description="The seconds between samples, whose times are then counted from 0. Give it "
        "instead of `time`.",
    )
    reorder_window: Seconds | None = Field(
        default=None,
        gt=0,
        description="How long a sample waits for older ones that arrive out of order. It is in "
        "seconds, or in counts of `sequence` if the stream has one.",
    )
    catch_up_wait: Seconds = Field(
        default=45.0,
        ge=0,
        description="After a restart or a lost connection, the seconds for which samples that "
        "follow a gap wait for the broker to send older ones. Each older one renews the wait, up "
        "to 20 times its length in all, and 0 turns it off. It acts with a state file and a "
        "`time` or `sequence`.",
    )
    catch_up_samples: int = Field(
        default=10_000,
        ge=1,
        description="The most samples that one device holds during `catch_up_wait`.",
    )
    publish_interval: Seconds = Field(
        default=1.0,
        ge=0,
        description="The least number of seconds between a device's estimates. The newest always "
        "goes out, and 0 publishes after every message with an accepted sample.",
    )
    stale_after: Seconds = Field(
        default=600.0,
        gt=0,
        description="The seconds without an accepted sample after which a device's status turns "
        "`stale`.",
    )
    max_devices: int = Field(
        default=200_000,
        ge=1,
        description="The most devices that the stream may have. Further ones are refused and "
        "counted.",
    )
    fuse: bool = Field(
        default=False,
        strict=True,
        description="Whether one fused estimate for all devices is published too. It needs a "
        "wildcard in the topic, or `device`.",
    )
    value_topics: bool = Field(
        default=False,
        strict=True,
        description="Whether each estimate is also published as a plain number on a topic of its "
        "own.",
    )
    home_assistant: bool = Field(
        default=False,
        strict=True,
        description="Whether the estimates are announced to Home Assistant as sensors.",
    )
    request_rebirth: bool = Field(
        default=False,
        strict=True,
        description="Whether a Sparkplug B edge node is asked to send its births again, when one "
        "of its aliases is unknown or one of its messages was missed.",
    )

    @property
    def is_sparkplug(self) -> bool:
        return not self.format and is_sparkplug(self.topic or "")

    @property
    def filters(self) -> list[str]:
        if self.topic and self.is_sparkplug:
            return [subscription(self.topic)]
        return [self.topic] if self.topic else list(dict.fromkeys(self.topics.values()))

    @property
    def catches_up(self) -> bool:
        """Whether samples are sorted after an outage. No broker keeps Sparkplug's, at QoS 0."""
        return bool(self.catch_up_wait and (self.time or self.sequence)) and not self.is_sparkplug

    @property
    def holds_values(self) -> bool:
        """Whether a signal that a message leaves out keeps its last value."""
        return bool(self.topics or self.max_age)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.topic) == bool(self.topics):
            raise ValueError('give topic = "FILTER", or topics with one filter for each signal')
        signals = self.model.signals
        if self.topics and set(self.topics) != set(signals):
            raise ValueError(f"topics must name exactly the model's signals: {', '.join(signals)}")
        wildcards = {
            compile_filter(each).groups for each in (self.topic, *self.topics.values()) if each
        }
        if len(wildcards) > 1:
            raise ValueError("topics must all have as many wildcards, since those name the device")
        if self.request_rebirth and not self.is_sparkplug:
            raise ValueError('request_rebirth needs a Sparkplug topic, such as "spBv1.0/plant/#"')
        holds = self.holds_values or self.is_sparkplug
        if self.trigger is not None and not (holds and self.trigger in signals):
            raise ValueError(
                f"trigger goes with topics or max_age, and is one of {', '.join(signals)}"
            )
        if self.fuse and wildcards == {0} and not self.device:
            raise ValueError(
                "fuse needs several devices, and a topic without a wildcard has one; "
                'put "+" or "#" in the topic, or remove fuse'
            )
        return self

    @model_validator(mode="after")
    def _has_one_clock(self) -> Self:
        if self.time and self.sample_period:
            raise ValueError("time and sample_period both set the clock; remove one")
        dated = self.is_sparkplug and not self.sample_period
        if self.reorder_window and not (self.time or self.sequence or dated):
            raise ValueError("reorder_window needs a time or a sequence field to order by")
        for key in ("trigger", "sequence", "sample_period"):
            if self.pair_window and getattr(self, key):
                raise ValueError(f"{key} and pair_window both say what makes a sample; remove one")
        if self.topics and (self.sequence or self.sample_period):
            raise ValueError("sequence and sample_period need whole samples; remove it, or topics")
        return self
