"""When each device's estimate goes out."""

import asyncio
import logging
import time
from collections.abc import Iterable

from driftline.service.device import Device, to_json
from driftline.service.mqtt import Connection
from driftline.service.topics import estimate_topic

log = logging.getLogger(__name__)


class Publisher:
    """Publishes a change at once, then at most once an interval; the newest always goes out."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._loop = asyncio.get_running_loop()
        self._resting: dict[Device, asyncio.TimerHandle] = {}
        self._unpublished: set[Device] = set()
        self._stale: set[Device] = set()

    def changed(self, device: Device) -> None:
        if device in self._resting:
            self._unpublished.add(device)
            return
        self._publish(device)
        if interval := device.stream.config.publish_interval:
            self._resting[device] = self._loop.call_later(interval, self._wake, device)

    def announce_stale(self, devices: Iterable[Device]) -> None:
        """Publish, once, each device that has fallen silent."""
        now = time.time()
        for device in devices:
            if device.is_stale(now) and device not in self._stale:
                self._publish(device)

    def flush(self) -> None:
        """Publish what is waiting and cancel the timers."""
        for timer in self._resting.values():
            timer.cancel()
        self._resting.clear()
        while self._unpublished:
            self._publish(self._unpublished.pop())

    def _wake(self, device: Device) -> None:
        del self._resting[device]
        if device in self._unpublished:
            self._unpublished.remove(device)
            self.changed(device)

    def _publish(self, device: Device) -> None:
        message = device.message(time.time())
        if message["status"] == "stale":
            self._stale.add(device)
        else:
            self._stale.discard(device)
        topic = estimate_topic(device.stream.name, device.name)
        try:
            self._connection.publish_nowait(topic, to_json(message), retain=True)
        except ValueError as error:  # Our prefix can push a topic past MQTT's limit.
            log.warning("cannot publish on %.80r: %s", topic, error)
