"""Prometheus metrics, read from the engine's plain counters at scrape time."""

from collections.abc import Callable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from driftline.service.engine import Engine


class ServiceCollector(Collector):
    def __init__(self, engine: Callable[[], Engine], is_connected: Callable[[], bool]) -> None:
        self._engine = engine
        self._is_connected = is_connected

    def collect(self) -> Iterator[Metric]:
        messages = CounterMetricFamily(
            "driftline_messages", "Messages received.", labels=["stream"]
        )
        samples = CounterMetricFamily("driftline_samples", "Samples accepted.", labels=["stream"])
        rejected = CounterMetricFamily(
            "driftline_rejected",
            "Samples, or whole unreadable messages, that were not used.",
            labels=["stream", "reason"],
        )
        devices = GaugeMetricFamily("driftline_devices", "Devices in memory.", labels=["stream"])
        for name, stream in self._engine().streams.items():
            messages.add_metric([name], stream.messages)
            samples.add_metric([name], stream.samples)
            devices.add_metric([name], len(stream.devices))
            for reason, count in stream.rejected.items():
                rejected.add_metric([name, reason.value], count)
        yield from (messages, samples, rejected, devices)
        yield GaugeMetricFamily(
            "driftline_mqtt_connected",
            "1 while connected to the broker and subscribed.",
            value=float(self._is_connected()),
        )
