"""Events on their way to the broker."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable

from driftline.engine.messages import EventMessage
from driftline.service.state.committer import Committer

_MOST_WAITING = 10_000
_RETRY_SECONDS = 0.5

Deliver = Callable[[EventMessage], Awaitable[None]]
"""Returns once the broker has answered for the event. Calls that overlap keep their order."""


class Outbox:
    """An event goes out only once what it reports is on the disk, and waits for a connection."""

    def __init__(self, committer: Committer | None) -> None:
        self._committer = committer
        self._waiting: deque[EventMessage] = deque(maxlen=_MOST_WAITING)
        self._added = asyncio.Event()
        self._empty = asyncio.Event()
        self._empty.set()

    def add(self, event: EventMessage) -> None:
        self._waiting.append(event)
        self._added.set()
        self._empty.clear()

    async def drain(self) -> None:
        """Wait until the broker has answered for every event."""
        await self._empty.wait()

    async def run(self, deliver: Deliver) -> None:
        while True:
            await self._added.wait()
            self._added.clear()
            events = list(self._waiting)
            self._waiting.clear()
            while self._committer and not await asyncio.shield(self._committer.commit()):
                await asyncio.sleep(_RETRY_SECONDS)
            await asyncio.gather(*map(deliver, events))
            if not self._waiting:
                self._empty.set()
