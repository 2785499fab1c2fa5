"""The running service: the engine joined to a broker, the store, the clock and HTTP."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any, Self

from prometheus_client.core import Metric

from driftline.config.access import MqttConfig
from driftline.config.root import Config
from driftline.engine.devices.device import Device
from driftline.engine.messages import EstimateMessage, EventMessage
from driftline.engine.rejection_log import RejectionLog
from driftline.engine.routing import Engine
from driftline.engine.stream import Stream
from driftline.estimators.steps import Steps
from driftline.service import commands, fusing
from driftline.service.collector import short_passes
from driftline.service.mqtt.credentials import check_access, for_embedded_broker
from driftline.service.mqtt.inbox import Inbox
from driftline.service.mqtt.link import GOODBYE_SECONDS, Link
from driftline.service.outbox import Outbox
from driftline.service.preloading import preload
from driftline.service.slices import in_slices
from driftline.service.state import residency
from driftline.service.state.committer import Committer
from driftline.service.state.store import Store
from driftline.service.web import app as http
from driftline.service.web import metrics_service
from driftline.service.web.estimates import Estimates
from driftline.service.web.metrics import Metrics
from driftline.service.web.page import LivePage

_FIXED_TABLES = ("mqtt", "broker", "http", "state")
_FLUSH_SECONDS = 0.25
_MOST_SLACK_SECONDS = 0.008
_SLACK_PER_INTERVAL = 0.05

log = logging.getLogger(__name__)


class Service:
    """Runs for the length of an `async with` block, reconnecting whenever the broker is lost."""

    mqtt_url: str
    http_url: str
    inbox: Inbox
    outbox: Outbox

    def __init__(self, config: Config) -> None:
        self.committer: Committer | None = None
        self._config = config
        self._takes_commands = config.mqtt.commands
        self._rejections = RejectionLog()
        self._engine = self._build_engine(config)
        self._reloading = asyncio.Lock()
        self._fusions = fusing.RecentFusions()
        self.page = LivePage(
            lambda: self._engine, self._rejections, self.is_ready, self._limitations, self._fusions
        )
        self._metrics = Metrics(
            lambda: self._engine, lambda: self._config.metrics, self._health, self._fusions
        )
        self._tasks: list[asyncio.Task[None]] = []
        self._resources = AsyncExitStack()

    async def __aenter__(self) -> Self:
        check_access(self._config)
        await preload(self._config)
        async with AsyncExitStack() as resources:
            resources.enter_context(short_passes(self._count_devices))
            resources.push_async_callback(self._fusions.close)
            if self._config.state.path:
                self._open_store(resources, Store(self._config.state.path))
            self.outbox = Outbox(self.committer)
            self.inbox = Inbox(lambda: self._engine, self._handle, self._changed, self.committer)
            self._link = Link(
                self.inbox,
                self.outbox,
                self.committer,
                self._filters,
                lambda: self._engine.devices(),
                self._slack,
            )
            access = self._config.mqtt
            if not access.url:
                access = await self._start_broker(resources)
            self.mqtt_url = access.url or ""
            app = http.build_app(
                estimates=Estimates(lambda: self._engine).handle,
                is_ready=self.is_ready,
                metrics=self._metrics.handle,
            )
            self.page.add_routes(app)
            address = await resources.enter_async_context(http.serve(app, self._config.http))
            self.http_url = f"http://{address}"
            log.info("serving %s", self.http_url)
            # They stop in the opposite order.
            if self.committer:
                self._start(resources, self.committer.run())
            self._start(resources, self.inbox.run())
            self._start(resources, self.outbox.run(self._link.deliver))
            self._start(resources, self._release_waiting())
            self._start(resources, self._watch_for_silence())
            self._start(resources, self.page.history.run())
            self._start(resources, self._link.run(access))
            self._resources = resources.pop_all()
        return self

    async def __aexit__(self, *_exception: object) -> None:
        async with self._reloading:
            await self._resources.aclose()

    def is_ready(self) -> bool:
        """Whether it is subscribed, and can store what it receives."""
        return self._link.subscribed.is_set() and not (self.committer and self.committer.failing)

    async def ready(self) -> None:
        """Wait until every stream is subscribed."""
        await self.run_until(self._link.subscribed)

    async def run_until(self, event: asyncio.Event) -> None:
        """Wait for the event, but raise at once if the service fails."""
        waiting = asyncio.create_task(event.wait())
        tasks: list[asyncio.Task[Any]] = [waiting, *self._tasks]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            waiting.cancel()
        for task in self._tasks:
            if task.done():
                task.result()

    def estimates(self) -> list[EstimateMessage]:
        """The present estimate of every device in memory, and of every fused stream."""
        return list(self._engine.estimates(time.time()))

    async def reload(self, config: Config) -> None:
        """Take up new streams between two messages. On a UserError the old ones go on."""
        fixed = {name: getattr(self._config, name) for name in _FIXED_TABLES}
        for name, table in fixed.items():
            if getattr(config, name) != table:
                log.warning("the change to [%s] takes effect at the next start", name)
        config = config.model_copy(update=fixed)
        # It may be writing to the store, so it runs to its end even if we are cancelled.
        await asyncio.shield(self._reload(config))

    def _count_devices(self) -> int:
        return sum(len(stream.devices) for stream in self._engine.streams.values())

    def _limitations(self) -> dict[str, str]:
        return self._link.limitations()

    def _health(self) -> Iterator[Metric]:
        yield from metrics_service.of_service(self.inbox, self._link.subscribed.is_set())
        yield from metrics_service.of_limitations(self._limitations())
        yield from metrics_service.of_outbox(self.outbox)
        if self.committer:
            yield from metrics_service.of_committer(self.committer)

    def _filters(self) -> list[str]:
        filters = [each for stream in self._config.streams.values() for each in stream.filters]
        return [*filters, commands.COMMANDS_FILTER] if self._config.mqtt.commands else filters

    def _slack(self) -> float:
        """How long a message may wait in the socket without changing a result or an answer."""
        if self._takes_commands and not self._config.mqtt.output:
            return 0.0
        slack = _MOST_SLACK_SECONDS
        for stream in self._engine.streams.values():
            if stream.dates_by_arrival:
                return 0.0
            slack = min(slack, _SLACK_PER_INTERVAL * stream.config.publish_interval)
        return slack

    def _handle(self, topic: str, payload: bytes, arrival: float, retained: bool) -> list[Device]:
        if self._takes_commands and commands.is_command(topic):
            if outcome := commands.obey(self._engine, topic, payload, retained):
                self._announce(outcome.event)
            return [outcome.device] if outcome and outcome.device else []
        return self._engine.handle(topic, payload, arrival, retained)

    def _changed(self, device: Device) -> None:
        if publisher := self._link.publisher:
            publisher.changed(device)

    def _announce(self, event: EventMessage) -> None:
        self._metrics.count(event)
        self.page.note(event)
        self.outbox.add(event)

    def _build_engine(self, config: Config) -> Engine:
        engine = Engine(config.streams, self._rejections, self._announce, log.warning)
        for stream in engine.streams.values():
            stream.send_with(self._request)
        return engine

    def _request(self, topic: str, payload: bytes) -> bool:
        if publisher := self._link.publisher:
            publisher.request(topic, payload)
        return publisher is not None

    async def _reload(self, config: Config) -> None:
        async with self._reloading:
            await preload(config)
            before, engine = self._engine, self._build_engine(config)
            try:
                async with self._standing_still():
                    await self._take_over(engine)
                    self._switch(config, engine)
            finally:
                for stream in [*before.streams.values(), *engine.streams.values()]:
                    if self._engine.streams.get(stream.name) is not stream:
                        await in_slices(self._retire(stream))

    @asynccontextmanager
    async def _standing_still(self) -> AsyncIterator[None]:
        """Within the block, no device changes, and the store has them all as they are."""
        with self.inbox.paused():
            if not self.committer:
                yield
                return
            await self.committer.commit()
            async with self.committer.lock:
                self.committer.save_now()  # This raises if the commit has failed.
                yield

    async def _take_over(self, engine: Engine) -> None:
        for name, stream in list(engine.streams.items()):
            old = self._engine.streams.get(name)
            if old and old.config == stream.config:
                engine.streams[name] = old
            elif self.committer:
                await residency.attach_slowly(stream, self.committer.store)
            elif old:
                await residency.carry_over_slowly(old, stream)

    def _switch(self, config: Config, engine: Engine) -> None:
        for name, stream in engine.streams.items():
            if old := self._engine.streams.get(name):
                stream.messages, stream.samples = old.messages, old.samples
                stream.rejected = old.rejected
        if publisher := self._link.publisher:
            publisher.flush()
            publisher.forget(self._engine.devices())
        self._config, self._engine = config, engine
        self._link.refresh()

    @staticmethod
    def _retire(stream: Stream) -> Steps[None]:
        """A stream and its devices form a cycle, which the collector would free late or never."""
        fusing.retire(stream)
        for name in list(stream.devices):
            stream.evict(name)
            yield

    def _open_store(self, resources: AsyncExitStack, store: Store) -> None:
        resources.enter_context(store)
        for stream in self._engine.streams.values():
            residency.attach(stream, store)
        committer = self.committer = Committer(
            store, lambda: self._engine.streams.values(), self._config.state
        )
        log.info("state file %s: %d device(s)", store.path, self._count_devices())

        async def save() -> None:
            async with committer.lock:
                committer.save_now()

        resources.push_async_callback(save)

    async def _start_broker(self, resources: AsyncExitStack) -> MqttConfig:
        from driftline.service.mqtt.broker import (
            embedded_broker,  # Slow to import, often not needed.
        )

        address = await resources.enter_async_context(embedded_broker(self._config.broker))
        log.info("embedded broker on mqtt://%s", address)
        return for_embedded_broker(self._config.mqtt, self._config.broker, address)

    def _start(self, resources: AsyncExitStack, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.append(task)

        async def stop() -> None:
            # Again and again, since a timeout or an error can swallow a cancellation.
            while not task.done():
                task.cancel()
                await asyncio.wait([task], timeout=2 * GOODBYE_SECONDS)

        resources.push_async_callback(stop)

    async def _release_waiting(self) -> None:
        while True:
            if not self.is_ready():
                for stream in self._engine.streams.values():
                    stream.note_outage(time.time())
            await asyncio.sleep(_FLUSH_SECONDS)
            # A device is not idle while its messages may be waiting for us.
            if self.is_ready() and not self.inbox.depth and not self._reloading.locked():
                await in_slices(self._release_idle())

    def _release_idle(self) -> Steps[None]:
        engine, now = self._engine, time.time()
        for stream in engine.streams.values():
            for device in stream.flush_slowly(now):
                if device:
                    self._changed(device)
                yield
                if engine is not self._engine or self._reloading.locked() or not self.is_ready():
                    return

    async def _watch_for_silence(self) -> None:
        started = time.time()
        while True:
            shortest = min(stream.stale_after for stream in self._config.streams.values())
            await asyncio.sleep(min(max(shortest / 10, 0.01), 5.0))
            await in_slices(self._note_silence(started))

    def _note_silence(self, started: float) -> Steps[None]:
        engine, now = self._engine, time.time()
        idle_since = now - self._config.state.idle_after
        committer = self.committer if started < idle_since else None
        for stream in engine.streams.values():
            for device in list(stream.devices.values()):
                yield
                if engine is not self._engine or not (publisher := self._link.publisher):
                    return
                if device.is_stale(now):
                    publisher.announce_stale([device])
                if (
                    committer
                    and device.last_arrival < idle_since
                    and publisher.is_finished_with(device)
                    and committer.is_saved(device)
                    and not device.is_waiting
                ):
                    publisher.forget([device])
                    stream.evict(device.name)
                    stream.absent += 1
