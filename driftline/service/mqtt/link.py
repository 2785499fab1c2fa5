"""Staying connected and subscribed to the broker."""

import asyncio
import logging
import random
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

import orjson

from driftline.config.access import MqttConfig
from driftline.config.addresses import BrokerUrl
from driftline.config.topics import STATUS_TOPIC, event_topic
from driftline.engine.devices.device import Device
from driftline.engine.messages import EventMessage, to_json
from driftline.service.mqtt import client as mqtt
from driftline.service.mqtt.inbox import Inbox
from driftline.service.mqtt.publisher import Publisher
from driftline.service.outbox import Outbox
from driftline.service.state.committer import Committer

GOODBYE_SECONDS = 3.0

_FIRST_RETRY_SECONDS = 0.1
_LONGEST_RETRY_SECONDS = 10.0
_DEVICES_PER_TURN = 200

log = logging.getLogger(__name__)


class Link:
    """Feeds the inbox. With a committer, the session at the broker outlives the connection."""

    def __init__(
        self,
        inbox: Inbox,
        outbox: Outbox,
        committer: Committer | None,
        filters: Callable[[], list[str]],
        devices: Callable[[], Iterable[Device]],
    ) -> None:
        self.subscribed = asyncio.Event()
        self.publisher: Publisher | None = None
        self._inbox = inbox
        self._outbox = outbox
        self._connection: mqtt.Connection | None = None
        self._committer = committer
        self._filters = filters
        self._devices = devices
        self._outdated = asyncio.Event()
        stored = committer and committer.store.get_meta("filters")
        self._session_filters: set[str] = set(orjson.loads(stored)) if stored else set()

    def refresh(self) -> None:
        """The filters or the devices have been replaced."""
        self._outdated.set()

    def limitations(self) -> dict[str, str]:
        """What the broker does not give us, by a short code, with what that costs the user."""
        return dict(self._connection.limitations) if self._connection else {}

    async def deliver(self, event: EventMessage) -> None:
        """Return once the broker has answered for the event, however many connections it takes."""
        topic = event_topic(event["stream"], event["device"])
        while True:
            await self.subscribed.wait()
            assert self._connection
            if await self._connection.deliver(topic, to_json(event)):
                return
            await asyncio.sleep(_FIRST_RETRY_SECONDS)

    async def run(self, config: MqttConfig) -> None:
        will = mqtt.Will(STATUS_TOPIC, b"offline")
        client_id = config.client_id
        if self._committer and not client_id:
            # 23 letters and digits are what every broker must accept.
            client_id = f"driftline{(self._committer.store.get_meta('id') or b'').decode()}"[:23]
        session = mqtt.Session(client_id, self._committer is not None, self._inbox.put)
        delay = _FIRST_RETRY_SECONDS
        while True:
            started = time.monotonic()
            try:
                async with mqtt.connect(config, will=will, session=session) as connection:
                    await self._serve(connection, config)
            except mqtt.BrokerError as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    return
                if self.subscribed.is_set() and time.monotonic() - started > delay:
                    delay = _FIRST_RETRY_SECONDS
                log.warning("%s; trying again within %.1f s", error, delay)
            finally:
                self.subscribed.clear()
            # Jitter keeps many instances from returning to a restarted broker together.
            await asyncio.sleep(delay * random.uniform(0.5, 1.0))
            delay = min(2 * delay, _LONGEST_RETRY_SECONDS)

    async def _serve(self, connection: mqtt.Connection, config: MqttConfig) -> None:
        self._connection = connection
        publisher = self.publisher = Publisher(connection, config.discovery_prefix)
        if not connection.resumed:
            if self._committer and self._session_filters and config.url:
                log.warning("the broker has no session for us: what it had queued is lost")
            self._session_filters = set()
        tasks = [
            asyncio.create_task(self._keep_up_to_date(connection, publisher, config)),
            asyncio.create_task(connection.wait_until_lost()),
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        except asyncio.CancelledError:
            tasks[0].cancel()
            await self._say_goodbye(connection, publisher)
            raise
        finally:
            for task in tasks:
                if not task.cancel() and not task.cancelled():
                    task.exception()  # Marks it as seen.
            publisher.flush()
            self.publisher = None

    async def _keep_up_to_date(
        self, connection: mqtt.Connection, publisher: Publisher, config: MqttConfig
    ) -> None:
        active: set[str] = set()
        while True:
            self._outdated.clear()
            filters = self._filters()
            await self._remember(self._session_filters.union(filters))
            # QoS 2 is acknowledged on arrival, before a commit could hold it.
            qos = min(config.qos, 1)
            await connection.subscribe([each for each in filters if each not in active], qos)
            active = set(filters)
            await connection.unsubscribe(self._session_filters - active)
            await self._remember(active)
            await self._publish_all(connection, publisher)
            await connection.publish(STATUS_TOPIC, b"online", retain=True)
            self.subscribed.set()
            version = "5" if connection.version_5 else "3.1.1"
            broker = BrokerUrl.parse(config.url or "")
            log.info("subscribed to %s at %s (MQTT %s)", filters, broker, version)
            await self._outdated.wait()

    async def _remember(self, filters: set[str]) -> None:
        """MQTT cannot list a session's filters, so we keep them for a later run to drop."""
        if filters != self._session_filters:
            self._session_filters = set(filters)
            if self._committer:
                meta = {"filters": orjson.dumps(sorted(filters))}
                await asyncio.shield(self._committer.commit(meta))

    async def _publish_all(self, connection: mqtt.Connection, publisher: Publisher) -> None:
        """A restarted broker may have lost the retained estimates."""
        for count, device in enumerate(list(self._devices()), 1):
            if self._outdated.is_set():
                return
            if device.stream.devices.get(device.name) is device:
                publisher.changed(device)
            if count % _DEVICES_PER_TURN == 0:
                await asyncio.sleep(0.1 if connection.congested else 0)

    async def _say_goodbye(self, connection: mqtt.Connection, publisher: Publisher) -> None:
        await self._inbox.finish()
        if self._committer:
            await asyncio.shield(self._committer.commit())
        publisher.flush()
        # A clean disconnection discards the will. The acknowledgement also tells us that the
        # broker has what was queued before it.
        with suppress(TimeoutError):
            async with asyncio.timeout(GOODBYE_SECONDS):
                await self._outbox.drain()
                await connection.publish(STATUS_TOPIC, b"offline", qos=1, retain=True)
