"""The bounded queue between the socket and the engine."""

import asyncio
import math
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from driftline.engine.devices.device import Device
from driftline.engine.routing import Engine
from driftline.errors import Reason
from driftline.service.mqtt.client import Connection
from driftline.service.mqtt.packets import Message
from driftline.service.slices import give_way
from driftline.service.state.committer import Committer
from driftline.service.state.receipts import fingerprint

LATENCY_BOUNDS = (0.00025, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, math.inf)

_SHED_BYTES = 16 << 20
_PAUSE_BYTES = 2 * _SHED_BYTES
_OVERHEAD_BYTES = 256  # The Python objects around a queued message.
_SLICE_SECONDS = 0.01
_FEW_IN_A_SLICE = 100

Handler = Callable[[str, bytes, float, bool], list[Device]]
"""Takes what `Engine.handle` does, and returns the devices whose estimates should go out."""


class Inbox:
    """When it is full, QoS 0 is shed. QoS 1 never is: it waits with the broker."""

    def __init__(
        self,
        engine: Callable[[], Engine],
        handle: Handler,
        changed: Callable[[Device], None],
        committer: Committer | None,
    ) -> None:
        self.queued_bytes = 0
        self.redelivered = 0  # Messages that were recognised by their receipts.
        self.latency_counts = [0] * len(LATENCY_BOUNDS)  # Of slices, by their oldest message.
        self.latency_seconds = 0.0
        self._engine = engine
        self._handle = handle
        self._changed = changed
        self._committer = committer
        self._queue: deque[tuple[Message, float, Connection, int]] = deque()
        self._arrived = asyncio.Event()
        self._closed = False
        self._pauses = 0
        self._failure: Exception | None = None

    @property
    def depth(self) -> int:
        return len(self._queue)

    def expect_backlog(self) -> None:
        for stream in self._engine().streams.values():
            stream.expect_backlog(time.time())

    def expect_no_backlog(self) -> None:
        for stream in self._engine().streams.values():
            stream.expect_no_backlog()

    def put(self, connection: Connection, messages: list[Message]) -> None:
        if self._closed:
            return
        arrival, was_idle = time.time(), not self._queue
        for message in messages:
            if message.packet_id or self.queued_bytes < _SHED_BYTES:
                size = len(message.topic) + len(message.payload) + _OVERHEAD_BYTES
                self.queued_bytes += size
                self._queue.append((message, arrival, connection, size))
            elif not message.is_copy:
                for stream, name, _ in self._engine().route(message.topic):
                    stream.messages += 1
                    stream.reject(name, Reason.OVERLOAD)
        if self.queued_bytes >= _PAUSE_BYTES:
            connection.pause_reading()
        if was_idle and self._queue:  # Waking `run` would cost as much as a message does.
            try:
                self._take_turn()
            except Exception as error:  # It must stop the service, not just the connection.
                self._failure = error
        if self._queue or self._failure:
            self._arrived.set()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Within the block, messages are queued as usual, but none is handled."""
        self._pauses += 1
        try:
            yield
        finally:
            self._pauses -= 1

    async def run(self) -> None:
        while True:
            await self._arrived.wait()
            await self._drain()
            if self._failure:
                raise self._failure
            self._arrived.clear()

    async def finish(self) -> None:
        """Handle what is queued, and leave later messages unacknowledged."""
        self._closed = True
        await self._drain()

    async def _drain(self) -> None:
        """Handle messages until none is left, giving way to other tasks as it goes."""
        while self._queue:
            depth = len(self._queue)
            if not self._take_turn():
                await asyncio.sleep(0.001)
            elif self._queue:
                # Each turn reads the socket, so more of them would shed a flood of cheap messages.
                are_costly = depth - len(self._queue) < _FEW_IN_A_SLICE
                await (give_way() if are_costly else asyncio.sleep(0))

    def _take_turn(self) -> bool:
        """Handle a slice of the queue, unless messages have to wait."""
        _, arrival, connection, _ = self._queue[0]
        if self._pauses or connection.congested or (self._committer and self._committer.is_behind):
            return False
        self._handle_slice(connection)
        latency = max(time.time() - arrival, 0.0)  # The wall clock may be set back.
        self.latency_counts[bisect_left(LATENCY_BOUNDS, latency)] += 1
        self.latency_seconds += latency
        if self.queued_bytes < _PAUSE_BYTES:
            connection.resume_reading()
        return True

    def _handle_slice(self, connection: Connection) -> None:
        queue, committer, clock = self._queue, self._committer, time.perf_counter
        until = clock() + _SLICE_SECONDS
        packet_ids = []
        while queue and queue[0][2] is connection and clock() < until:
            message, arrival, _, size = queue.popleft()
            topic, payload, packet_id = message.topic, message.payload, message.packet_id
            self.queued_bytes -= size
            handle = self._handle
            if packet_id and committer:
                mark = fingerprint(topic, payload)
                if message.redelivered and committer.receipts.has(packet_id, mark):
                    if committer.owes(connection, packet_id):
                        # A second acknowledgement could be taken for the id's next message.
                        self.redelivered += 1
                        committer.note_impatience()
                        continue
                    handle = self._handle_again
            if not message.is_copy:
                try:
                    for device in handle(topic, payload, arrival, message.retained):
                        self._changed(device)
                except BaseException:
                    self._closed = True  # Later messages must not overtake this one.
                    queue.clear()
                    raise
            if packet_id:
                packet_ids.append(packet_id)
                if committer:
                    committer.receipts.add(packet_id, mark)
        if packet_ids and committer:
            committer.owe(connection, packet_ids)
        elif packet_ids:
            connection.acknowledge(packet_ids)

    def _handle_again(
        self, topic: str, payload: bytes, arrival: float, retained: bool
    ) -> list[Device]:
        """Without a time or a sequence, an equal payload may be a new sample, so it is used.

        Part of a reading is not, since it would put the pairing of those behind it out of step.
        """
        self.redelivered += 1
        changed = []
        for stream, name, signals in self._engine().route(topic):
            is_part = stream.pairing and signals and len(signals) < stream.signal_count
            if stream.timed or stream.config.sequence or is_part:
                stream.messages += 1
                stream.reject(name, Reason.DUPLICATE, "the broker sent this message again")
            else:
                changed += stream.handle(name, payload, arrival, retained, signals)
        return changed
