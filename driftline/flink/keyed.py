"""After the shuffle: one key's state and a message or a timer in, new state and output out.

The keyed state is

    version u8 | two flags | four float64 of `Schedule` | the device's bytes
"""

import math
import struct
from dataclasses import dataclass, field

import orjson

from driftline.config.topics import estimate_topic, event_topic
from driftline.engine.devices.device import Device
from driftline.engine.devices.export_file import Record, to_line
from driftline.engine.messages import EventMessage, to_json
from driftline.engine.routing import Engine
from driftline.engine.stream import Rejection, Stream
from driftline.errors import Reason
from driftline.flink.plan import ExportIndex, Plan
from driftline.flink.splitter import Work, rejection_json

VERSION = 1
_HEADER = struct.Struct("<B2?4d")
_MOST_IN_MEMORY = 10_000


@dataclass(slots=True)
class Schedule:
    """What a device is waiting for. The times are seconds of processing time."""

    unpublished: bool = False
    stale: bool = False
    resting_until: float = -math.inf
    heard: float = -math.inf  # the latest message
    accepted: float = -math.inf  # the latest sample that was learned from
    timer: float = math.inf  # the earliest that is set

    def pack(self) -> bytes:
        times = self.resting_until, self.heard, self.accepted, self.timer
        return _HEADER.pack(VERSION, self.unpublished, self.stale, *times)


@dataclass(slots=True)
class Outcome:
    state: bytes | None = None  # None leaves it as it was.
    timer: float | None = None  # When to call `wake`.
    messages: list[tuple[str, bytes]] = field(default_factory=list)
    rejected: list[str] = field(default_factory=list)
    exported: str | None = None


class KeyedDevices:
    """The keyed state is the truth. A device in memory is used only while its bytes match it."""

    def __init__(self, plan: Plan, started: float) -> None:
        self._streams = Engine(plan.config().streams, self._reject, self._announce).streams
        self._export = ExportIndex(plan.start_from) if plan.start_from else None
        self._live = plan.live
        self._started = started
        self._in_memory: dict[str, bytes] = {}
        self._outcome = Outcome()

    def take(self, work: Work, state: bytes | None, now: float) -> Outcome:
        key, content, arrival = work
        if isinstance(content, str):
            return Outcome(rejected=[content])
        device, schedule = self._begin(key, state, now)
        if content is not None:
            name, _, device_name = key.partition("/")
            stream = self._streams[name]
            schedule.heard = now
            if stream.handle_samples(device_name, content, arrival):
                _mark_changed(schedule, now)
            device = stream.devices.get(device_name)
        return self._end(key, device, schedule, now) if device else self._outcome

    def wake(self, key: str, state: bytes | None, now: float) -> Outcome:
        device, schedule = self._begin(key, state, now)
        if device is None:
            return self._outcome
        if schedule.timer <= now:
            schedule.timer = math.inf
        if self._release_time(device, schedule) <= now and self._stream_of(device).release(device):
            _mark_changed(schedule, now)
        if self._stale_time(device, schedule) <= now:
            schedule.stale = schedule.unpublished = True
        return self._end(key, device, schedule, now)

    def finish(self, key: str, state: bytes | None, now: float) -> Outcome:
        """The input has ended. The export keeps what is waiting, for whoever goes on."""
        device, schedule = self._begin(key, state, now)
        if device is None:
            return self._outcome
        record = Record(device.stream.name, device.name, device.to_bytes())
        self._outcome.exported = to_line(record).decode().rstrip()
        if self._stream_of(device).release(device):
            _mark_changed(schedule, now)
        schedule.resting_until = -math.inf
        return self._end(key, device, schedule, now)

    def _begin(self, key: str, state: bytes | None, now: float) -> tuple[Device | None, Schedule]:
        self._outcome = Outcome()
        if len(self._in_memory) >= _MOST_IN_MEMORY:
            self._forget(next(iter(self._in_memory)))
        if state:
            version, *fields = _HEADER.unpack_from(state)
            if version > VERSION:
                raise ValueError(
                    f"the keyed state has version {version}; this Driftline reads up to {VERSION}"
                )
            if device := self._load(key, bytes(state[_HEADER.size :])):
                return device, Schedule(*fields)
        # Looked up, since a device's first message may overtake the export's own records.
        elif state is None and self._export and (data := self._export.get(key)):
            return self._load(key, data), Schedule(unpublished=True, heard=now, accepted=now)
        self._forget(key)
        return None, Schedule()

    def _load(self, key: str, data: bytes) -> Device | None:
        name, _, device = key.partition("/")
        try:
            if name not in self._streams:
                raise ValueError("no such stream is configured")
            if self._in_memory.get(key) == data:
                return self._streams[name].devices[device]
            return self._streams[name].restore(device, data)
        except ValueError as error:
            detail = f"the stored state does not fit the configuration, and was set aside: {error}"
            line = orjson.Fragment(to_line(Record(name, device, data)).rstrip())
            rejection = Rejection(name, device, Reason.MODEL_ERROR, detail)
            self._outcome.rejected.append(rejection_json(rejection, set_aside=line))
            self._outcome.state = b""
            return None

    def _stream_of(self, device: Device) -> Stream:
        return self._streams[device.stream.name]

    def _forget(self, key: str) -> None:
        name, _, device = key.partition("/")
        self._in_memory.pop(key, None)
        if name in self._streams:
            self._streams[name].evict(device)

    def _end(self, key: str, device: Device, schedule: Schedule, now: float) -> Outcome:
        stream, outcome = device.stream, self._outcome
        if schedule.unpublished and schedule.resting_until <= now:
            schedule.unpublished = False
            schedule.resting_until = now + stream.config.publish_interval
            if message := stream.estimate(device, math.inf if schedule.stale else None):
                topic = estimate_topic(stream.name, device.name)
                outcome.messages.append((topic, to_json(message)))
        due = min(
            schedule.resting_until if schedule.unpublished else math.inf,
            self._release_time(device, schedule),
            self._stale_time(device, schedule),
        )
        # A timer that proves early sets the next one, which spares moving it at every message.
        if due < schedule.timer:
            outcome.timer = schedule.timer = due
        data = self._in_memory[key] = device.to_bytes()
        outcome.state = schedule.pack() + data
        return outcome

    # Silence counts from this worker's start at the earliest: during an outage messages queue up.

    def _release_time(self, device: Device, schedule: Schedule) -> float:
        if self._live and device.is_waiting:
            return max(schedule.heard, self._started) + self._stream_of(device).patience
        return math.inf

    def _stale_time(self, device: Device, schedule: Schedule) -> float:
        if self._live and not schedule.stale and device.is_stale(math.inf):
            return max(schedule.accepted, self._started) + device.stream.config.stale_after
        return math.inf

    def _reject(self, rejection: Rejection) -> None:
        self._outcome.rejected.append(rejection_json(rejection))

    def _announce(self, event: EventMessage) -> None:
        topic = event_topic(event["stream"], event["device"])
        self._outcome.messages.append((topic, to_json(event)))


def _mark_changed(schedule: Schedule, now: float) -> None:
    schedule.unpublished, schedule.stale, schedule.accepted = True, False, now
