"""When estimates go out."""

import asyncio
import logging
import math
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable

from driftline.config.access import MqttConfig
from driftline.config.topics import estimate_topic, under, value_topic
from driftline.engine.devices.device import Device, Owner
from driftline.engine.messages import EstimateMessage, to_json
from driftline.service import fusing
from driftline.service.mqtt.client import Connection
from driftline.service.slices import give_way

# Fusing costs time in proportion to the devices, so a stream then rests this many times as long.
_REST_PER_FUSION = 19
_SLICE_SECONDS = 0.01
_CONGESTED_SECONDS = 0.05
_SHARED_SECONDS, _SHARED_PART = 0.008, 0.01
_BETWEEN_SLICES_SECONDS = 0.001  # For the same reason as `give_way`.

Discovery = Callable[[str, str, EstimateMessage], Iterable[tuple[str, bytes]]]
"""From an estimate's topic, kind and message, what announces its sensors to Home Assistant."""
Request = Callable[[str, bytes], None]

log = logging.getLogger(__name__)


class Publisher:
    """Publishes a change at once, then at most once an interval; the newest always goes out.

    Work on many devices is spread over turns of the event loop. Without a connection it only
    passes on requests, since the next connection's publisher begins with every estimate.
    """

    def __init__(
        self,
        connection: Connection | None,
        config: MqttConfig,
        discovery: Discovery,
        request: Request,
    ) -> None:
        self._connection = connection
        self._prefix = config.prefix
        self._is_apart = config.output is not None
        self._discovery = discovery
        self._request = request
        self._loop = asyncio.get_running_loop()
        self._discovered: set[Device] = set()
        self._stale: set[Device] = set()
        self._resting: set[Device] = set()
        self._unpublished: set[Device] = set()
        # By interval: when each rest ends, in order, and the timer for the first.
        self._rests: dict[float, deque[tuple[float, Device]]] = {}
        self._timers: dict[float, asyncio.TimerHandle] = {}
        # What is to go out as soon as there is time, and whether it then rests.
        self._due: OrderedDict[Device, bool] = OrderedDict()
        self._worker: asyncio.Handle | None = None
        self._flushing = False
        self._leaving: set[Device] = set()
        # By the name of a stream.
        self._unfused: dict[str, Owner] = {}
        self._fusing: dict[str, asyncio.Task[None]] = {}
        self._fused: dict[str, tuple[Owner, EstimateMessage]] = {}
        self._hurry: asyncio.Future[None] = self._loop.create_future()

    def changed(self, device: Device) -> None:
        if not (connection := self._connection):
            return
        if device in self._resting:
            self._unpublished.add(device)
        # After a reload, a device must not overtake the one that it replaced. And the inbox
        # waits for a congested source broker, but not for a second one.
        elif self._flushing or (self._is_apart and connection.congested):
            self._due[device] = True
            self._work_later()
        else:
            self._due.pop(device, None)
            self._publish(device, rests=True)
        if device.stream.config.fuse:
            self._refresh_fused(device.stream)

    def request(self, topic: str, payload: bytes) -> None:
        """Send a command to a sensor."""
        log.info("sending a request on %r", topic)
        try:
            self._request(topic, payload)
        except ValueError as error:
            log.warning("cannot publish on %.80r: %s", topic, error)

    def announce_stale(self, devices: Iterable[Device]) -> None:
        """Publish, once, each device that has fallen silent, and fuse the rest without it."""
        now, known, due = time.time(), self._stale, self._due
        if self._connection:
            self._hasten(d for d in devices if d not in known and d not in due and d.is_stale(now))

    def announce_again(self, devices: Iterable[Device]) -> None:
        """Home Assistant has started. Estimates follow, as the broker may not retain them."""
        self._discovered.clear()
        for stream, message in self._fused.values():
            if stream.config.home_assistant:
                self._send_estimate(stream, estimate_topic(stream.name, None), message, new=True)
        self._hasten(device for device in devices if device.stream.config.home_assistant)

    async def republish(self, devices: Iterable[Device], until: asyncio.Event) -> None:
        pause = time.perf_counter() + _SLICE_SECONDS
        for device in list(devices):
            if until.is_set() or not self._connection:
                return
            if device.stream.devices.get(device.name) is device:
                self.changed(device)
            if time.perf_counter() > pause:
                await (asyncio.sleep(0.1) if self._connection.congested else give_way())
                pause = time.perf_counter() + _SLICE_SECONDS

    def is_finished_with(self, device: Device) -> bool:
        """Whether its last word, that it is stale, has gone out."""
        is_busy = device in self._resting or device in self._due
        return not is_busy and (device in self._stale or not device.samples)

    def forget(self, devices: Iterable[Device]) -> None:
        leaving = set(devices)
        self._stale -= leaving
        self._discovered -= leaving
        self._leaving.update(device for device in leaving if device in self._due)

    def flush(self) -> None:
        """End every rest, and publish what is waiting: a slice now, and the rest in later turns."""
        waiting = self._unpublished.union(self._due)
        self._end_rests()
        self._fused.clear()
        self._hurry.set_result(None)
        self._hurry = self._loop.create_future()
        self._flushing = True
        self._hasten(waiting)

    async def finish(self) -> None:
        """Flush, and return once all is handed to the connection, however congested it is."""
        self.flush()
        self._hurry.set_result(None)
        while self._due:
            self._publish_slice()
            await asyncio.sleep(0)
        await asyncio.gather(*self._fusing.values())

    def close(self) -> None:
        """The connection has ended."""
        self._connection = None
        self._end_rests()
        self._due.clear()
        for task in self._fusing.values():
            task.cancel()

    def _end_rests(self) -> None:
        for timer in self._timers.values():
            timer.cancel()
        for each in (self._timers, self._rests, self._resting, self._unpublished):
            each.clear()

    def _hasten(self, devices: Iterable[Device]) -> None:
        """These go out whether or not they are resting, and begin no rest."""
        due = self._due
        for device in devices:
            due[device] = False
        if (due or self._flushing) and not self._worker:
            self._work()

    def _work_later(self, delay: float = 0) -> None:
        self._worker = self._worker or self._loop.call_later(delay, self._work)

    def _work(self) -> None:
        self._worker = None
        congested = self._connection and self._connection.congested
        if not congested:
            self._publish_slice()
        if self._due:
            self._work_later(_CONGESTED_SECONDS if congested else _BETWEEN_SLICES_SECONDS)
        else:
            self._flushing = False

    def _publish_slice(self) -> None:
        until = time.perf_counter() + _SLICE_SECONDS
        while self._due and time.perf_counter() < until:
            device, rests = self._due.popitem(last=False)
            self._publish(device, rests=rests)
            if device in self._leaving:
                for each in (self._leaving, self._stale, self._discovered):
                    each.discard(device)
            elif device in self._stale and device.stream.config.fuse:
                self._refresh_fused(device.stream)

    def _wake(self, interval: float) -> None:
        rests, now = self._rests[interval], self._loop.time()
        while rests and rests[0][0] <= now and self._loop.time() < now + _SLICE_SECONDS:
            _, device = rests.popleft()
            self._resting.discard(device)
            if device in self._unpublished:
                self._unpublished.remove(device)
                self._due[device] = True
        if rests:
            # Rests that end close together share a wake-up.
            when = max(rests[0][0], now + min(_SHARED_SECONDS, _SHARED_PART * interval))
            self._timers[interval] = self._loop.call_at(when, self._wake, interval)
        else:
            del self._rests[interval], self._timers[interval]
        if not self._worker:
            self._work()

    def _publish(self, device: Device, *, rests: bool) -> None:
        now = time.time()
        if device.is_stale(now):
            self._stale.add(device)
        else:
            self._stale.discard(device)
        stream = device.stream
        config = stream.config
        if message := stream.estimate(device, now):
            if new := config.home_assistant and device not in self._discovered:
                self._discovered.add(device)
            topic = estimate_topic(stream.name, device.name, fused=config.fuse)
            self._send_estimate(stream, topic, message, new=new)
        if rests and (interval := config.publish_interval):
            if interval not in self._rests:
                self._rests[interval] = deque()
                self._timers[interval] = self._loop.call_later(interval, self._wake, interval)
            self._rests[interval].append((self._loop.time() + interval, device))
            self._resting.add(device)

    def _refresh_fused(self, stream: Owner) -> None:
        self._unfused[stream.name] = stream
        if stream.name not in self._fusing:
            self._fusing[stream.name] = self._loop.create_task(self._keep_fusing(stream.name))

    async def _keep_fusing(self, name: str) -> None:
        try:
            while stream := self._unfused.pop(name, None):
                hurry, started = self._hurry, time.perf_counter()
                message = await fusing.fused_estimate(stream)
                cost = time.perf_counter() - started
                if message:
                    new = name not in self._fused or self._fused[name][0] is not stream
                    self._fused[name] = stream, message
                    self._send_estimate(stream, estimate_topic(name, None), message, new=new)
                rest = max(stream.config.publish_interval, _REST_PER_FUSION * cost)
                await asyncio.wait([hurry], timeout=rest)
        finally:
            del self._fusing[name]

    def _send_estimate(
        self, stream: Owner, usual_topic: str, message: EstimateMessage, *, new: bool
    ) -> None:
        config, topic = stream.config, under(self._prefix, usual_topic)
        if new and config.home_assistant:
            for each in self._discovery(topic, config.model.kind, message):
                self._send(*each)
        self._send(topic, to_json(message))
        if config.value_topics:
            for name, estimate in message["estimates"].items():
                value = estimate["value"]
                text = b"%.7g" % value if value is not None and math.isfinite(value) else b""
                self._send(under(self._prefix, value_topic(usual_topic, name)), text)

    def _send(self, topic: str, payload: bytes) -> None:
        try:
            if self._connection:
                self._connection.publish_nowait(topic, payload, retain=True)
        except ValueError as error:  # Our prefix can push a topic past MQTT's limit.
            log.warning("cannot publish on %.80r: %s", topic, error)
