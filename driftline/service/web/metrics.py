"""`/metrics`, gathered at scrape time in slices between which messages are handled."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from aiohttp import hdrs, web
from prometheus_client import ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder

from driftline.config.root import MetricsConfig
from driftline.engine.messages import EventMessage
from driftline.engine.routing import Engine
from driftline.estimators.steps import Steps
from driftline.service.fusing import RecentFusions
from driftline.service.slices import emptying, in_slices
from driftline.service.web import metrics_fused, metrics_service
from driftline.service.web.metrics_devices import DeviceSeries
from driftline.service.web.metrics_roster import Roster


@dataclass(frozen=True)
class Snapshot:
    """Plain numbers, which another thread may encode."""

    families: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


class Metrics:
    """The engine and the config are asked for at each scrape, since a reload replaces them."""

    def __init__(
        self,
        engine: Callable[[], Engine],
        config: Callable[[], MetricsConfig],
        health: Callable[[], Iterable[Metric]],
        fusions: RecentFusions | None = None,
    ) -> None:
        self._fusions = fusions or RecentFusions()
        self._engine = engine
        self._config = config
        self._health = health
        self._process = ProcessCollector(registry=None)
        self._changes: Counter[str] = Counter()
        self._rosters: dict[str, Roster] = {}
        self._scraping = asyncio.Lock()

    def count(self, event: EventMessage) -> None:
        if event["event"] == "change":
            self._changes[event["stream"]] += 1

    def collect(self) -> Iterator[Metric]:
        """The series whose number does not grow with the devices."""
        yield from metrics_service.of_streams(self._engine().streams, self._changes)
        yield from self._health()

    async def snapshot(self, now: float) -> Snapshot:
        families = [*self.collect(), *self._process.collect()]
        await in_slices(self._gather_devices(families, now))
        fusions = await self._fusions.of(self._engine().streams.values())
        families += metrics_fused.of_fusions(fusions, now)
        return Snapshot(families)

    async def handle(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get(hdrs.ACCEPT, ""))
        async with self._scraping:
            snapshot = await self.snapshot(time.time())
            body = await asyncio.to_thread(encode, snapshot)
            for family in snapshot.families:
                await in_slices(emptying(family.samples))
        return web.Response(body=body, headers={hdrs.CONTENT_TYPE: content_type})

    def _gather_devices(self, families: list[Metric], now: float) -> Steps[None]:
        streams, config, series = self._engine().streams, self._config(), DeviceSeries()
        self._rosters = {name: self._rosters.get(name) or Roster() for name in streams}
        omitted = GaugeMetricFamily(
            "driftline_omitted_devices",
            "Devices without series of their own, because of metrics.max_devices.",
            labels=["stream", "state"],
        )
        for name, roster in self._rosters.items():
            yield from roster.refresh(streams[name], config, now)
            for state, count in roster.omitted.items():
                omitted.add_metric([name, state], count)
            for device in roster.devices:
                series.add(device, now)
                yield
        families += [omitted, *series.families.values()]
