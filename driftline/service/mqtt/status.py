"""Saying whether the service is online."""

import asyncio
from contextlib import suppress

from driftline.service.mqtt.client import Connection

ONLINE = b"online"
OFFLINE = b"offline"

_PATIENCE_SECONDS = 2.0  # The answer may be behind a long backlog.


class Status:
    """Online means subscribed to the sensors, whichever broker is told so."""

    def __init__(self, topic: str, *, is_apart: bool) -> None:
        self.topics = [topic]
        self.online = False
        self._is_apart = is_apart
        self._has_changed = False
        self._outdated = asyncio.Event()
        self._said = asyncio.Event()

    def set(self, *, online: bool) -> None:
        self.online, self._has_changed = online, True
        self.repeat()

    def repeat(self) -> None:
        self._said.clear()
        self._outdated.set()

    async def said(self) -> None:
        """Wait until the broker has answered for the present status, but not for long."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await self._said.wait()

    async def say(self, connection: Connection) -> bool:
        """At QoS 1, so that a broker that denies us writing has to say so."""
        word = ONLINE if self.online else OFFLINE
        answers = [await connection.deliver(topic, word, retain=True) for topic in self.topics]
        return all(answers)

    async def keep_saying(self, connection: Connection) -> None:
        # A second broker may have restarted with an `online` that is no longer true.
        if self.online or (self._is_apart and self._has_changed):
            self.repeat()
        else:  # Our will has said so, and another instance may have spoken since.
            self._outdated.clear()
        while True:
            await self._outdated.wait()
            self._outdated.clear()
            answered = await self.say(connection)
            if not self._outdated.is_set():
                self._said.set()
            if not answered:
                await asyncio.sleep(1)
                self._outdated.set()
