"""Group commits, and the acknowledgements that wait for them."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from driftline.config.root import StateConfig
from driftline.engine.devices.device import Device
from driftline.engine.stream import Stream
from driftline.service.mqtt.client import RECEIVE_MAXIMUM, Connection
from driftline.service.state import residency
from driftline.service.state.receipts import Receipts
from driftline.service.state.store import Store, StoreError

_INTERVAL_SECONDS = 0.1
_RETRY_SECONDS = 0.5
_SLICE_SECONDS = 0.01

log = logging.getLogger(__name__)


class Committer:
    """Each commit holds the devices and receipts as they stood between two messages."""

    def __init__(
        self, store: Store, streams: Callable[[], Iterable[Stream]], config: StateConfig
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
        self._streams = streams
        self._due = asyncio.Event()
        # What has been serialised but is not yet known to be on the disk.
        self._states: dict[tuple[str, str], bytes] = {}
        self._meta: dict[str, bytes] = {}
        self._included: dict[str, bytes] = {}  # Apart from `_meta`, which a thread may be writing.
        self._connection: Connection | None = None
        self._packet_ids: list[int] = []
        self._widest_window = 0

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
        if connection is not self._connection:
            self._connection, self._packet_ids, self._widest_window = connection, [], 0
        self._packet_ids += packet_ids
        if self.failing:  # A broker that ignores windows must not fill our memory.
            del self._packet_ids[1 << 16 :]
        # With as many outstanding as it has ever allowed, the broker may well be waiting for us.
        if len(self._packet_ids) >= min(self._widest_window, RECEIVE_MAXIMUM // 2):
            self._widest_window = max(self._widest_window, len(self._packet_ids))
            self._due.set()

    def include(self, key: str, value: bytes) -> None:
        """Store a meta entry with the devices as they now stand. Empty bytes delete it."""
        self._included[key] = value

    def is_saved(self, device: Device) -> bool:
        stream = device.stream
        return device not in (stream.dirty or ()) and (stream.name, device.name) not in self._states

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_INTERVAL_SECONDS):
                    await self._due.wait()
            # A write cannot be interrupted, so it keeps the lock even if we are cancelled.
            if not await asyncio.shield(self.commit()):
                await asyncio.sleep(_RETRY_SECONDS)

    async def commit(self, meta: dict[str, bytes] | None = None) -> bool:
        """Whether all is on the disk. If not, the next commit takes it along."""
        async with self.lock:
            started = time.perf_counter()
            self._meta.update(meta or {})
            self._cutting = True
            while not self._serialise(until=time.perf_counter() + _SLICE_SECONDS):
                await asyncio.sleep(0)
            self._cutting = False
            self._due.clear()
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
            return True

    def save_now(self) -> None:
        """Commit without letting anything else run, or raise StoreError. Hold `lock` for it."""
        started = time.perf_counter()
        self._serialise(until=float("inf"))
        if self._states or self._meta:
            self._write()
            self._succeeded(time.perf_counter() - started)

    def _serialise(self, until: float) -> bool:
        """Whether it finished in time. A device that is touched again comes round again."""
        for stream in self._streams():
            while stream.dirty:
                if time.perf_counter() > until:
                    return False
                device = stream.dirty.pop()
                if state := residency.pack(device):
                    self._states[stream.name, device.name] = state
            self._meta.update(residency.memory_changes(stream))
        self._meta.update(self.receipts.take_changes())
        self._meta.update(self._included)
        self._included.clear()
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
