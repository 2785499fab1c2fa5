"""Events on their way to the broker."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable

import orjson

from driftline.engine.messages import EventMessage, to_json
from driftline.service.state.committer import Committer

_FOLDER = "events/1"  # Of the store's meta entries. The number is the version of their form.
_MOST_BYTES = 32 << 20
_OVERHEAD_BYTES = 128  # The Python objects around a waiting event.
_MOST_IN_FLIGHT = 100
_RETRY_SECONDS = 0.5
_WARNING_SECONDS = 60.0

Deliver = Callable[[EventMessage], Awaitable[None]]
"""Returns once the broker has answered for the event. Calls that overlap keep their order."""

log = logging.getLogger(__name__)


class Outbox:
    """Events wait here, in order, until the broker answers. When it is full, the oldest go.

    With a committer, an event is stored in the commit that holds its cause, and is sent only
    after that commit.
    """

    def __init__(self, committer: Committer | None) -> None:
        self.delivered = 0
        self.dropped = 0
        self._committer = committer
        self._queue: deque[tuple[int, bytes]] = deque()
        self._bytes = 0
        self._in_flight = 0
        self._next_number = 0
        self._warned = -math.inf
        self._added = asyncio.Event()
        self._empty = asyncio.Event()
        self._empty.set()
        if committer:
            for key, payload in committer.store.meta_under(_FOLDER):
                self._append(int(key), payload)
        self._first_unstored = self._next_number

    @property
    def waiting(self) -> int:
        """The events for which the broker has not answered yet."""
        return len(self._queue) + self._in_flight

    def add(self, event: EventMessage) -> None:
        """Call it in the same turn of the event loop as the change that the event reports."""
        payload = to_json(event)
        self._store(self._next_number, payload)
        self._append(self._next_number, payload)
        while self._bytes > _MOST_BYTES:
            self._drop(
                self._pop()[0],
                f"over {_MOST_BYTES >> 20} MiB of events are waiting to be published; "
                "check the broker and the state file",
            )

    async def drain(self) -> None:
        """Wait until the broker has answered for every event."""
        await self._empty.wait()

    async def run(self, deliver: Deliver) -> None:
        while True:
            await self._added.wait()
            while self._queue:
                if self._committer and self._queue[0][0] >= self._first_unstored:
                    await self._commit(self._committer)
                else:
                    await self._send_some(deliver)
            self._added.clear()
            self._empty.set()

    async def _commit(self, committer: Committer) -> None:
        following = self._next_number
        if await asyncio.shield(committer.commit()):
            self._first_unstored = following
        else:
            await asyncio.sleep(_RETRY_SECONDS)

    async def _send_some(self, deliver: Deliver) -> None:
        end = self._first_unstored if self._committer else self._next_number
        some: list[tuple[int, bytes]] = []
        while self._queue and self._queue[0][0] < end and len(some) < _MOST_IN_FLIGHT:
            some.append(self._pop())
        self._in_flight = len(some)
        await asyncio.gather(*(self._send(deliver, *each) for each in some))

    async def _send(self, deliver: Deliver, number: int, payload: bytes) -> None:
        try:
            event = orjson.loads(payload)
        except orjson.JSONDecodeError:
            self._drop(number, "a stored event is damaged")
        else:
            await deliver(event)
            self.delivered += 1
            self._store(number, b"")
        self._in_flight -= 1

    def _append(self, number: int, payload: bytes) -> None:
        self._queue.append((number, payload))
        self._bytes += len(payload) + _OVERHEAD_BYTES
        self._next_number = number + 1
        self._added.set()
        self._empty.clear()

    def _pop(self) -> tuple[int, bytes]:
        number, payload = self._queue.popleft()
        self._bytes -= len(payload) + _OVERHEAD_BYTES
        return number, payload

    def _store(self, number: int, payload: bytes) -> None:
        if self._committer:
            self._committer.include(f"{_FOLDER}/{number:016d}", payload)

    def _drop(self, number: int, why: str) -> None:
        self._store(number, b"")
        self.dropped += 1
        if time.monotonic() - self._warned > _WARNING_SECONDS:
            self._warned = time.monotonic()
            log.warning("dropped the oldest event (%d so far): %s", self.dropped, why)
