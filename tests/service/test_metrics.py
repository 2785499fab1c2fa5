import asyncio
import json
import math
import random
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from driftline.config.root import MetricsConfig
from driftline.engine.routing import Engine
from driftline.models import Note
from driftline.service import Service
from driftline.service.web.metrics import Metrics
from tests.commands import COMMAND, LINE_STREAM, driftline
from tests.engine.lines import OVERSURE, line_config, noisy_points, points, steady_points
from tests.service.calls import get, send
from tests.service.test_model_failures import BAD_NUMBER, BAD_REPORT, Fragile, rows
from tests.waiting import until


def select(families, name, by="device", **labels):
    return {
        sample.labels.get(by): sample.value
        for family in families
        for sample in family.samples
        if sample.name == f"driftline_{name}" and labels.items() <= sample.labels.items()
    }


class Fleet:
    def __init__(self, cap=500, **stream):
        self.config = MetricsConfig(max_devices=cap, expire_after=300)
        self.metrics = Metrics(lambda: self.engine, lambda: self.config, list)
        self.engine = Engine(
            line_config(stale_after=60, **stream).streams, None, self.metrics.count
        )
        self.stream = self.engine.streams["line"]

    def send(self, name, now, samples=None):
        self.engine.handle(f"lab/{name}/line", json.dumps(samples or points([now])).encode(), now)

    async def scrape(self, now):
        return (await self.metrics.snapshot(now)).families

    async def stale(self, now):
        return select(await self.scrape(now), "device_status", status="stale")


async def test_estimates_are_those_of_the_message_and_near_the_batch_fit():
    fleet, samples = Fleet(), noisy_points([2] * 300)
    fleet.send("a", 10, samples)
    fleet.send("new", 10)
    families = await fleet.scrape(15)
    slope = fleet.stream.devices["a"].message()["estimates"]["slope"]
    for key in ("value", "stderr", "low", "high"):
        name = f"estimate_{key}".removesuffix("_value")
        assert select(families, name, parameter="slope")["a"] == slope[key]
    batch = np.polyfit(*([each[key] for each in samples] for key in "xy"), 1)[0]
    assert abs(slope["value"] - batch) < slope["stderr"]
    assert "new" not in select(families, "estimate_stderr")
    assert select(families, "device_last_sample_age_seconds") == {"a": 5, "new": 5}
    assert select(families, "device_status", status="tracking") == {"a": 1, "new": 0}
    assert 0.5 < select(families, "device_innovation_power")["a"] < 2


async def test_each_device_has_one_fit_and_a_series_for_each_known_code(monkeypatch):
    fleet = Fleet(model=OVERSURE)
    sent = {
        "poor": steady_points(99, noise=1),
        "good": steady_points(99),
        "unknown": steady_points(3),
    }
    for name, samples in sent.items():
        fleet.send(name, 0, samples)
    families = await fleet.scrape(1)
    for fit in sent:
        assert select(families, "device_fit", fit=fit) == {name: name == fit for name in sent}
    assert select(families, "device_note") == {"poor": 1}
    assert select(families, "device_note", by="code") == {"large_errors": 1}

    model = fleet.stream.devices["good"].model
    made_up = replace(model.report(), notes=(Note("mine_1", "a"), Note("mine_2", "b")))
    monkeypatch.setattr(type(model), "report", lambda model: made_up)
    assert select(await fleet.scrape(2), "device_note", by="code") == {"other": 1}


async def test_changes_are_counted_beyond_the_cap_too():
    fleet = Fleet(cap=1)
    for name in "ab":
        fleet.send(name, 0, noisy_points([2] * 300 + [4] * 300))
    families = await fleet.scrape(1)
    assert select(families, "device_changes_total") == {"a": 1}
    assert select(families, "changes_total", by="stream") == {"line": 2}


@pytest.mark.parametrize("seed", range(5))
async def test_a_device_loses_its_place_only_after_being_shown_as_silent(seed):
    fleet, chance, now = Fleet(cap=4), random.Random(seed), 0
    before, silent_since, last, expired = {}, {}, {}, 0
    for _ in range(300):
        now += chance.choice([15, 15, 15, 100, 1000])  # At times, nothing scrapes for long.
        for name in chance.sample("abcdefghij", chance.randrange(3)):
            fleet.send(name, now, [{"t": fleet.stream.messages, "x": 1, "y": 3}])
        last |= {name: each.last_arrival for name, each in fleet.stream.devices.items()}
        families = await fleet.scrape(now)
        shown = select(families, "device_status", status="stale")
        assert len(shown) <= 4
        assert shown == {name: now - last[name] > 60 for name in shown}
        for name in before.keys() - shown.keys():
            assert now - silent_since[name] > 300
            expired += 1
        others = [now - then for name, then in last.items() if name not in shown]
        assert select(families, "omitted_devices", by="state") == {
            "live": sum(age <= 60 for age in others),
            "silent": sum(60 < age <= 360 for age in others),
        }
        silent_since = {name: silent_since.get(name, now) for name in shown if shown[name]}
        before = shown
    assert expired > 10


async def test_eviction_and_a_reset_hide_no_silence_and_a_frozen_device_stays():
    fleet = Fleet()
    for name in ("evicted", "reset", "frozen"):
        fleet.send(name, 0)
    await fleet.scrape(1)
    fleet.stream.evict("evicted")
    fleet.stream.devices["reset"].reset()
    fleet.stream.devices["frozen"].freeze()
    assert (
        await fleet.stale(70) == await fleet.stale(370) == {"evicted": 1, "reset": 1, "frozen": 0}
    )
    assert await fleet.stale(371) == {"frozen": 0}


async def test_a_reload_can_lower_the_cap_and_drop_devices():
    fleet = Fleet()
    for name in "abc":
        fleet.send(name, 0)
    await fleet.scrape(1)
    fleet.config = MetricsConfig(max_devices=2)
    assert await fleet.stale(2) == {"a": 0, "b": 0}
    fleet.engine = Engine(line_config().streams)
    fleet.send("b", 3)
    assert await fleet.stale(4) == {"b": 0}


@pytest.mark.parametrize("fault", [BAD_REPORT, BAD_NUMBER])
async def test_a_failing_model_spoils_only_its_own_estimates(fault):
    fleet = Fleet(model=Fragile())
    fleet.send("a", 0, rows([fault]))
    fleet.send("b", 0, rows([1]))
    families = await fleet.scrape(100)
    assert select(families, "estimate")["b"] == 1
    assert select(families, "device_status", status="stale") == {"a": 1, "b": 1}
    assert all(math.isfinite(each.value) for family in families for each in family.samples)
    assert not any(fleet.stream.rejected.values())


async def test_a_scrape_gives_way_to_messages_that_add_devices():
    fleet = Fleet(cap=2000)
    for name in range(2000):
        fleet.send(name, 0)
    turns = 0
    scrape = asyncio.create_task(fleet.scrape(1))
    while not scrape.done():
        fleet.send(f"new{turns}", 1)
        turns += 1
        await asyncio.sleep(0)
    assert len(select(scrape.result(), "device_info")) == 2000
    assert turns > 4


async def test_slow_handling_shows_in_the_latency():
    async with Service(line_config()) as service:
        await service.ready()
        handle = service.inbox._handle
        service.inbox._handle = lambda *message: time.sleep(0.03) or handle(*message)
        await send(service.mqtt_url, points(range(3)))
        await until(lambda: sum(service.inbox.latency_counts) == 3)
        families = list(text_string_to_metric_families((await get(service, "/metrics"))[1]))
    buckets = select(families, "processing_latency_seconds_bucket", by="le")
    assert (buckets["0.025"], buckets["10.0"], buckets["+Inf"]) == (0, 3, 3)
    assert select(families, "processing_latency_seconds_sum")[None] >= 0.09
    assert select(families, "device_samples_total") == {"a": 3}
    assert not select(families, "commit_failing")


def test_every_line_of_a_json_log_is_an_object(tmp_path):
    config = tmp_path / "two\nlines.toml"
    config.write_text(f'broker.listen = "127.0.0.1:0"\nhttp.listen = "127.0.0.1:0"\n{LINE_STREAM}')
    with subprocess.Popen(
        [*COMMAND, "run", "--log-format", "json", config], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            entries = []
            for line in process.stderr:
                entries.append(json.loads(line))
                if entries[-1]["message"].startswith("subscribed"):
                    process.terminate()
        finally:
            process.kill()
    assert entries[-1]["message"] == "stopped"
    assert all(list(each) == ["time", "level", "logger", "message"] for each in entries)

    config.write_text("nonsense = 1")
    result = driftline("run", "--log-format", "json", config)
    entry = json.loads(result.stderr)
    assert (result.returncode, entry["level"]) == (1, "error")
    assert "nonsense" in entry["message"]
