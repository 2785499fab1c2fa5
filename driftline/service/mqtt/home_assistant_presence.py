"""This instance's own status for Home Assistant, and Home Assistant's birth message.

A connection has one will, and the main one's goes to the status topic that all instances share.
So a second connection holds the will of this instance's topic.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable
from contextlib import suppress

from driftline.config.access import MqttConfig, OutputConfig
from driftline.config.topics import STATUS_TOPIC, under
from driftline.engine.messages import EstimateMessage
from driftline.service.mqtt import client as mqtt
from driftline.service.mqtt.home_assistant import discovery_messages
from driftline.service.mqtt.packets import Message
from driftline.service.mqtt.reconnecting import together
from driftline.service.mqtt.status import OFFLINE, ONLINE, Status

_PAUSE_SECONDS = 1.0
_FAREWELL_SECONDS = 0.5
# A broker may end one of a user's connections for the other, so we do not insist on a second.
_MOST_TRIES = 3
_SETTLED_SECONDS = 5.0
_GIVE_UP_SECONDS = 600.0

log = logging.getLogger(__name__)


class Presence:
    """Does nothing until the first sensor is announced."""

    def __init__(self, config: MqttConfig, instance: str, status: Status) -> None:
        self.topic = under(config.prefix, f"{STATUS_TOPIC}/{instance}")
        self.limitations: dict[str, str] = {}
        self._config = config
        self._access = config.output.access() if config.output else config
        self._status = status
        self._birth_topic = f"{config.discovery_prefix}/status"
        named = self._access.client_id
        client_id = f"{named}-status" if named else f"driftline{secrets.token_hex(7)}"
        self._session = mqtt.Session(client_id, False, self._receive)
        self._wanted = asyncio.Event()
        self._born = asyncio.Event()
        self._tries = 0
        self._next_try = 0.0

    def discovery(self, topic: str, kind: str, message: EstimateMessage) -> list[tuple[str, bytes]]:
        """What announces the sensors of a message that goes out on `topic`."""
        if not self._wanted.is_set():
            self._wanted.set()
            self._status.topics.append(self.topic)
            log.info("Home Assistant follows this instance on %s", self.topic)
        prefix, own = self._config.discovery_prefix, self._config.prefix
        return list(discovery_messages(prefix, topic, kind, message, self.topic, own))

    async def run(self, announce_again: Callable[[], None]) -> None:
        """For as long as the connection that publishes lasts."""
        await self._wanted.wait()
        self._repeat_status()
        await together(self._stay_connected(), self._answer_births(announce_again))

    async def _answer_births(self, announce_again: Callable[[], None]) -> None:
        while True:
            await self._born.wait()
            self._born.clear()
            announce_again()
            await asyncio.sleep(_PAUSE_SECONDS)

    async def _stay_connected(self) -> None:
        will = mqtt.Will(self.topic, OFFLINE)
        while True:
            if self._tries >= _MOST_TRIES:
                self._tries, self._next_try = 0, time.monotonic() + _GIVE_UP_SECONDS
                self._note("it does not last beside the first")
            await asyncio.sleep(max(self._next_try - time.monotonic(), 0))
            self._tries += 1
            try:
                async with mqtt.connect(
                    self._access, will=will, session=self._session
                ) as connection:
                    await self._serve(connection)
            except mqtt.BrokerError as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    return
                # If the broker has gone altogether, we are cancelled meanwhile.
                await asyncio.sleep(_PAUSE_SECONDS)
                self._note(OutputConfig.reword(str(error)) if self._config.output else str(error))
                self._repeat_status()  # The will may have gone out.

    async def _serve(self, connection: mqtt.Connection) -> None:
        try:
            await together(self._listen(connection), connection.wait_until_lost())
        except asyncio.CancelledError:  # A clean disconnection discards the will.
            with suppress(TimeoutError):
                async with asyncio.timeout(_FAREWELL_SECONDS):
                    await connection.deliver(self.topic, OFFLINE, retain=True)
            raise

    async def _listen(self, connection: mqtt.Connection) -> None:
        self.limitations = {}
        for topic in (self.topic, self._birth_topic):
            try:
                await connection.subscribe([topic], 0)
            except mqtt.BrokerError:
                if topic == self._birth_topic:
                    self._limit(
                        f"the broker does not let the service read {topic}, so sensors are not "
                        "announced again when Home Assistant starts"
                    )
        self._repeat_status()  # A will may have gone out before we listened.
        await asyncio.sleep(_SETTLED_SECONDS)
        self._tries = 0
        await asyncio.Event().wait()

    def _receive(self, _connection: mqtt.Connection, messages: list[Message]) -> None:
        for message in (each for each in messages if not each.retained):
            if (message.topic, message.payload) == (self._birth_topic, ONLINE):
                self._born.set()
            elif (message.topic, message.payload) == (self.topic, OFFLINE):
                self._repeat_status()  # The late will of a run that lost its power or network.

    def _repeat_status(self) -> None:
        if self._status.online:
            self._status.repeat()

    def _note(self, cause: str) -> None:
        self._limit(
            f"the second connection for Home Assistant failed ({cause}), so its sensors stay "
            "available after a crash, and are not announced again when it starts; "
            f"let the client {self._session.client_id!r} connect too"
        )

    def _limit(self, text: str) -> None:
        if text not in self.limitations.values():
            log.warning("%s", text)
        self.limitations = {"home_assistant": text}
