"""A model that raises costs one sample or one publication."""

import asyncio
import json
from decimal import Decimal

import pytest

from driftline.cli.replay.history import History
from driftline.cli.replay.history_trace import TraceSink
from driftline.engine.routing import Engine
from driftline.models import Estimate, Model, Report, Settings
from driftline.service import Service
from tests.engine.lines import feed, line_config, rejections
from tests.mosquitto import Peer
from tests.service.calls import get, send
from tests.service.test_service import estimate_with

BAD_UPDATE, BAD_REPORT, BAD_NUMBER = -1, -2, -3


class Latest(Model):
    value = 0.0

    def update(self, time, values):
        if values[0] == BAD_UPDATE:
            raise KeyError("no\nupdate")
        self.value = values[0]
        return True

    def report(self):
        if self.value == BAD_REPORT:
            raise RuntimeError("no report")
        value = Decimal(1) if self.value == BAD_NUMBER else self.value
        return Report("tracking", {"x": Estimate(value, 1.0, None, None, None)})

    def interrupt(self, *_):
        raise NotImplementedError

    to_bytes = restore = interrupt


class Fragile(Settings):
    kind: str = "fragile"

    @property
    def signals(self):
        return ("x",)

    def build(self):
        return Latest()


def rows(values):
    return [{"t": t, "x": x} for t, x in enumerate(values)]


@pytest.mark.parametrize("batched", [False, True])
def test_a_failed_update_costs_one_sample(batched):
    samples = rows([1, 2, BAD_UPDATE, 3] * 25)
    stream = feed([samples] if batched else samples, model=Fragile())
    assert (stream.samples, rejections(stream)) == (75, {"model_error": 25})


def test_a_failed_interrupt_costs_no_sample():
    stream = feed([[{"t": t, "x": 1} for t in (1, 2, 3, 1e6, 1e6 + 1)]], model=Fragile())
    assert (stream.samples, rejections(stream)) == (5, {"model_error": 1})


@pytest.mark.parametrize(("owner", "method"), [(Fragile, "build"), (Latest, "update_many")])
def test_a_failure_that_takes_a_batch_counts_its_samples(monkeypatch, owner, method):
    monkeypatch.setattr(owner, method, Latest.interrupt)
    stream = feed([rows([1, 2, 3])], model=Fragile())
    assert (stream.samples, rejections(stream)) == (0, {"model_error": 3})


@pytest.mark.parametrize("fault", [BAD_REPORT, BAD_NUMBER])
def test_a_failed_report_spares_the_other_devices(fault):
    engine = Engine(line_config(model=Fragile()).streams)
    for device, x in (("a", fault), ("b", 1)):
        engine.handle(f"lab/{device}/line", json.dumps(rows([x])).encode(), 0.0)
    assert [message["device"] for message in engine.estimates()] == ["b"]
    assert rejections(engine.streams["line"]) == {"model_error": 1}


def test_a_failed_report_costs_one_row_of_a_history():
    stream, sink = feed([], model=Fragile()), TraceSink()
    stream.observer = History([sink])
    stream.handle("a", json.dumps(rows([1, BAD_REPORT, 2])).encode(), 0.0)
    assert (stream.samples, len(sink.traces["a"].rows)) == (3, 2)


async def test_the_service_counts_logs_and_carries_on(caplog):
    async with Service(line_config(model=Fragile(), publish_interval=0, fuse=True)) as service:
        await service.ready()
        with await asyncio.to_thread(Peer, service.mqtt_url) as peer:
            await send(service.mqtt_url, rows([1, BAD_UPDATE, BAD_REPORT, 7]))
            estimate = await estimate_with(peer, samples=3)
        _, metrics, _ = await get(service, "/metrics")
    assert estimate["estimates"]["x"]["value"] == 7
    counter = 'driftline_rejected_total{reason="model_error",stream="line"} '
    assert float(metrics.split(counter)[1].split()[0]) in (2, 3)  # The fused one may be resting.
    assert "fragile failed in update: KeyError" in caplog.text
