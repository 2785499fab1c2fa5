"""When estimates and events go out."""

import asyncio
import logging
import math
import time
from collections.abc import Iterable

from driftline.config.topics import estimate_topic, value_topic
from driftline.engine.devices.device import Device, Owner
from driftline.engine.messages import EstimateMessage, to_json
from driftline.service.mqtt.client import Connection
from driftline.service.mqtt.home_assistant import discovery_messages

# Fusing costs time in proportion to the devices, so a stream then rests this many times as long.
_REST_PER_FUSION = 19

Source = Device | Owner
"""What has an estimate. A stream's is the fused one."""

log = logging.getLogger(__name__)


class Publisher:
    """Publishes a change at once, then at most once an interval; the newest always goes out."""

    def __init__(self, connection: Connection, discovery_prefix: str = "homeassistant") -> None:
        self._discovery_prefix = discovery_prefix
        self._discovered: set[Source] = set()
        self._connection = connection
        self._loop = asyncio.get_running_loop()
        self._resting: dict[Source, asyncio.TimerHandle] = {}
        self._unpublished: set[Source] = set()
        self._stale: set[Device] = set()

    def changed(self, device: Device) -> None:
        self._offer(device)
        self._refresh_fused(device.stream)

    def request(self, topic: str, payload: bytes) -> None:
        """Send a command to a sensor."""
        log.info("sending a request on %r", topic)
        self._send(topic, payload, retain=False)

    def announce_stale(self, devices: Iterable[Device]) -> None:
        """Publish, once, each device that has fallen silent, and fuse the rest without it."""
        now = time.time()
        for device in devices:
            if device.is_stale(now) and device not in self._stale:
                self._publish(device)
                self._refresh_fused(device.stream)

    def is_finished_with(self, device: Device) -> bool:
        """Whether its last word, that it is stale, has gone out."""
        return device not in self._resting and (device in self._stale or not device.samples)

    def forget(self, devices: Iterable[Device]) -> None:
        leaving = list(devices)
        self._stale.difference_update(leaving)
        self._discovered.difference_update(leaving)

    def flush(self) -> None:
        """Publish what is waiting and cancel the timers."""
        for timer in self._resting.values():
            timer.cancel()
        self._resting.clear()
        while self._unpublished:
            self._publish(self._unpublished.pop())

    def _refresh_fused(self, stream: Owner) -> None:
        if stream.config.fuse:
            self._offer(stream)

    def _offer(self, source: Source) -> None:
        if source in self._resting:
            self._unpublished.add(source)
        elif rest := self._publish(source):
            self._resting[source] = self._loop.call_later(rest, self._wake, source)

    def _wake(self, source: Source) -> None:
        del self._resting[source]
        if source in self._unpublished:
            self._unpublished.remove(source)
            self._offer(source)
            if source in self._stale and isinstance(source, Device):
                self._refresh_fused(source.stream)

    def _publish(self, source: Source) -> float:
        """Send an estimate, and return the seconds that must pass before the next."""
        if not isinstance(source, Device):
            return self._publish_fused(source)
        now = time.time()
        if source.is_stale(now):
            self._stale.add(source)
        else:
            self._stale.discard(source)
        stream = source.stream
        topic = estimate_topic(stream.name, source.name, fused=stream.config.fuse)
        if message := stream.estimate(source, now):
            self._send_estimate(source, stream, topic, message)
        return stream.config.publish_interval

    def _publish_fused(self, stream: Owner) -> float:
        started = time.perf_counter()
        message = stream.estimate(None, time.time())
        cost = time.perf_counter() - started
        if message:
            self._send_estimate(stream, stream, estimate_topic(stream.name, None), message)
        return max(stream.config.publish_interval, _REST_PER_FUSION * cost)

    def _send_estimate(
        self, source: Source, stream: Owner, topic: str, message: EstimateMessage
    ) -> None:
        config = stream.config
        if config.home_assistant and source not in self._discovered:
            self._discovered.add(source)
            for each in discovery_messages(
                self._discovery_prefix, topic, config.model.kind, message
            ):
                self._send(*each, retain=True)
        self._send(topic, to_json(message), retain=True)
        if config.value_topics:
            for name, estimate in message["estimates"].items():
                value = estimate["value"]
                text = b"%.7g" % value if value is not None and math.isfinite(value) else b""
                self._send(value_topic(topic, name), text, retain=True)

    def _send(self, topic: str, payload: bytes, *, retain: bool, qos: int = 0) -> None:
        try:
            self._connection.publish_nowait(topic, payload, retain=retain, qos=qos)
        except ValueError as error:  # Our prefix can push a topic past MQTT's limit.
            log.warning("cannot publish on %.80r: %s", topic, error)
