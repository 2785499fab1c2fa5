"""The live page's history and routes, without a browser."""

import asyncio
import json
import math
import time
from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from driftline.engine.rejection_log import RejectionLog
from driftline.engine.routing import Engine
from driftline.service.web.history import MOST_POINTS, MOST_VIEWED, History
from driftline.service.web.page import LivePage
from tests.engine.lines import line_config, noisy_points

POINTS = noisy_points([2] * 500)


def send(engine, names, points, arrival=None):
    for name in names:
        engine.handle(f"lab/{name}/line", json.dumps(points).encode(), arrival or time.time())


@pytest.fixture
def rejections():
    return RejectionLog()


@pytest.fixture
def engine(rejections):
    return Engine(line_config().streams, rejections)


@pytest.fixture
def reports(engine, monkeypatch):
    """The models that were asked for a report."""
    asked, kind = [], type(engine.streams["line"].config.model.build())
    report = kind.report
    monkeypatch.setattr(kind, "report", lambda model: asked.append(model) or report(model))
    return asked


@asynccontextmanager
async def serving(engine, rejections):
    page, app = LivePage(lambda: engine, rejections, lambda: True), web.Application()
    page.add_routes(app)
    async with TestClient(TestServer(app)) as client:

        async def get(route, **query):
            return await (await client.get(f"/page/{route}", params=query)).json()

        yield page, client, get


def test_only_new_samples_make_a_point_and_it_is_the_published_estimate(engine, reports):
    history = History(engine.devices)
    send(engine, "ab", POINTS[:20])
    list(history.sweep())
    send(engine, "a", POINTS[20:30])
    reports.clear()
    list(history.sweep())
    a, b = engine.devices()
    assert reports == [a.model]
    assert [history.traces[each].column("time") for each in (a, b)] == [[19, 29], [19]]
    slope = a.message()["estimates"]["slope"]
    assert all(each[-1] == slope[part] for part, each in history.traces[a].quantity(0).items())


def test_the_total_holds_at_every_step_as_devices_come_and_go(engine):
    history = History(engine.devices, total=2000)
    for step in range(60):
        send(engine, range(2 if step < 50 else 50), POINTS[step])
        for _ in history.sweep():
            assert sum(len(trace.numbers) for trace in history.traces.values()) <= 2000
    assert all(trace.column("time") == [56, 57, 58, 59] for trace in history.traces.values())
    engine.streams["line"].evict("0")
    list(history.sweep())
    assert set(history.traces) == set(engine.devices())


async def test_a_viewed_device_keeps_more_points_until_others_take_its_place(engine):
    send(engine, range(MOST_VIEWED + 1), POINTS[0])
    history = History(engine.devices, total=10 * (MOST_VIEWED + 1))
    first, *others = engine.devices()
    trace = history.view(first)
    sampler = asyncio.create_task(history.run())
    try:
        async with asyncio.timeout(4):
            for point in POINTS[1:]:
                send(engine, [0], point)
                await asyncio.sleep(0.02)
                if len(trace.column("time")) > 3:
                    break
    finally:
        sampler.cancel()
    assert 3 < len(trace.column("time")) <= MOST_POINTS
    for device in others:
        history.view(device)
    assert len(trace.column("time")) == 1


def test_a_new_clock_or_a_reset_starts_the_plots_again(engine):
    history = History(engine.devices)
    for start in (1e6, 1e6 + 20, 0):
        send(engine, "a", [point | {"t": start + point["t"]} for point in POINTS[:20]])
        list(history.sweep())
    (device,) = engine.devices()
    assert history.traces[device].column("time") == [19]
    device.reset()
    list(history.sweep())
    assert list(map(math.isnan, history.traces[device].quantity(0)["value"])) == [True]


def test_a_failing_model_is_shown_as_failed(engine, monkeypatch):
    send(engine, "a", POINTS[:20])
    (device,) = engine.devices()
    monkeypatch.setattr(type(device.model), "report", lambda _: 1 / 0)
    assert History(engine.devices).view(device).status == "failed"


async def test_the_list_is_searched_filtered_and_paged_without_reports(engine, rejections, reports):
    send(engine, [f"Pump{n:02}" for n in range(60)], POINTS[:100])
    send(engine, ["fan"], POINTS[0])
    send(engine, ["old"], POINTS[0], arrival=1.0)
    async with serving(engine, rejections) as (page, client, get):
        list(page.history.sweep())
        reports.clear()

        async def names(**query):
            return [each["device"] for each in (await get("devices", **query))["devices"]]

        assert await names(search="pump", page=1) == [f"Pump{n}" for n in range(25, 50)]
        assert await names(search="pump", page=99) == [f"Pump{n}" for n in range(50, 60)]
        assert await names(status="warming_up") == ["fan"]
        assert await names(status="stale", stream="line") == ["old"]
        assert await names(stream="other") == []
        assert (await get("devices", status="stale"))["counts"]["tracking"] == 60
        assert not reports
        assert await get("device", stream="line", device="nobody") == {"found": False}
        for key, value in (("page", "-1"), ("page", "9" * 5000), ("status", "happy")):
            response = await client.get("/page/devices", params={key: value})
            assert (response.status, (await response.text()).split()[0]) == (400, key)
        assert (await client.get("/page/assets/page.py")).status == 404
        assert "default-src 'none'" in (await client.get("/")).headers["Content-Security-Policy"]


async def test_one_broken_sensor_does_not_push_out_other_rejections(engine, rejections):
    for name in [*range(200), *["noisy"] * 200]:
        engine.handle(f"lab/{name}/line", b"{", 0.0)
    async with serving(engine, rejections) as (_, _, get):
        overview = await get("overview")
    devices = [each["device"] for each in overview["rejections"]]
    assert devices == ["noisy", *map(str, range(199, 150, -1))]
    assert overview["streams"][0]["rejected"] == {"bad_json": 400}
