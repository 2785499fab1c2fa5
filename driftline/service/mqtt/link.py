"""Staying connected and subscribed to the broker, and to a second one for the output."""

import asyncio
import hashlib
import logging
import secrets
from collections.abc import Callable, Coroutine, Iterable
from functools import partial
from typing import Any

import orjson

from driftline.config.access import MqttConfig, OutputConfig
from driftline.config.addresses import BrokerUrl
from driftline.config.topics import event_topic, under
from driftline.engine.devices.device import Device
from driftline.engine.messages import EventMessage, to_json
from driftline.service.mqtt import client as mqtt
from driftline.service.mqtt.inbox import Inbox
from driftline.service.mqtt.output import GOODBYE_SECONDS, Output
from driftline.service.mqtt.packets import Message
from driftline.service.mqtt.publisher import Publisher
from driftline.service.mqtt.reconnecting import (
    FIRST_RETRY_SECONDS,
    keep_trying,
    to_the_end,
    together,
)
from driftline.service.mqtt.screen import Screen
from driftline.service.outbox import Outbox
from driftline.service.state.committer import Committer

__all__ = ["GOODBYE_SECONDS", "Link"]

# With a second broker, these cost nothing at the source.
_LIMITS_ON_PUBLISHING = ("no_retain", "publish_qos_0")

log = logging.getLogger(__name__)


class Link:
    """Feeds the inbox. With a committer, the session at the broker outlives the connection."""

    _config: MqttConfig
    _screen: Screen
    _output: Output

    def __init__(
        self,
        inbox: Inbox,
        outbox: Outbox,
        committer: Committer | None,
        filters: Callable[[], list[str]],
        devices: Callable[[], Iterable[Device]],
        slack: Callable[[], float],
    ) -> None:
        self.subscribed = asyncio.Event()
        self.publisher: Publisher | None = None
        self._inbox = inbox
        self._outbox = outbox
        self._committer = committer
        self._filters = filters
        self._devices = devices
        self._slack = slack
        # The latest connections to read from and to publish on. With one broker they are one.
        self._connection: mqtt.Connection | None = None
        self._outlet: mqtt.Connection | None = None
        self._writable = asyncio.Event()
        self._output_fault: str | None = None
        self._outdated = asyncio.Event()
        self._output_outdated = asyncio.Event()
        self._state_id = ((committer and committer.store.get_meta("id")) or b"").decode()
        stored = committer and committer.store.get_meta("filters")
        self._session_filters: set[str] = set(orjson.loads(stored)) if stored else set()

    def refresh(self) -> None:
        """The filters or the devices have been replaced."""
        self._outdated.set()
        self._output_outdated.set()

    def limitations(self) -> dict[str, str]:
        """What the brokers do not give us, by a short code, with what that costs the user."""
        found = dict(self._connection.limitations) if self._connection else {}
        if self._connection and self._config.output:
            found = {code: found[code] for code in found if code not in _LIMITS_ON_PUBLISHING}
        if self._output_fault:
            found["output_unreachable"] = (
                f"the output broker cannot be reached ({self._output_fault}); samples are still "
                "learned, but estimates and events wait until it is back"
            )
        elif self._outlet:
            found |= self._output.presence.limitations
            if self._config.output:
                for code, text in self._outlet.limitations.items():
                    found[code] = f"{found.get(code, '')} At the output broker: {text}".lstrip()
        return found

    async def deliver(self, event: EventMessage) -> None:
        """Return once the broker has answered for the event, however many connections it takes."""
        topic = event_topic(event["stream"], event["device"])
        while True:
            await self._writable.wait()
            assert self._outlet
            if await self._outlet.deliver(under(self._config.prefix, topic), to_json(event)):
                return
            await asyncio.sleep(FIRST_RETRY_SECONDS)

    async def run(self, config: MqttConfig) -> None:
        self._config, self._screen = config, Screen(config)
        self._output = Output(config, self._instance(), self._devices, self._request)
        use_source = partial(self._use_source, self._source_session())
        if not config.output:
            await keep_trying(use_source, self._source_failed)
            return
        self.publisher = self._output.publisher_for(None)
        self._output_fault = "not connected yet"
        # 23 letters and digits are what every broker must accept.
        name = self._state_id[-14:] or secrets.token_hex(7)
        session = mqtt.Session(config.output.client_id or f"driftline{name}", False, self._obey)
        access = config.output.access()
        await together(
            keep_trying(use_source, self._source_failed),
            keep_trying(partial(self._use_output, access, session), self._output_failed),
            patience=None,  # A goodbye takes its time.
        )

    def _instance(self) -> str:
        """A topic level that is the same at each start, and differs between instances."""
        config = self._config
        name: list[object] = [config.client_id or self._state_id or sorted(self._filters())]
        if config.output:  # Instances with different sources may meet there.
            url = BrokerUrl.parse(config.url or "")
            name += [str(url), config.username or url.username, config.output.client_id]
        return hashlib.sha256(orjson.dumps(name)).hexdigest()[:12]

    def _source_session(self) -> mqtt.Session:
        client_id = self._config.client_id
        if self._committer and not client_id:
            client_id = f"driftline{self._state_id}"[:23]
        put = self._put_screened if self._screen.is_needed else self._inbox.put
        return mqtt.Session(client_id, self._committer is not None, put, self._slack)

    async def _use_source(self, session: mqtt.Session, worked: Callable[[], None]) -> None:
        config = self._config
        will = None if config.output else self._output.will
        if self._committer and self._session_filters:  # Its messages may come with the CONNACK.
            self._inbox.expect_backlog()
        async with mqtt.connect(config, will=will, session=session) as connection:
            self._connection = connection
            if not connection.resumed:
                if self._committer and self._session_filters:
                    log.warning("the broker has no session for us: what it had queued is lost")
                self._session_filters = set()
            reading = self._stay_subscribed(connection, worked)
            if not config.output:
                await self._publish_on(connection, reading)
                return
            try:
                await together(reading, connection.wait_until_lost())
            except asyncio.CancelledError:
                await self._settle()
                raise

    async def _use_output(
        self, access: MqttConfig, session: mqtt.Session, worked: Callable[[], None]
    ) -> None:
        async def keep_up_to_date(connection: mqtt.Connection) -> None:
            if self._config.commands:
                await connection.subscribe([self._screen.commands_filter], 1)
            worked()
            self._output_fault = None
            log.info("publishing at %s", BrokerUrl.parse(access.url or ""))
            while True:
                await self._republish()
                await self._output_outdated.wait()

        async with mqtt.connect(access, will=self._output.will, session=session) as connection:
            await self._publish_on(connection, keep_up_to_date(connection))

    def _source_failed(self, error: mqtt.BrokerError, delay: float) -> None:
        log.warning("%s; trying again within %.1f s", error, delay)

    def _output_failed(self, error: mqtt.BrokerError, delay: float) -> None:
        self._output_fault = OutputConfig.reword(str(error))
        log.warning("output %s; trying again within %.1f s", self._output_fault, delay)

    async def _publish_on(
        self, connection: mqtt.Connection, work: Coroutine[Any, Any, None]
    ) -> None:
        output = self._output
        publisher = self.publisher = output.publisher_for(connection)
        self._outlet = connection
        self._writable.set()
        try:
            await together(work, output.serve(connection, publisher), connection.wait_until_lost())
        except asyncio.CancelledError:
            try:
                await self._settle()
            finally:
                await to_the_end(output.say_goodbye(connection, publisher, self._outbox.drain))
            raise
        finally:
            self._writable.clear()
            publisher.close()
            # Requests to sensors need only the source broker.
            self.publisher = output.publisher_for(None) if self._config.output else None

    async def _stay_subscribed(
        self, connection: mqtt.Connection, worked: Callable[[], None]
    ) -> None:
        config, status = self._config, self._output.status
        active: set[str] = set()
        try:
            while True:
                self._outdated.clear()
                filters = self._screen.filters(self._filters())
                await self._remember(self._session_filters.union(filters))
                # QoS 2 is acknowledged on arrival, before a commit could hold it.
                qos = min(config.qos, 1)
                await connection.subscribe([each for each in filters if each not in active], qos)
                active = set(filters)
                await connection.unsubscribe(self._session_filters - active)
                await self._remember(active)
                if not config.output:
                    await self._republish()
                status.set(online=True)
                if not config.output:
                    await status.said()
                self.subscribed.set()
                if not connection.resumed:
                    self._inbox.expect_no_backlog()
                worked()
                version = "5" if connection.version_5 else "3.1.1"
                broker = BrokerUrl.parse(config.url or "")
                log.info("subscribed to %s at %s (MQTT %s)", filters, broker, version)
                await self._outdated.wait()
        finally:
            self.subscribed.clear()
            if status.online:
                status.set(online=False)

    async def _remember(self, filters: set[str]) -> None:
        """MQTT cannot list a session's filters, so we keep them for a later run to drop."""
        if filters != self._session_filters:
            self._session_filters = set(filters)
            if self._committer:
                meta = {"filters": orjson.dumps(sorted(filters))}
                await asyncio.shield(self._committer.commit(meta))

    async def _republish(self) -> None:
        """A restarted broker may have lost the retained estimates."""
        self._output_outdated.clear()
        if self.publisher:
            await self.publisher.republish(self._devices(), until=self._output_outdated)

    async def _settle(self) -> None:
        await self._inbox.finish()
        if self._committer:
            await asyncio.shield(self._committer.commit())

    def _put_screened(self, connection: mqtt.Connection, messages: list[Message]) -> None:
        self._inbox.put(connection, self._screen.from_source(messages))

    def _obey(self, connection: mqtt.Connection, messages: list[Message]) -> None:
        """Commands from the output broker queue with the samples, as if from their connection."""
        connection.acknowledge([each.packet_id for each in messages if each.packet_id])
        self._inbox.put(self._connection or connection, self._screen.from_output(messages))

    def _request(self, topic: str, payload: bytes) -> None:
        if self._connection:
            self._connection.publish_nowait(topic, payload, retain=False)
