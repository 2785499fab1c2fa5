"""The running service: the engine joined to a broker, the clock and HTTP."""

import asyncio
import logging
import random
import time
from contextlib import AsyncExitStack, suppress
from typing import Any, Self

from driftline.service import http, mqtt
from driftline.service.addresses import Address, BrokerUrl
from driftline.service.config import Config
from driftline.service.device import EstimateMessage, EventMessage
from driftline.service.engine import Engine
from driftline.service.metrics import ServiceCollector
from driftline.service.publisher import Publisher
from driftline.service.rejection_log import RejectionLog
from driftline.service.topics import STATUS_TOPIC

_FIRST_RETRY_SECONDS = 0.1
_LONGEST_RETRY_SECONDS = 10.0
_GOODBYE_SECONDS = 3.0

log = logging.getLogger(__name__)


class Service:
    """Runs for the length of an `async with` block, reconnecting whenever the broker is lost."""

    mqtt_url: str
    http_url: str

    def __init__(self, config: Config) -> None:
        self._config = config
        self._engine = Engine(config.streams, RejectionLog(), self._announce)
        self._publisher: Publisher | None = None
        self._subscribed = asyncio.Event()
        self._resources = AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as resources:
            self.mqtt_url = self._config.mqtt.url or await self._start_broker(resources)
            app = http.build_app(
                estimates=self.estimates,
                is_ready=self._subscribed.is_set,
                collector=ServiceCollector(self._engine, self._subscribed.is_set),
            )
            listen = Address.parse(self._config.http.listen)
            address = await resources.enter_async_context(http.serve(app, listen))
            self.http_url = f"http://{address}"
            log.info("serving %s", self.http_url)
            self._client = asyncio.create_task(self._stay_connected())
            resources.push_async_callback(self._disconnect)
            self._resources = resources.pop_all()
        return self

    async def __aexit__(self, *_exception: object) -> None:
        await self._resources.aclose()

    async def ready(self) -> None:
        """Wait until every stream is subscribed."""
        await self.run_until(self._subscribed)

    async def run_until(self, event: asyncio.Event) -> None:
        """Wait for the event, but raise at once if the service fails."""
        waiting = asyncio.create_task(event.wait())
        tasks: list[asyncio.Task[Any]] = [waiting, self._client]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            waiting.cancel()
        if self._client.done():
            self._client.result()

    def estimates(self) -> list[EstimateMessage]:
        """The present estimate of every device and fused stream."""
        return list(self._engine.estimates(time.time()))

    def _announce(self, event: EventMessage) -> None:
        if self._publisher:
            self._publisher.announce(event)

    async def _start_broker(self, resources: AsyncExitStack) -> str:
        from driftline.service.broker import embedded_broker  # Slow to import, often not needed.

        listen = Address.parse(self._config.broker.listen)
        address = await resources.enter_async_context(embedded_broker(listen))
        log.info("embedded broker on mqtt://%s", address)
        return f"mqtt://{address}"

    async def _disconnect(self) -> None:
        # Again and again, since a timeout or an error in mid-connection can swallow a cancellation.
        while not self._client.done():
            self._client.cancel()
            await asyncio.wait([self._client], timeout=_GOODBYE_SECONDS)

    async def _stay_connected(self) -> None:
        will = mqtt.Will(STATUS_TOPIC, b"offline")
        delay = _FIRST_RETRY_SECONDS
        while True:
            started = time.monotonic()
            try:
                async with mqtt.connect(self.mqtt_url, will=will) as connection:
                    await self._consume(connection)
            except mqtt.BrokerError as error:
                if self._client.cancelling():
                    return
                if self._subscribed.is_set() and time.monotonic() - started > delay:
                    delay = _FIRST_RETRY_SECONDS
                log.warning("%s; trying again within %.1f s", error, delay)
            finally:
                self._subscribed.clear()
            # Jitter keeps many instances from returning to a restarted broker together.
            await asyncio.sleep(delay * random.uniform(0.5, 1.0))
            delay = min(2 * delay, _LONGEST_RETRY_SECONDS)

    async def _consume(self, connection: mqtt.Connection) -> None:
        publisher = self._publisher = Publisher(connection)
        handle, changed, now = self._engine.handle, publisher.changed, time.time
        listening = True

        def on_message(topic: str, payload: bytes, retained: bool) -> None:
            if listening:
                for device in handle(topic, payload, now(), retained):
                    changed(device)

        watcher = asyncio.create_task(self._watch_for_silence(publisher))
        try:
            filters = [each for stream in self._config.streams.values() for each in stream.filters]
            await connection.subscribe(filters, self._config.mqtt.qos, on_message)
            # A restarted broker may have lost the retained estimates.
            for device in self._engine.devices():
                changed(device)
            await connection.publish(STATUS_TOPIC, b"online", retain=True)
            self._subscribed.set()
            log.info("subscribed to %s at %s", filters, BrokerUrl.parse(self.mqtt_url))
            await connection.wait_until_lost()
        except asyncio.CancelledError:
            listening = False
            publisher.flush()
            # A clean disconnection discards the will. The acknowledgement also tells us that the
            # broker has the estimates queued before it.
            with suppress(TimeoutError):
                async with asyncio.timeout(_GOODBYE_SECONDS):
                    await connection.publish(STATUS_TOPIC, b"offline", qos=1, retain=True)
            raise
        finally:
            watcher.cancel()
            publisher.flush()

    async def _watch_for_silence(self, publisher: Publisher) -> None:
        shortest = min(stream.stale_after for stream in self._config.streams.values())
        while True:
            await asyncio.sleep(min(max(shortest / 10, 0.01), 5.0))
            publisher.announce_stale(self._engine.devices())
