"""Group commits, and the acknowledgements that wait for them."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from driftline.config.root import StateConfig
from driftline.engine.devices.device import Device
from driftline.engine.stream import Stream
from driftline.service.mqtt.client import RECEIVE_MAXIMUM, Connection
from driftline.service.slices import give_way
from driftline.service.state import residency
from driftline.service.state.receipts import Receipts
from driftline.service.state.store import Store, StoreError
from driftline.service.state.window import Window

_DEFAULTS = StateConfig()
_LOOK_SECONDS = 0.1
_MOST_DIRTY = 10_000  # Messages wait while devices are serialised, so this bounds their delay.
_RETRY_SECONDS = 0.5
_SLICE_SECONDS = 0.01

log = logging.getLogger(__name__)


class Committer:
    """Each commit holds the devices and receipts as they stood between two messages."""

    def __init__(
        self,
        store: Store,
        streams: Callable[[], Iterable[Stream]],
        config: StateConfig = _DEFAULTS,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.config = config
        self.store = store
        self.receipts = Receipts(store)
        self.failing = False
        self.commits = 0
        self.failed_commits = 0
        self.commit_seconds = 0.0  # Of all the commits that succeeded.
        self.lock = asyncio.Lock()
        self._cutting = False
        self._is_urgent = False
        self._streams = streams
        self._clock = clock
        self._interval = config.commit_interval
        self._last_cut = -math.inf
        self._next_look = -math.inf
        self._look_now = asyncio.Event()
        # What has been serialised but is not yet known to be on the disk.
        self._states: dict[tuple[str, str], bytes] = {}
        self._meta: dict[str, bytes] = {}
        self._included: dict[str, bytes] = {}  # Apart from `_meta`, which a thread may be writing.
        self._connection: Connection | None = None
        self._packet_ids: list[int] = []
        self._window = Window(self._interval / 2, clock())

    @property
    def unacknowledged(self) -> int:
        return len(self._packet_ids)

    @property
    def is_behind(self) -> bool:
        """Whether messages should wait, so that a cut comes to an end and the next stays small.

        Mosquitto may send far more than the window that we ask for.
        """
        return self._cutting or (len(self._packet_ids) > RECEIVE_MAXIMUM and not self.failing)

    def owe(self, connection: Connection, packet_ids: list[int]) -> None:
        """These messages have been handled: acknowledge them after the next commit."""
        now = self._clock()
        if connection is not self._connection:
            self._connection, self._packet_ids = connection, []
            self._window = Window(self._interval / 2, now)
        self._packet_ids += packet_ids
        if self.failing:  # A broker that ignores windows must not fill our memory.
            del self._packet_ids[1 << 16 :]
        self._window.arrived(len(packet_ids), len(self._packet_ids), now)
        if self._due_for_broker() < self._next_look:
            self._look_now.set()

    def owes(self, connection: Connection, packet_id: int) -> bool:
        return connection is self._connection and packet_id in self._packet_ids

    def note_impatience(self) -> None:
        """The broker has sent a message again while it waited for the acknowledgement."""
        if (interval := max((self._clock() - self._last_cut) / 2, _LOOK_SECONDS)) < self._interval:
            self._interval = interval
            log.warning(
                "the broker repeats messages before state.commit_interval is over; "
                "committing every %.2g s instead",
                interval,
            )

    def due(self) -> float:
        """When the next commit should start, by the clock, unless more happens first."""
        dirty = 0
        for stream in self._streams():
            dirty += len(stream.dirty or ())
            # Such as a Sparkplug birth: rare, and later messages cannot be read without it.
            if changes := residency.memory_changes(stream):
                self._included.update(changes)
                self._is_urgent = True
        if self._is_urgent or self.failing or dirty >= _MOST_DIRTY:
            return -math.inf
        if dirty or self._included or self._packet_ids:
            return min(self._last_cut + self._interval, self._due_for_broker())
        return math.inf

    def include(self, key: str, value: bytes) -> None:
        """Store a meta entry with the devices as they now stand. Empty bytes delete it."""
        self._included[key] = value

    def is_saved(self, device: Device) -> bool:
        stream = device.stream
        return device not in (stream.dirty or ()) and (stream.name, device.name) not in self._states

    async def run(self) -> None:
        while True:
            due, now = self.due(), self._clock()
            if due > now:
                self._next_look = min(due, now + _LOOK_SECONDS)
                self._look_now.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._next_look - now):
                        await self._look_now.wait()
            # A write cannot be interrupted, so it keeps the lock even if we are cancelled.
            elif not await asyncio.shield(self.commit()):
                await asyncio.sleep(_RETRY_SECONDS)

    async def commit(self, meta: dict[str, bytes] | None = None) -> bool:
        """Whether all is on the disk. If not, the next commit takes it along."""
        async with self.lock:
            started = time.perf_counter()
            self._included.update(meta or {})
            self._cutting = True
            while not self._serialise(until=time.perf_counter() + _SLICE_SECONDS):
                await give_way()
            self._cutting = False
            self._last_cut = self._clock()
            connection, count = self._connection, len(self._packet_ids)
            if self._states or self._meta:
                try:
                    await asyncio.to_thread(self._write)
                except StoreError as error:
                    self._failed(error)
                    return False
                self._succeeded(time.perf_counter() - started)
            if connection and connection is self._connection:
                connection.acknowledge(self._packet_ids[:count])
                del self._packet_ids[:count]
                self._window.acknowledged(count, self._clock())
                self._look_now.set()
            return True

    def save_now(self) -> None:
        """Commit without letting anything else run, or raise StoreError. Hold `lock` for it.

        It takes time for each changed device, so pause the inbox and `commit` first.
        """
        started = time.perf_counter()
        self._serialise(until=float("inf"))
        if self._states or self._meta:
            self._write()
            self._succeeded(time.perf_counter() - started)

    def _due_for_broker(self) -> float:
        outstanding = len(self._packet_ids)
        # At half of the window that we ask for, messages still flow during the commit.
        return -math.inf if outstanding >= RECEIVE_MAXIMUM // 2 else self._window.due(outstanding)

    def _serialise(self, until: float) -> bool:
        """Whether it finished in time. A device that is touched again comes round again."""
        for stream in self._streams():
            while stream.dirty:
                if time.perf_counter() > until:
                    return False
                device = stream.dirty.pop()
                if state := residency.pack(device):
                    self._states[stream.name, device.name] = state
            self._included.update(residency.memory_changes(stream))
        self._meta.update(self.receipts.take_changes())
        self._meta.update(self._included)
        self._included.clear()
        self._is_urgent = False
        return True

    def _write(self) -> None:
        with self.store.transaction():
            self.store.put_many((*key, state) for key, state in self._states.items())
            self.store.put_meta(self._meta)

    def _succeeded(self, seconds: float) -> None:
        self._states, self._meta = {}, {}
        self.commits += 1
        self.commit_seconds += seconds
        if self.failing:
            log.info("state file %s: writing again", self.store.path)
        self.failing = False

    def _failed(self, error: StoreError) -> None:
        self.failed_commits += 1
        if not self.failing:
            log.error("%s; no message is acknowledged until a commit succeeds", error)
        self.failing = True
